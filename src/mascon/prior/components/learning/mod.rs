//! Learning the settings from the data.
//!
//! For a variance θ with covariance V, the marginal likelihood is greatest where aᵀ V a, with a the solution for the
//! data, equals its mean for data drawn from the model (MacKay 1992). Each round multiplies θ by the ratio of the
//! two. The preconditioner stands in for the model, so a round needs no iteration.

mod evidence;
mod round;
mod update;

pub use round::{learn, schedule};
