//! What every format of outlines is read into.

use crate::earth::outline::Boundary;

/// One polygon, or several that belong together, as a file gives them.
#[derive(Default)]
pub(super) struct Feature {
    /// Names and values, in the file's order.
    pub properties: Vec<(String, String)>,
    pub boundaries: Vec<Boundary>,
}
