//! What a method of reducing tracking data gives the job: a list of days, and each day's normal equations.

use std::path::PathBuf;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::reference::Reference;
use crate::cluster::StopRequest;
use crate::earth::time::Date;
use crate::error::Result;
use crate::gravity::normals::Normals;

pub trait Method: Send + Sync {
    fn observable(&self) -> Observable;

    /// The days that have any input, in order and each once. Every rank must list the same.
    fn days(&self) -> Vec<ListedDay>;

    /// The most that one call of `reduce` holds, beside its `NormalsAccumulator`.
    fn working_bytes(&self) -> u64;

    /// Reads one day and reduces it, on all of this rank's threads. It is not collective.
    ///
    /// An error of the kind `Input` is the reason why this day is left out, and the run goes on.
    /// Any other error ends the run.
    fn reduce(&self, day: &ListedDay, reference: &Reference, stop: &StopRequest) -> Result<Reduction>;

    /// In a simulation, the day's true mean field less the static one.
    fn truth(&self, _date: Date) -> Option<Vec<f64>> {
        None
    }
}

/// What the residuals are of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Observable {
    /// In m/s².
    GravityDifference,
    /// In m/s.
    RangeRate,
}

/// A day runs from midnight to midnight in GPS time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListedDay {
    pub date: Date,
    /// The inputs that belong to this day, such as its ranges and its AOD1B. The day is made again if one
    /// of them changes. An input that no day lists counts for every day.
    pub files: Vec<PathBuf>,
}

pub struct Reduction {
    /// Weighted, with the arcs' own parameters eliminated.
    pub normals: Normals,
    pub residuals: Residuals,
    /// The noise of one observation by which the day was weighted, in the observable's unit.
    pub sigma: f64,
    pub statistics: Vec<Statistic>,
    /// Gaps, outliers and the like, without the date. The job logs them and keeps them with the day.
    pub warnings: Vec<String>,
}

/// The observations that were used, less what the a-priori field and the arcs' parameters explain.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Residuals {
    /// The usual step from one to the next. A longer step is a gap.
    pub interval_s: f64,
    /// Since the start of the day.
    pub seconds: Vec<f64>,
    /// Of the point half-way between the satellites.
    pub latitudes_deg: Vec<f64>,
    pub longitudes_deg: Vec<f64>,
    pub values: Vec<f64>,
}

impl Residuals {
    pub fn new(interval_s: f64) -> Self {
        Self { interval_s, ..Self::default() }
    }

    /// `midpoint` is Earth-fixed.
    pub fn push(&mut self, seconds: f64, midpoint: Vector3<f64>, value: f64) {
        self.seconds.push(seconds);
        self.latitudes_deg.push(midpoint.z.atan2(midpoint.x.hypot(midpoint.y)).to_degrees());
        self.longitudes_deg.push(midpoint.y.atan2(midpoint.x).to_degrees());
        self.values.push(value);
    }
}

/// One number about a day. It becomes a variable of `track.nc`, and a column in the report.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Statistic {
    pub name: String,
    pub long_name: String,
    pub units: String,
    /// `None` where it is not finite.
    pub value: Option<f64>,
}

impl Statistic {
    pub fn new(name: &str, long_name: &str, units: &str, value: f64) -> Self {
        let value = value.is_finite().then_some(value);
        Self { name: name.into(), long_name: long_name.into(), units: units.into(), value }
    }
}
