//! Takes a land model, a lake or another result away from series, with the errors that it brings.

mod difference;
mod epochs;
mod lake;
mod models;
mod spec;

pub use difference::subtract;
pub use spec::Subtrahend;
