//! Maps, plots and the self-contained page that holds them, for every job.

mod bars;
mod budget;
mod drawing;
mod map;
mod numbers;
mod page;
mod plot;
mod regions;
mod run_details;
mod seasonal_maps;
pub mod smoothed_grid;
#[cfg(test)]
mod tests;
mod ticks;

pub use bars::Bars;
pub use map::{Map, Scale};
pub use numbers::{number, with_error};
pub use page::Page;
pub use plot::Plot;
pub use regions::{add_regions, add_regions_with_truth};
pub use run_details::add_run_details;
pub use seasonal_maps::SeasonalMaps;

/// What the user asked a page to show.
pub struct Options {
    /// The regions and points to show. If there are none, the page chooses its own.
    pub places: Vec<crate::series::Place>,
}
