//! What lies behind each epoch of a result: whether it has data, how good they are, and whose.

use crate::error::Result;
use crate::formats::netcdf_writer::Variable;
use crate::mascon::problem::Problem;
use crate::run::ResultFile;

pub fn write_epochs(file: &mut ResultFile, problem: &Problem) -> Result<()> {
    let (epochs, description) = (&problem.result_epochs.data_epochs, &problem.description);
    let mut flag = |name: &str, meaning: &str, holds: &dyn Fn(usize) -> bool| {
        let flags: Vec<i32> = epochs.iter().map(|epoch| epoch.is_some_and(holds).into()).collect();
        file.put(Variable::new(name, &["time"], "1", meaning).integer(), &flags)
    };
    flag("observed", "1 where the epoch has data, and 0 where it is filled in", &|_| true)?;
    flag("weak", "1 where the data are several times as noisy as in most epochs", &|epoch| {
        description.weak[epoch]
    })?;

    let Some(centres) = &description.centres else { return Ok(()) };
    let missing = vec![f64::NAN; centres.names.len()];
    let weights: Vec<f64> = epochs
        .iter()
        .flat_map(|epoch| epoch.map_or(&missing, |epoch| &centres.weights[epoch]))
        .copied()
        .collect();
    file.index_axis("centre", "processing centre", centres.names.len())?;
    file.labels("centre_name", "centre", "name of the processing centre", &centres.names)?;
    let meaning = "weight of the centre, as a mean over the coefficients";
    file.put(Variable::new("centre_weight", &["time", "centre"], "1", meaning).with_missing(), &weights)
}
