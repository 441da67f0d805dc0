//! Known histories of sources and of the global mean, as observations of the rates.

use faer::Mat;

use super::posterior::Posterior;
use super::unknowns::Unknowns;
use crate::error::Result;
use crate::sealevel::kalman::mixture::Pairs;
use crate::sealevel::model::known::Known;

/// Each history's level is unknown, so what it observes is the change from each of its values to the next.
pub fn condition(posterior: &mut Posterior, known: &Known, unknowns: &Unknowns, pairs: Pairs) -> Result<()> {
    let count = known.covariance.nrows() - known.histories.len();
    if count == 0 {
        return Ok(());
    }
    let mut design = Mat::zeros(count, unknowns.count());
    let mut differences = Mat::<f64>::zeros(count, known.covariance.nrows());
    let mut values = Mat::zeros(posterior.means.nrows(), count);
    let changes = known
        .placed()
        .flat_map(|(first, history)| (1..history.steps.len()).map(move |at| (first, history, at)));
    for (row, (first, history, at)) in changes.enumerate() {
        let sources = history.source.map_or(0..unknowns.sources, |source| source..source + 1);
        for step in history.steps[at - 1]..history.steps[at] {
            let entries = sources.clone().flat_map(|source| unknowns.rate(step, source));
            entries.for_each(|entry| design[(row, entry)] = 1.0);
        }
        (differences[(row, first + at - 1)], differences[(row, first + at)]) = (-1.0, 1.0);
        values[(0, row)] = history.heights[at] - history.heights[at - 1];
    }
    let forecast = posterior.forecast(&design, &values);
    let errors = &differences * &known.covariance * differences.transpose();
    posterior.update(&forecast, &forecast.innovations(&errors, 1.0)?, pairs);
    Ok(())
}
