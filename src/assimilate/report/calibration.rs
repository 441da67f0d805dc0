//! The calibrated parameters, and the fit on the days that gave them.

use super::variables::MAX_PLOTS;
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::report::{Page, number};

pub fn add(page: &mut Page, file: &ResultReader) -> Result<()> {
    let (gauges, period) = (file.labels("gauge_name")?, file.shaped("calibration_period", &[2])?);
    let mut rows = Vec::from_iter(gauges.iter().map(|name| vec![name.clone()]));
    for score in ["kge", "nse", "percent_bias"] {
        let [before, after] = ["uncalibrated", "calibration"]
            .map(|run| file.shaped(&format!("{run}_{score}"), &[gauges.len()]));
        for (row, (before, after)) in rows.iter_mut().zip(before?.into_iter().zip(after?)) {
            row.push(format!("{} → {}", number(before), number(after)));
        }
    }
    page.section("Calibration");
    page.table(&["Gauge", "KGE", "NSE", "Bias, %"], rows);
    page.note(&format!(
        "Each score is of the uncalibrated model → the best set, on the fitted days ({}), so it is no test.",
        Span::new(period[0], period[1])
    ));

    let is_shared = file.number("calibration_shared") != Some(0.0);
    let names = file.labels("parameter_name")?;
    let sets = file.shape("parameter_value")?.get(1).copied().unwrap_or(0).max(1);
    let values = file.shaped("parameter_value", &[gauges.len(), sets, names.len()])?;
    let starts = file.shaped("parameter_start", &[gauges.len(), names.len()])?;
    let bounds = file.shaped("parameter_bounds", &[names.len(), 2])?;
    let range = |[least, most]: [f64; 2]| format!("{} to {}", number(least), number(most));
    for (gauge, name) in gauges.iter().enumerate().take(if is_shared { 1 } else { MAX_PLOTS }) {
        let row = |(parameter, name): (usize, &String)| {
            let of_sets = values[gauge * sets * names.len() + parameter..].iter().step_by(names.len());
            let mut of_sets = Vec::from_iter(of_sets.take(sets).copied());
            let [start, best] = [starts[gauge * names.len() + parameter], of_sets[0]].map(number);
            of_sets.sort_by(f64::total_cmp);
            let middle = [of_sets[sets / 20], of_sets[sets - 1 - sets / 20]];
            vec![
                name.clone(),
                start,
                best,
                range(middle),
                range([0, 1].map(|end| bounds[2 * parameter + end])),
            ]
        };
        let title =
            if is_shared || gauges.len() == 1 { "Parameter".into() } else { format!("Parameter of {name}") };
        let header = [&title, "Uncalibrated", "Best", "Nine in ten sets", "Bounds"];
        page.table(&header, names.iter().enumerate().map(row).collect());
    }
    page.note("Names and units are those of AWRA-L. Where the sets fill the bounds, the record does not determine the value.");
    Ok(())
}
