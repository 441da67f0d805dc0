//! The cells of a run, and the catchments that they make up.

mod catchment;

pub use catchment::Catchment;

use crate::earth::axes::{Axis, GridAxes};
use crate::earth::constants::MEAN_RADIUS_KM;
use crate::error::{Error, Result};

/// The cells of a run: one site, or those cells of a grid that have weather.
pub struct Domain {
    /// Latitude and longitude of each cell. A site whose longitude is not given is put at 0.
    pub places: Vec<(f64, f64)>,
    /// Of each cell's part inside the catchments, if there are any: on the unit sphere, or 1 for a site.
    pub areas: Vec<f64>,
    pub shape: Shape,
    /// They may share cells, and lie within each other.
    pub catchments: Vec<Catchment>,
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
        Self {
            places: vec![(latitude, longitude.unwrap_or(0.0))],
            areas: vec![1.0],
            shape,
            catchments: Vec::new(),
        }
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
            catchments: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// The weights of the mean over some cells.
    pub fn by_area(&self, cells: &[usize]) -> Vec<(usize, f64)> {
        let area: f64 = cells.iter().map(|&cell| self.areas[cell]).sum();
        cells.iter().map(|&cell| (cell, self.areas[cell] / area)).collect()
    }

    /// The weights of the mean over all cells.
    pub fn whole(&self) -> Vec<(usize, f64)> {
        self.by_area(&Vec::from_iter(0..self.len()))
    }

    /// A site is a point.
    pub fn areas_km2(&self) -> Vec<f64> {
        let factor = if matches!(self.shape, Shape::Grid { .. }) { MEAN_RADIUS_KM.powi(2) } else { 0.0 };
        self.areas.iter().map(|area| factor * area).collect()
    }

    /// The catchment of that name, in any letter case.
    pub fn catchment(&self, name: &str) -> Option<&Catchment> {
        self.catchments.iter().find(|catchment| catchment.name.to_lowercase() == name.to_lowercase())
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
