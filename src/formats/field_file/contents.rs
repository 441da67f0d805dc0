//! What the reader of each format hands back.

use super::variation::Variation;
use crate::earth::time::Span;
use crate::gravity::field::{Field, TideSystem};

/// What a file's header states. Whatever it leaves out is `None`.
#[derive(Debug, Default)]
pub(super) struct Header {
    pub name: Option<String>,
    pub degree: Option<usize>,
    pub order: Option<usize>,
    pub gm: Option<f64>,
    pub radius_m: Option<f64>,
    pub tide_system: Option<TideSystem>,
    pub span: Option<Span>,
}

/// A file's header and coefficients, still in the file's own conventions.
pub(super) struct Contents {
    pub header: Header,
    pub degree: usize,
    pub field: Field,
    pub variation: Variation,
}
