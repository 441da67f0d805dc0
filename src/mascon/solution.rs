//! One rank's share of the answer.

use super::cells::Fields;
use super::prior::Estimate;
use super::solver::Convergence;

pub struct Solution {
    /// With GAD restored, and without a mean over the baseline.
    pub estimate: Estimate,
    /// The rms of the error draws, if there are any: on the cells, and on the land and the sea of each shore cell.
    pub sigmas: Option<(Fields, Vec<f64>)>,
    pub convergence: Convergence,
}
