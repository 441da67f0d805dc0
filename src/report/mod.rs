//! Maps, plots and the self-contained page that holds them, for every job.

mod bars;
mod drawing;
mod map;
mod numbers;
mod page;
mod plot;
mod run_details;
#[cfg(test)]
mod tests;
mod ticks;

pub use bars::Bars;
pub use map::{Map, Scale};
pub use numbers::{number, with_error};
pub use page::Page;
pub use plot::Plot;
pub use run_details::add_run_details;

/// What the user asked a page to show.
#[derive(Default)]
pub struct Options {}
