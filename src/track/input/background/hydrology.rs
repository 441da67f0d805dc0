//! A model of water storage that is part of the background: dated fields, or a grid, at their own time step.

use std::ops::Range;
use std::path::PathBuf;

use crate::cluster::Cluster;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::{StorageGrid, is_netcdf};
use crate::formats::field_file::FieldFile;
use crate::formats::level2;
use crate::gravity::load::LoadAnalysis;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::add_scaled;
use crate::orbit::field_series::FieldSeries;

const CM_PER_MM: f64 = 0.1;

pub struct Hydrology {
    /// The span that each step stands for, by rising middle.
    steps: Vec<Span>,
    /// The file of each step.
    paths: Vec<PathBuf>,
    max_degree: usize,
    /// Without it, each step is a file of coefficients.
    grid: Option<Grid>,
}

struct Grid {
    storage: StorageGrid,
    analysis: LoadAnalysis,
    /// What is taken from every map, in mm.
    baseline: Option<Vec<f64>>,
}

impl Hydrology {
    /// Collective.
    pub fn open(
        paths: &[PathBuf],
        variable: Option<&str>,
        max_degree: usize,
        cluster: &Cluster,
    ) -> Result<Self> {
        if is_netcdf(&paths[0]) {
            return Self::of_grid(StorageGrid::open(paths, variable)?, max_degree, cluster);
        }
        if variable.is_some() {
            let message = "is not a netCDF grid, so background.hydrology_variable does not apply";
            return Err(Error::in_file(&paths[0], message));
        }
        let fields = level2::read_dated(paths, Some(2), cluster)?;
        if let Some(place) = fields.iter().position(|field| field.is_whole()) {
            let message = "holds the Earth's whole field; give the anomalies of a model of water storage";
            return Err(Error::in_file(&paths[place], message));
        }
        let mut dated: Vec<_> =
            fields.iter().filter_map(|field| field.span).zip(paths.iter().cloned()).collect();
        dated.sort_by(|a, b| a.0.mid().total_cmp(&b.0.mid()));
        if let Some(pair) = dated.windows(2).find(|pair| pair[0].0.mid() == pair[1].0.mid()) {
            let message = format!(
                "is for the same time as {}; fields within a day need time_coverage_start and time_coverage_end",
                pair[0].1.display()
            );
            return Err(Error::in_file(&pair[1].1, message));
        }
        let (steps, paths) = dated.into_iter().unzip();
        Ok(Self { steps, paths, max_degree, grid: None })
    }

    fn of_grid(storage: StorageGrid, max_degree: usize, cluster: &Cluster) -> Result<Self> {
        let stamps = &storage.variable.steps;
        let paths: Vec<PathBuf> =
            (0..stamps.len()).map(|step| storage.variable.path(step).to_owned()).collect();
        // Maps without bounds that come several to a day are states at their own times.
        let shortest = stamps.windows(2).map(|pair| pair[1].time - pair[0].time).fold(1.0, f64::min);
        let span = |step: usize| match stamps[step].bounds {
            None if shortest < 0.9 => {
                Span::new(stamps[step].time - shortest / 2.0, stamps[step].time + shortest / 2.0)
            }
            _ => storage.spans[step],
        };
        let steps: Vec<Span> = (0..stamps.len()).map(span).collect();
        if let Some(step) = (1..steps.len()).find(|&step| steps[step].mid() <= steps[step - 1].mid()) {
            let message = format!("has two maps for {}; give its time axis bounds", steps[step]);
            return Err(Error::in_file(&paths[step], message));
        }
        let axes = storage.axes();
        let analysis =
            LoadAnalysis::new(&axes.lat.edges, &axes.lon.edges, Degrees { min: 0, max: max_degree });
        let baseline = baseline_of(&storage, cluster)?;
        Ok(Self { steps, paths, max_degree, grid: Some(Grid { storage, analysis, baseline }) })
    }

    /// The steps between whose middles the day lies.
    fn around(&self, day: Date) -> Range<usize> {
        let first = self.steps.partition_point(|step| step.mid() <= day.days()).saturating_sub(1);
        let last = self.steps.partition_point(|step| step.mid() < day.days() + 1.0);
        first..self.steps.len().min(last + 1)
    }

    pub fn files_of(&self, day: Date) -> Vec<PathBuf> {
        let mut files = self.paths[self.around(day)].to_vec();
        files.dedup();
        files
    }

    pub fn read(&self, day: Date) -> Result<FieldSeries> {
        let around = self.around(day);
        let near = &self.steps[around.clone()];
        // Each step may stand in for up to half its length beyond its ends, but not for a whole day that has none.
        let has_step = near.iter().any(|step| step.overlap(Span::new(day.days(), day.days() + 1.0)) > 0.0);
        let is_covered = |time: f64| near.iter().any(|step| (time - step.mid()).abs() <= step.length());
        if !has_step || !(0..24).all(|hour| is_covered(day.days() + (f64::from(hour) + 0.5) / 24.0)) {
            let whole = Span::new(self.steps[0].start, self.steps[self.steps.len() - 1].end);
            return Err(Error::input(format!(
                "the model does not cover {day}; its steps lie within {whole}"
            )));
        }
        let fields = around.map(|step| self.field(step)).collect::<Result<_>>()?;
        Ok(FieldSeries::new(near.iter().map(|step| step.mid()).collect(), fields))
    }

    fn field(&self, step: usize) -> Result<Vec<f64>> {
        let Some(Grid { storage, analysis, baseline }) = &self.grid else {
            return Ok(FieldFile::read(&self.paths[step], Some(self.max_degree))?.field()?.coefficients);
        };
        let mut cells = storage.read_step(step)?;
        if !cells.iter().any(|cell| cell.is_finite()) {
            return Err(Error::in_file(
                &self.paths[step],
                format!("the map for {} is empty", self.steps[step]),
            ));
        }
        if let Some(baseline) = baseline {
            add_scaled(&mut cells, -1.0, baseline);
        }
        cells.iter_mut().for_each(|cell| *cell = if cell.is_finite() { *cell * CM_PER_MM } else { 0.0 });
        Ok(analysis.stokes(&cells))
    }
}

/// Collective. The static field holds the mean water already, so a grid of whole storage loses its mean. That is
/// taken over the first year alone, so that it stays the same when the series grows.
fn baseline_of(storage: &StorageGrid, cluster: &Cluster) -> Result<Option<Vec<f64>>> {
    const MAPS: usize = 49;
    let (path, first) = (storage.variable.path(0), cluster.agree(storage.read_step(0))?);
    let count = |is_such: fn(&f64) -> bool| first.iter().filter(|cell| is_such(cell)).count();
    // Anomalies are negative in about half the cells.
    if 20 * count(|&cell| cell < 0.0) >= count(|&cell| cell > 0.0) {
        assumed(path, "it holds anomalies of storage, and no water where it has no value");
        return Ok(None);
    }
    assumed(
        path,
        "it holds whole storage, as hardly a cell is negative, so the mean of its first year is removed",
    );
    let year = storage.spans.partition_point(|span| span.mid() < storage.spans[0].start + 365.0).max(1);
    let maps = year.min(MAPS);
    let mut mean = vec![0.0; first.len()];
    // Every rank sums the same maps in the same order, so that no digit depends on the number of ranks.
    cluster.agree((0..maps).try_for_each(|map| {
        add_scaled(&mut mean, 1.0 / maps as f64, &storage.read_step(map * year / maps)?);
        Ok(())
    }))?;
    Ok(Some(mean))
}
