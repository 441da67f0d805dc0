//! Weak epochs, whose noise is several times the usual, as when the ground track repeats within days.

use tracing::info;

use crate::cluster::Cluster;
use crate::earth::time::Span;
use crate::error::Result;
use crate::gravity::normals::Degrees;
use crate::linalg::packed::PackedSymmetric;
use crate::linalg::statistics::median;

/// An epoch is weak above this many times the median level. The months with one accelerometer stay below it.
const WEAK_LEVEL: f64 = 3.0;
/// Lower degrees may come from tables, which say nothing of the orbit.
const FIRST_DEGREE: usize = 4;

/// An epoch's noise level: the geometric mean of its sigmas, without those of coefficients that it does not see.
pub fn level_of_sigmas(sigmas: &[f64], degrees: Degrees) -> f64 {
    let first = degrees.range_of(FIRST_DEGREE.clamp(degrees.min, degrees.max)).start;
    let logarithms: Vec<f64> =
        sigmas[first..].iter().map(|sigma| sigma.ln()).filter(|log| log.is_finite()).collect();
    if logarithms.is_empty() {
        return f64::INFINITY;
    }
    (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp()
}

/// The same for the diagonal of a normal matrix.
pub fn level_of_diagonal(diagonal: &[f64], degrees: Degrees) -> f64 {
    level_of_sigmas(&diagonal.iter().map(|value| value.sqrt().recip()).collect::<Vec<_>>(), degrees)
}

/// Collective: the levels of all epochs, of whose matrices a rank holds one at a time.
pub fn levels_of_matrices(
    epochs: usize,
    degrees: Degrees,
    cluster: &Cluster,
    matrix_of: impl Fn(usize) -> Result<PackedSymmetric>,
) -> Result<Vec<f64>> {
    let level = |epoch: usize| {
        cluster.stop_request().check()?;
        let matrix = matrix_of(epoch)?;
        let diagonal: Vec<f64> = (0..degrees.count()).map(|row| matrix.get(row, row)).collect();
        Ok(level_of_diagonal(&diagonal, degrees))
    };
    let own: Vec<f64> = cluster.agree(cluster.share(epochs).map(level).collect())?;
    Ok(cluster.all_gather(&own))
}

/// Which epochs are weak. One line of the log names them and their `fate`.
pub fn flag(spans: &[Span], levels: &[f64], fate: &str) -> Vec<bool> {
    let usual = median(levels.iter().copied()).unwrap_or(f64::INFINITY);
    let flags: Vec<bool> = levels.iter().map(|&level| level > WEAK_LEVEL * usual).collect();
    let named: Vec<String> = (0..spans.len())
        .filter(|&epoch| flags[epoch])
        .map(|epoch| format!("{} ({:.1} times)", spans[epoch], levels[epoch] / usual))
        .collect();
    if !named.is_empty() {
        info!("epochs with over {WEAK_LEVEL} times the median noise are {fate}: {}", named.join(", "));
    }
    flags
}
