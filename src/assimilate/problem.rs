//! Everything that a run needs, as values.

use super::config::{Analysis, Ensemble, Method, ObservationKind, OutputSettings};
use super::ensemble::forcing::Forcing;
use super::ensemble::forecast::Column;
use super::ensemble::schedule::{Days, Pass};
use super::observations::skill::{Truth, WithheldSeries};
use super::observations::soil_moisture::SoilMoisture;
use super::observations::storage::Storage;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{Axis, GridAxes};

/// One rank's share of the problem.
pub struct Problem {
    pub domain: Domain,
    /// Of the whole domain.
    pub columns: Vec<Column>,
    pub forcing: Forcing,
    pub soil_moisture: Option<SoilMoisture>,
    pub storage: Option<Storage>,
    pub withheld: Vec<WithheldSeries>,
    /// Known in a simulation only.
    pub truth: Option<Truth>,
    pub ensemble: Ensemble,
    pub analysis: Analysis,
    pub output: OutputSettings,
}

impl Problem {
    /// The days of the result.
    pub fn run(&self) -> &Days {
        &self.forcing.days.run
    }

    pub fn own_columns(&self) -> &[Column] {
        &self.columns[self.forcing.own.clone()]
    }

    pub fn assimilates(&self, kind: ObservationKind) -> bool {
        let observed = [self.soil_moisture.is_some(), self.storage.is_some()];
        self.analysis.method != Method::None && observed[kind as usize]
    }

    /// The passes after the spin-up. The last one makes the result.
    pub fn passes(&self) -> &'static [Pass] {
        let has_analysis = ObservationKind::ALL.into_iter().any(|kind| self.assimilates(kind));
        if has_analysis { &[Pass::OpenLoop, Pass::Analysis] } else { &[Pass::OpenLoop] }
    }
}

/// The cells of a run: one site, or those cells of a grid that have weather.
pub struct Domain {
    /// Latitude and longitude of each cell. A site whose longitude is not given is put at 0.
    pub places: Vec<(f64, f64)>,
    /// In any one unit.
    pub areas: Vec<f64>,
    pub shape: Shape,
}

pub enum Shape {
    Site {
        has_longitude: bool,
    },
    Grid {
        /// The smallest part of the forcing's grid that holds all cells.
        axes: GridAxes,
        /// Where on it each cell is, rising.
        positions: Vec<usize>,
    },
}

impl Domain {
    pub fn site(latitude: f64, longitude: Option<f64>) -> Self {
        let shape = Shape::Site { has_longitude: longitude.is_some() };
        Self { places: vec![(latitude, longitude.unwrap_or(0.0))], areas: vec![1.0], shape }
    }

    /// `cells` are rising, and there is at least one.
    pub fn grid(whole: &GridAxes, cells: &[usize]) -> Self {
        let (window, width) = (whole.window_around(cells), whole.lon.len());
        let part = |axis: &Axis, range: &std::ops::Range<usize>| Axis {
            centres: axis.centres[range.clone()].to_vec(),
            edges: axis.edges[range.clone()].to_vec(),
        };
        let axes = GridAxes { lat: part(&whole.lat, &window.rows), lon: part(&whole.lon, &window.columns) };
        let position = |cell: &usize| {
            (cell / width - window.rows.start) * window.columns.len() + cell % width - window.columns.start
        };
        Self {
            places: cells.iter().map(|&cell| whole.centre(cell)).collect(),
            areas: cells.iter().map(|&cell| whole.solid_angle(cell)).collect(),
            shape: Shape::Grid { axes, positions: cells.iter().map(position).collect() },
        }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// The cell that holds a point. A site holds all within a quarter of a degree.
    pub fn cell_at(&self, lat: f64, lon: f64) -> Option<usize> {
        match &self.shape {
            Shape::Grid { axes, positions } => positions.binary_search(&axes.cell_at(lat, lon)?).ok(),
            Shape::Site { has_longitude } => {
                let east = (lon - self.places[0].1 + 180.0).rem_euclid(360.0) - 180.0;
                ((lat - self.places[0].0).abs() <= 0.25 && (east.abs() <= 0.25 || !has_longitude))
                    .then_some(0)
            }
        }
    }

    /// For each cell, the cell of another grid that holds its centre. `file` names that grid in errors.
    pub fn locate_on(&self, other: &GridAxes, file: &std::path::Path) -> Result<Vec<Option<usize>>> {
        self.require_longitude(file)?;
        let found: Vec<_> = self.places.iter().map(|&(lat, lon)| other.cell_at(lat, lon)).collect();
        if found.iter().all(Option::is_none) {
            return Err(Error::in_file(
                file,
                format!("its grid ({other}) does not overlap the model's {self}"),
            ));
        }
        Ok(found)
    }

    pub fn require_longitude(&self, file: &std::path::Path) -> Result<()> {
        match self.shape {
            Shape::Site { has_longitude: false } => Err(Error::at_key(
                "forcing.longitude",
                format!("is needed to find the site in {}", file.display()),
            )),
            _ => Ok(()),
        }
    }

    /// Words that tell a cell from the others, for the end of a message.
    pub fn at(&self, cell: usize) -> String {
        let (lat, lon) = self.places[cell];
        if self.len() == 1 { String::new() } else { format!(" at latitude {lat:.3}, longitude {lon:.3}") }
    }
}

impl std::fmt::Display for Domain {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.shape {
            Shape::Grid { axes, .. } => write!(formatter, "grid ({axes})"),
            Shape::Site { .. } => {
                write!(formatter, "site (latitude {}, longitude {})", self.places[0].0, self.places[0].1)
            }
        }
    }
}
