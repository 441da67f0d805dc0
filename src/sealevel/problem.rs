//! Everything that a run starts from, as values.

use super::calibration::search::Search;
use super::config::Errors;
use super::fingerprint::patterns::Fingerprints;
use super::model::network::Network;
use super::model::noise::{FixedLevels, Structure};
use super::model::years::Spans;

pub struct Problem {
    pub network: Network,
    pub search: Search,
    pub spans: Spans,
    pub variants: Vec<Variant>,
    pub description: Description,
}

/// A further run, which shows how much the estimate depends on the gauges or on the noise settings. It
/// takes the main run's screening, and those of its noise levels that it does not set itself.
pub struct Variant {
    pub name: String,
    /// Whether the run uses each gauge of the network.
    pub kept: Vec<bool>,
    pub structure: Structure,
    pub levels: FixedLevels,
}

impl Variant {
    pub fn gauge_count(&self) -> usize {
        self.kept.iter().filter(|&&kept| kept).count()
    }
}

/// What the result says of where the network came from. No estimate depends on it.
pub struct Description {
    pub fingerprints: Fingerprints,
    pub gia_names: Vec<String>,
    pub ocean_names: Vec<String>,
    pub errors: Errors,
    pub dropped: Vec<Dropped>,
    /// The constant rate of each source in mm/yr, if the gauges are simulated.
    pub true_rates: Option<Vec<f64>>,
}

/// A station that is not used, and why.
#[derive(Clone, Debug)]
pub struct Dropped {
    pub id: i32,
    pub name: String,
    pub reason: String,
}
