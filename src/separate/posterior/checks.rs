//! The result against what it was given: its fit to GRACE, and stores that have gone below zero.

use tracing::{info, warn};

use super::gather::Posterior;
use super::statistics::anomalies;
use crate::linalg::statistics::mean;
use crate::separate::problem::of_cell;
use crate::separate::solution::{CellSeries, NegativeStore, StorageFit};

/// Less water than this, in mm, is more than the scatter of a mean about an empty store.
const NEGATIVE_MM: f64 = -0.5;

/// The rms of the known values, less their mean.
fn rms_about_mean(values: impl Iterator<Item = f64> + Clone) -> f64 {
    mean(anomalies(values.filter(|value| value.is_finite())).iter().map(|value| value * value)).sqrt()
}

/// Collective: the paper's measure of the fit, which is the mean over the cells of the rms difference from GRACE.
pub fn storage_fit(posterior: &Posterior, series: &[CellSeries]) -> StorageFit {
    let problem = posterior.problem;
    let of_own = |(cell, series): (usize, &CellSeries)| {
        let observed = of_cell(&problem.storage, cell, problem.cells()).enumerate();
        (
            rms_about_mean(observed.clone().map(|(t, storage)| storage - problem.prior_storage(cell, t))),
            rms_about_mean(observed.map(|(t, storage)| storage - series.fitted_storage[t])),
        )
    };
    let (prior_by_own_cell, by_own_cell): (Vec<f64>, Vec<f64>) =
        posterior.own_cells().zip(series).map(of_own).unzip();
    let [prior_rmsd, rmsd] =
        [&prior_by_own_cell, &by_own_cell].map(|own| mean(posterior.cluster.all_gather(own)));
    info!("mean rms difference from the storage, mm: prior {prior_rmsd:.1}, result {rmsd:.1}");
    StorageFit { prior_by_own_cell, by_own_cell, prior_rmsd, rmsd }
}

/// Collective: warns of each store that the result takes below zero. Lakes and other anomalies may go there.
pub fn negative_stores(posterior: &Posterior, series: &[CellSeries]) -> Vec<NegativeStore> {
    let (problem, mut found) = (posterior.problem, Vec::new());
    for (factor, store) in problem.stores.iter().enumerate() {
        if store.values.iter().any(|&value| value < NEGATIVE_MM) {
            continue;
        }
        let means = series.iter().map(|cell| cell.signals[factor].iter().map(|at| at.mean));
        let share_of =
            |means| mean(Iterator::map(means, |value: f64| f64::from(u8::from(value < NEGATIVE_MM))));
        let by_own_cell: Vec<f64> = means.clone().map(share_of).collect();
        let own_lowest: Vec<f64> = means.map(|means| means.fold(0.0, f64::min)).collect();
        let [shares, lowest] = [&by_own_cell, &own_lowest].map(|own| posterior.cluster.all_gather(own));
        let cells = shares.iter().filter(|&&share| share > 0.0).count();
        let Some(worst) =
            (0..lowest.len()).min_by(|&a, &b| lowest[a].total_cmp(&lowest[b])).filter(|_| cells > 0)
        else {
            continue;
        };
        let (name, share, lowest_mm) = (store.name.clone(), mean(&shares), lowest[worst]);
        let (lat, lon) = problem.domain.axes.centre(problem.domain.cells[worst]);
        warn!(
            "{name} is NEGATIVE in {:.1} % of its values, in {cells} of {} cells, and reaches {lowest_mm:.0} mm at \
             latitude {lat}, longitude {lon}. GRACE asks for more change there than the model's store holds: read \
             only its changes, and add any store that the model lacks, such as lakes",
            100.0 * share,
            problem.cells()
        );
        found.push(NegativeStore { name, by_own_cell, share, cells, lowest_mm });
    }
    found
}
