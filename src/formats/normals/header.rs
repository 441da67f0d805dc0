//! What every format of normal equations says before its matrix.

use super::stated::StatedConstants;
use crate::earth::time::Span;
use crate::gravity::system::Parameter;

pub(super) struct Header {
    pub span: Option<Span>,
    pub parameters: Vec<Parameter>,
    /// A field near the solution, by parameter. `None` where the file holds increments to an unknown one.
    pub reference: Option<Vec<f64>>,
    /// The file is linearised about zero, so that `reference` is its own estimate.
    pub reference_is_estimate: bool,
    pub constants: StatedConstants,
}
