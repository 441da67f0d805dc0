//! Simulated gravity differences: a pair on a circular, near-polar orbit, over water on land that changes slowly.

use std::f64::consts::TAU;
use std::path::PathBuf;

use nalgebra::{Rotation3, Vector3};

use crate::earth::constants::{REFERENCE_GM, SECONDS_PER_DAY};
use crate::earth::grid::Grid;
use crate::earth::time::{Date, Span};
use crate::earth::transform::CellTransform;
use crate::earth::{coastline, harmonics, love};
use crate::error::{InFile, Result};
use crate::formats::field_file::icgem_text;
use crate::formats::{atomic, lgd};
use crate::gravity::attraction::Attraction;
use crate::gravity::field::Field;
use crate::gravity::line_of_sight::GravityDifference;
use crate::gravity::normals::Degrees;
use crate::linalg::random;
use crate::track::config::Simulate;
use crate::track::day::method::ListedDay;
use crate::track::lgd::method::Source;

const INTERVAL_S: f64 = 5.0;
const ROWS: usize = (SECONDS_PER_DAY / INTERVAL_S) as usize;
const ORBIT_RADIUS_M: f64 = 6.868e6;
const INCLINATION_DEG: f64 = 89.0;
const SEPARATION_M: f64 = 220e3;
/// The Earth's turns under the orbital plane in a day.
const TURNS_PER_DAY: f64 = 1.0031;
/// White noise in m/s², which is 0.5 nm/s² at 30 s.
const NOISE: f64 = 1.2e-9;
/// The standard deviation of the logarithm of a day's noise level.
const NOISE_SPREAD: f64 = 0.2;
/// The water on land has about this rms in cm, and most of its power near this degree.
const WATER_CM: f64 = 8.0;
const TYPICAL_DEGREE: f64 = 12.0;
/// The water moves from one random pattern to another and back with this period.
const CYCLE_DAYS: f64 = 90.0;

pub struct SimulatedLgd {
    settings: Simulate,
    degrees: Degrees,
    /// Stokes coefficients from degree 0.
    patterns: [Vec<f64>; 2],
    save_to: Option<PathBuf>,
}

impl SimulatedLgd {
    pub fn new(settings: &Simulate, degrees: Degrees, save_to: Option<PathBuf>) -> Self {
        let grid = Grid::global(2f64.min(90.0 / degrees.max as f64));
        let (transform, land) = (CellTransform::new(&grid, degrees.max), coastline::land_fraction(&grid));
        let shape = |index: usize| (1.0 + (index.isqrt() as f64 / TYPICAL_DEGREE).powi(2)).recip();
        let total: f64 = (0..harmonics::count(degrees.max)).map(|index| shape(index).powi(2)).sum();
        let patterns = [0, 1].map(|pattern| {
            let mut stream = random::stream(settings.seed, "track water", pattern, 0);
            let draw = |index| WATER_CM * shape(index) / total.sqrt() * random::normal(&mut stream);
            let everywhere =
                transform.cell_means(&Vec::from_iter((0..transform.coefficient_count()).map(draw)));
            let on_land = Vec::from_iter(everywhere.iter().zip(&land).map(|(water, land)| water * land));
            let stokes = |(index, water): (usize, f64)| {
                if index < degrees.offset() { 0.0 } else { water * love::stokes_per_cm(index.isqrt()) }
            };
            transform.analyse(&on_land).into_iter().enumerate().map(stokes).collect()
        });
        Self { settings: settings.clone(), degrees, patterns, save_to }
    }

    /// From degree 0. It stays the same through the day.
    fn field(&self, date: Date) -> Vec<f64> {
        let (sin, cos) = (TAU * date.days() / CYCLE_DAYS).sin_cos();
        self.patterns[0]
            .iter()
            .zip(&self.patterns[1])
            .map(|(first, second)| cos * first + sin * second)
            .collect()
    }

    fn save(&self, date: Date, rows: &[GravityDifference]) -> Result<()> {
        let Some(folder) = &self.save_to else { return Ok(()) };
        std::fs::create_dir_all(folder).writing(folder)?;
        let empty =
            Field::zeros(self.degrees.min, self.degrees.max, Some(Span::from_dates(date, date.plus_days(1))));
        let truth = Field { coefficients: self.field(date), ..empty };
        let text = icgem_text(&truth, &format!("truth_{date}"), "The simulated field less the static one.");
        atomic::write(&folder.join(format!("truth_{date}.gfc")), text)?;
        lgd::write(&folder.join(format!("{date}.csv")), rows)
    }
}

fn positions(seconds: f64) -> [Vector3<f64>; 2] {
    let argument = (REFERENCE_GM / ORBIT_RADIUS_M.powi(3)).sqrt() * seconds;
    let to_earth =
        Rotation3::from_axis_angle(&Vector3::z_axis(), -TAU * TURNS_PER_DAY * seconds / SECONDS_PER_DAY)
            * Rotation3::from_axis_angle(&Vector3::x_axis(), INCLINATION_DEG.to_radians());
    [-0.5, 0.5].map(|side| {
        let (sin, cos) = (argument % TAU + side * SEPARATION_M / ORBIT_RADIUS_M).sin_cos();
        to_earth * Vector3::new(cos, sin, 0.0) * ORBIT_RADIUS_M
    })
}

impl Source for SimulatedLgd {
    fn days(&self) -> Vec<ListedDay> {
        self.settings.dates().map(|date| ListedDay { date, files: Vec::new() }).collect()
    }

    fn bytes_to_read(&self) -> u64 {
        (8 * ROWS * size_of::<GravityDifference>()) as u64
    }

    fn read(&self, day: &ListedDay) -> Result<Vec<GravityDifference>> {
        let times = (0..ROWS).map(|row| day.date.days() * SECONDS_PER_DAY + row as f64 * INTERVAL_S);
        let pairs = Vec::from_iter(times.clone().map(positions));
        let gravity = Attraction::new(&self.field(day.date)).accelerations(pairs.as_flattened());
        let mut stream = random::stream(self.settings.seed, "track noise", 0, day.date.days() as i64 as u64);
        let noise = NOISE * (NOISE_SPREAD * random::normal(&mut stream)).exp();
        let observe = |(row, seconds): (usize, f64)| {
            let direction = (pairs[row][1] - pairs[row][0]).normalize();
            let value = direction.dot(&(gravity[2 * row + 1] - gravity[2 * row]))
                + noise * random::normal(&mut stream);
            GravityDifference { seconds, positions: pairs[row], value }
        };
        let rows = Vec::from_iter(times.enumerate().map(observe));
        self.save(day.date, &rows).map(|()| rows)
    }

    fn truth(&self, date: Date) -> Option<Vec<f64>> {
        Some(self.field(date).split_off(self.degrees.offset()))
    }
}
