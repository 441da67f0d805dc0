//! Input files as a user would make them: a desert of 2 x 3 cells, whose truth is known.

use std::ops::Range;
use std::path::Path;

use crate::support::Workspace;

pub const LATS: [f64; 2] = [44.25, 44.75];
pub const LONS: [f64; 3] = [-80.75, -80.25, -79.75];
pub const CELLS: usize = 6;
pub const MONTHS: usize = 36;
/// GRACE has no such month.
pub const MISSING: usize = 10;
pub const UPLIFT: f64 = 4.0;
pub const WATER_PER_UPLIFT: f64 = 3.388;

const CONFIG: &str = r#"
[input]
storage = ["grace.nc"]
stores = "model.nc"
rebound = "prior.csv"
gnss = "rates.csv"
[errors]
storage_mm = 2
[gnss]
length_km = 100
[sampler]
chains = 2
iterations = 300
burn_in = 100
"#;

/// The days from 2002-01-01 to the start of a month.
pub fn month_start(month: usize) -> f64 {
    let date = |month: usize| {
        chrono::NaiveDate::from_ymd_opt(2002 + month as i32 / 12, month as u32 % 12 + 1, 1).unwrap()
    };
    (date(month) - date(0)).num_days() as f64
}

pub fn middle(month: usize) -> f64 {
    0.5 * (month_start(month) + month_start(month + 1))
}

pub fn modelled_groundwater(day: f64) -> f64 {
    100.0 + 30.0 * (day / 58.13).sin()
}

/// The model's mean over a month's days.
pub fn monthly_groundwater(month: usize) -> f64 {
    let days = month_start(month) as usize..month_start(month + 1) as usize;
    days.clone().map(|day| modelled_groundwater(day as f64)).sum::<f64>() / days.len() as f64
}

/// The real groundwater is a fifth more than the model's.
pub fn storage(month: usize) -> f64 {
    1.2 * monthly_groundwater(month) + WATER_PER_UPLIFT * UPLIFT * middle(month) / 365.25
}

pub struct Grid(pub netcdf::FileMut, Vec<f64>, usize);

impl Grid {
    pub fn create(path: &Path, lats: &[f64], lons: &[f64], times: Vec<f64>) -> Self {
        let mut file = netcdf::create(path).unwrap();
        let axes = [
            ("time", "days since 2002-01-01", &times[..]),
            ("lat", "degrees_north", lats),
            ("lon", "degrees_east", lons),
        ];
        for (name, units, values) in axes {
            file.add_dimension(name, values.len()).unwrap();
            let mut variable = file.add_variable::<f64>(name, &[name]).unwrap();
            variable.put_attribute("units", units).unwrap();
            variable.put_values(values, ..).unwrap();
        }
        Self(file, times, lats.len() * lons.len())
    }

    /// `value` takes the step and the cell.
    pub fn with(mut self, name: &str, units: &str, value: impl Fn(usize, usize) -> f64) -> Self {
        let values: Vec<f64> = (0..self.1.len() * self.2).map(|at| value(at / self.2, at % self.2)).collect();
        let mut variable = self.0.add_variable::<f64>(name, &["time", "lat", "lon"]).unwrap();
        variable.put_attribute("units", units).unwrap();
        variable.put_values(&values, ..).unwrap();
        self
    }
}

/// Monthly, in cm and without bounds.
pub fn grace(
    path: &Path,
    lats: &[f64],
    lons: &[f64],
    months: Range<usize>,
    value: impl Fn(usize) -> f64,
) -> Grid {
    let months: Vec<usize> = months.filter(|&month| month != MISSING).collect();
    Grid::create(path, lats, lons, months.iter().map(|&month| middle(month)).collect()).with(
        "lwe_thickness",
        "cm",
        |step, _| value(months[step]) / 10.0,
    )
}

pub fn daily_grid(path: &Path) -> Grid {
    Grid::create(path, &LATS, &LONS, (0..month_start(MONTHS) as usize).map(|day| day as f64).collect())
}

pub fn rates(lat: f64, scale: f64) -> String {
    let site = |i: i32| {
        format!(
            "{},{},{},{}\n",
            lat + 0.2 * f64::from(i / 6),
            -80.9 + 0.25 * f64::from(i % 6),
            UPLIFT * scale,
            0.3 * scale
        )
    };
    format!("lat,lon,rate,sigma\n{}", (0..30).map(site).collect::<String>())
}

/// `job.toml` and the files that it names. The prior's uplift is zero.
pub fn desert() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("job.toml", CONFIG);
    workspace.write("rates.csv", rates(44.1, 1.0));
    workspace.write("prior.csv", "lon,lat,uplift\n-85,40,0\n-85,50,0\n-75,40,0\n-75,50,0\n");
    grace(&workspace.path("grace.nc"), &LATS, &LONS, 0..MONTHS, storage);
    daily_grid(&workspace.path("model.nc"))
        .with("snow", "mm", |_, _| 0.0)
        .with("snow_sigma", "mm", |_, _| 0.0)
        .with("groundwater", "m", |day, _| modelled_groundwater(day as f64) / 1e3);
    workspace
}
