//! The series of a geophysical model that a process model is learned from: daily fields, or daily grids.

use std::path::{Path, PathBuf};

use faer::Mat;

use super::calendar::{day_of, days_covered, refuse_repeated_days};
use crate::cluster::Cluster;
use crate::daily::process::learn::{FEWEST_PAIRS, Series, pairs};
use crate::daily::process::prior_mean::is_static;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{StorageGrid, is_netcdf};
use crate::formats::level2;
use crate::gravity::field::processing_of;
use crate::gravity::load::LoadAnalysis;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{add_scaled, columns};

const CM_PER_MM: f64 = 0.1;

pub enum ModelSeries {
    Fields(Series),
    /// With the day of each step. They are read when the run starts, since they can be large.
    Grids(Box<StorageGrid>, Vec<f64>),
}

impl ModelSeries {
    /// Collective.
    pub fn open(
        paths: &[PathBuf],
        variable: Option<&str>,
        degrees: Degrees,
        cluster: &Cluster,
    ) -> Result<Self> {
        if is_netcdf(&paths[0]) {
            let grid = StorageGrid::open(paths, variable)?;
            let days =
                grid.spans.iter().enumerate().map(|(step, &span)| day_of(grid.variable.path(step), span));
            let days = days.collect::<Result<Vec<f64>>>()?;
            presence(&days)?;
            return Ok(Self::Grids(Box::new(grid), days));
        }
        if variable.is_some() {
            return Err(Error::in_file(
                &paths[0],
                "is not a netCDF grid, so process.variable does not apply",
            ));
        }
        let fields = level2::read_dated(paths, Some(degrees.max), cluster)?;
        level2::warn_if_filtered("process.series", &processing_of(&fields));
        let mut days = Vec::new();
        for (path, field) in paths.iter().zip(&fields) {
            if field.max_degree < degrees.max {
                let needed = format!("ends at degree {}, below the run's {}", field.max_degree, degrees.max);
                return Err(Error::in_file(path, format!("{needed}; lower input.max_degree")));
            }
            let [own, first] =
                [field, &fields[0]].map(|field| is_static(&field.coefficients[degrees.offset()..]));
            if own != first {
                let message = format!("only one of this and {} holds the static field", paths[0].display());
                return Err(Error::in_file(path, message));
            }
            days.push(day_of(path, field.span.expect("the fields are dated"))?);
        }
        refuse_repeated_days(days.iter().copied().zip(paths.iter().map(PathBuf::as_path)))?;
        let (start, is_present) = presence(&days)?;
        let mut values = Mat::zeros(degrees.count(), is_present.len());
        for (day, field) in days.iter().zip(&fields) {
            values
                .col_as_slice_mut((day - start) as usize)
                .copy_from_slice(&field.coefficients[degrees.offset()..]);
        }
        Ok(Self::Fields(Series { start, fields: values, is_present }))
    }

    pub fn days(&self) -> usize {
        match self {
            Self::Fields(series) => series.is_present.len(),
            Self::Grids(_, days) => days_covered(days).map_or(0, |span| span.length() as usize),
        }
    }

    /// Collective.
    pub fn read(self, degrees: Degrees, cluster: &Cluster) -> Result<Series> {
        match self {
            Self::Fields(series) => Ok(series),
            Self::Grids(grid, days) => read_grids(&grid, &days, degrees, cluster),
        }
    }
}

/// The sum of one or more series, on the days that all of them have.
pub fn sum(mut all: Vec<Series>) -> Result<Series> {
    if all.len() == 1 {
        return Ok(all.remove(0));
    }
    if all.iter().filter(|series| is_static(series.fields.col_as_slice(0))).count() > 1 {
        return Err(Error::input(
            "more than one of the series holds the static field, which would count twice",
        ));
    }
    let on = |series: &Series, day: f64| {
        let column = (day - series.start) as usize;
        (day >= series.start && series.is_present.get(column) == Some(&true)).then_some(column)
    };
    let of_first = (0..all[0].is_present.len()).map(|column| all[0].start + column as f64);
    let shared = Vec::from_iter(of_first.filter(|&day| all.iter().all(|series| on(series, day).is_some())));
    let (start, is_present) = presence(&shared).map_err(|_| {
        let spans = all
            .iter()
            .map(|series| Span::new(series.start, series.start + series.is_present.len() as f64).to_string());
        let spans = Vec::from_iter(spans).join("; ");
        Error::input(format!(
            "the series share fewer than {FEWEST_PAIRS} pairs of successive days; they cover {spans}"
        ))
    })?;
    let longest =
        all.iter().map(|series| series.is_present.iter().filter(|&&has| has).count()).max().unwrap_or(0);
    if 2 * shared.len() < longest {
        tracing::warn!(
            "process.models: the series share only {} of the longest one's {longest} days",
            shared.len()
        );
    }
    let mut fields = Mat::zeros(all[0].fields.nrows(), is_present.len());
    for &day in &shared {
        for (series, column) in all.iter().filter_map(|series| Some((series, on(series, day)?))) {
            add_scaled(
                fields.col_as_slice_mut((day - start) as usize),
                1.0,
                series.fields.col_as_slice(column),
            );
        }
    }
    Ok(Series { start, fields, is_present })
}

/// The first day, and which days from it on are among `days`.
fn presence(days: &[f64]) -> Result<(f64, Vec<bool>)> {
    let covered: Span = days_covered(days)?;
    let mut is_present = vec![false; covered.length() as usize];
    days.iter().for_each(|day| is_present[(day - covered.start) as usize] = true);
    match pairs(&is_present).len() {
        FEWEST_PAIRS.. => Ok((covered.start, is_present)),
        found => Err(Error::input(format!(
            "has {found} pairs of successive days, but learning needs {FEWEST_PAIRS}"
        ))),
    }
}

/// Missing cells hold no water. Steps within one day are averaged, and an empty map is a missing step.
fn read_grids(grid: &StorageGrid, days: &[f64], degrees: Degrees, cluster: &Cluster) -> Result<Series> {
    let (size, covered) = (degrees.count(), days_covered(days)?);
    let analysis = LoadAnalysis::new(&grid.axes().lat.edges, &grid.axes().lon.edges, degrees);
    let mut sums = vec![0.0; size * covered.length() as usize];
    let mut filled = vec![0.0; days.len()];
    cluster.agree(cluster.share(days.len()).try_for_each(|step| {
        cluster.stop_request().check()?;
        let mut cells = grid.read_step(step)?;
        filled[step] = cells.iter().filter(|cell| cell.is_finite()).count() as f64;
        cells.iter_mut().filter(|cell| !cell.is_finite()).for_each(|cell| *cell = 0.0);
        let day = (days[step] - covered.start) as usize;
        add_scaled(&mut sums[day * size..][..size], CM_PER_MM, &analysis.stokes(&cells));
        Ok(())
    }))?;
    cluster.sum(&mut sums);
    cluster.sum(&mut filled);
    let used: Vec<usize> = (0..days.len()).filter(|&step| filled[step] > 0.0).collect();
    if let Some(&step) = used.iter().find(|&&step| filled[step] != filled[used[0]]) {
        warn_of_changing_mask(grid.variable.path(step), grid.spans[step]);
    }
    let used_days: Vec<f64> = used.iter().map(|&step| days[step]).collect();
    let (start, is_present) = presence(&used_days)?;
    let mut steps = vec![0.0; is_present.len()];
    used_days.iter().for_each(|day| steps[(day - start) as usize] += 1.0);
    let sums = columns(&sums, size).subcols((start - covered.start) as usize, steps.len());
    let fields = Mat::from_fn(size, steps.len(), |row, day| sums[(row, day)] / f64::max(steps[day], 1.0));
    Ok(Series { start, fields, is_present })
}

fn warn_of_changing_mask(path: &Path, span: Span) {
    let path = path.display();
    tracing::warn!(
        "{path}: the number of missing cells changes at {span}; they count as zero, which adds false signal"
    );
}
