//! The method of gravity differences, whether they are read or simulated.

use tracing::warn;

use super::filter::{BandPass, highest_frequency_hz};
use super::reduce::{reduce, working_bytes};
use crate::cluster::StopRequest;
use crate::earth::time::Date;
use crate::error::Result;
use crate::gravity::line_of_sight::GravityDifference;
use crate::gravity::normals::Degrees;
use crate::track::config::Noise;
use crate::track::day::method::{ListedDay, Method, Observable, Reduction};
use crate::track::day::reference::Reference;

/// The band may end this much above the frequency of the highest degree without a warning.
const SPARE_BAND: f64 = 1.2;

pub trait Source: Send + Sync {
    fn days(&self) -> Vec<ListedDay>;

    /// The most that one call of `read` holds.
    fn bytes_to_read(&self) -> u64;

    /// The rows of the day that have values, in order.
    fn read(&self, day: &ListedDay) -> Result<Vec<GravityDifference>>;

    /// As [`Method::truth`].
    fn truth(&self, _date: Date) -> Option<Vec<f64>> {
        None
    }
}

pub struct LgdMethod {
    source: Box<dyn Source>,
    degrees: Degrees,
    filter: BandPass,
    /// In m/s².
    sigma: Option<f64>,
}

impl LgdMethod {
    pub fn new(source: Box<dyn Source>, degrees: Degrees, noise: &Noise) -> Self {
        let (filter, highest_hz) = (BandPass::new(noise), highest_frequency_hz(degrees.max));
        if filter.high_hz > SPARE_BAND * highest_hz {
            warn!(
                "noise.band_mhz ends at {} mHz, but degree {} at {:.1}: the signal of higher degrees will leak into \
                 the solutions; lower the band, or raise input.max_degree",
                noise.band_mhz[1],
                degrees.max,
                1e3 * highest_hz
            );
        }
        Self { source, degrees, filter, sigma: noise.sigma_nm_s2.map(|sigma| 1e-9 * sigma) }
    }
}

impl Method for LgdMethod {
    fn observable(&self) -> Observable {
        Observable::GravityDifference
    }

    fn days(&self) -> Vec<ListedDay> {
        self.source.days()
    }

    fn working_bytes(&self) -> u64 {
        self.source.bytes_to_read() + working_bytes(&self.filter, self.degrees)
    }

    fn reduce(&self, day: &ListedDay, reference: &Reference, stop: &StopRequest) -> Result<Reduction> {
        reduce(&self.source.read(day)?, day.date, reference, (&self.filter, self.sigma), stop)
    }

    fn truth(&self, date: Date) -> Option<Vec<f64>> {
        self.source.truth(date)
    }
}
