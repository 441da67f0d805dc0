//! Soil moisture at the surface, from SMOS, SMAP, other CF grids, time series or tables.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::assimilate::config::{self, Config};
use crate::assimilate::domain::Domain;
use crate::assimilate::ensemble::schedule::{self, Days};
use crate::assimilate::observations::soil_moisture::{KEY, Sample, SoilMoisture};
use crate::cluster::Cluster;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::{GridAxes, GridVariable, is_netcdf};
use crate::formats::dated_series::DatedSeries;
use crate::formats::moisture_points::{self, Point, Request};
use crate::formats::smos::{Retrieval, Screen, SmosMap};
use crate::formats::table::Table;

/// The accuracy that SMOS was built for, in m³/m³.
const USUAL_SIGMA: f64 = 0.04;
const GRID_NAMES: [&str; 4] = ["soil_moisture", "sm", "ssm", "volume_fraction_of_condensed_water_in_soil"];
/// In any usual units. Noise can take a retrieval just below 0.
const PLAUSIBLE: Range<f64> = -5.0..5000.0;
/// The degrees of latitude within which a point serves a cell that holds none: half the diagonal of 36 km.
const REACH_DEG: f64 = 0.23;

/// Collective.
pub fn read(
    paths: &[PathBuf],
    config: &Config,
    domain: &Domain,
    run: &Days,
    cluster: &Cluster,
) -> Result<SoilMoisture> {
    let settings = &config.observations.soil_moisture;
    let own = cluster.share(domain.len());
    let mut reader = Reader { settings, domain, series: vec![Vec::new(); own.len()], own, pixels: None };
    let read = |path: &PathBuf| cluster.stop_request().check().and_then(|()| reader.read(path));
    cluster.agree(paths.iter().try_for_each(read))?;
    let mut series = reader.series;
    let all = || series.iter().flatten();
    let mut extremes = [f64::MIN; 3];
    for sample in all() {
        let own = [-sample.day as f64, sample.day as f64, sample.value.abs()];
        extremes = [0, 1, 2].map(|index| extremes[index].max(own[index]));
    }
    let mut counts = [
        all().count(),
        all().filter(|sample| !run.contains(&sample.day)).count(),
        all().filter(|sample| sample.sigma.is_nan()).count(),
    ]
    .map(|count| count as f64);
    cluster.max(&mut extremes);
    cluster.sum(&mut counts);
    let ([count, outside, without_sigma], largest) = (counts, extremes[2]);
    if count == 0.0 {
        let message = format!("no value of the wanted pass and quality falls on the model's {domain}");
        return Err(Error::at_key(&format!("{KEY}.files"), message));
    }
    let (hull, span) = (Span::new(-extremes[0], extremes[1] + 1.0), schedule::span(run));
    if outside == count {
        return Err(Error::in_file(
            &paths[0],
            format!("the observations, {hull}, lie outside the run, {span}"),
        ));
    }
    if outside > 0.0 {
        tracing::warn!(
            "{KEY}: {outside} of {count} values ({hull}) lie outside the run ({span}), and are left out"
        );
    }
    let sigma = stated_sigma(settings, without_sigma, largest)?;
    for samples in &mut series {
        samples.retain(|sample| run.contains(&sample.day));
        samples.iter_mut().filter(|sample| sample.sigma.is_nan()).for_each(|sample| sample.sigma = sigma);
        samples.sort_by_key(|sample| sample.day);
        *samples = samples.chunk_by(|a, b| a.day == b.day).map(mean_of).collect();
    }
    SoilMoisture::new(series, config, cluster)
}

/// The sigma of values that come without one.
fn stated_sigma(settings: &config::SoilMoisture, without_sigma: f64, largest: f64) -> Result<f64> {
    if !settings.rescale && largest > 1.5 {
        let message = format!("is off, so the values must be wetness from 0 to 1, but they reach {largest}");
        return Err(Error::at_key(&format!("{KEY}.rescale"), message));
    }
    if without_sigma > 0.0 && settings.sigma.is_none() {
        if largest > 1.5 {
            let message = format!(
                "is needed, in the units of the values (which reach {largest:.1}): the files give none"
            );
            return Err(Error::at_key(&format!("{KEY}.sigma"), message));
        }
        tracing::warn!("{KEY}.sigma is not set; values that come without one take {USUAL_SIGMA}");
    }
    Ok(settings.sigma.unwrap_or(USUAL_SIGMA))
}

/// Neighbouring retrievals share most of their error, so the sigma does not shrink.
fn mean_of(samples: &[Sample]) -> Sample {
    let mean = |part: fn(&Sample) -> f64| samples.iter().map(part).sum::<f64>() / samples.len() as f64;
    Sample { day: samples[0].day, value: mean(|sample| sample.value), sigma: mean(|sample| sample.sigma) }
}

fn sample(found: &Retrieval) -> Sample {
    Sample { day: found.day, value: found.value, sigma: found.sigma.unwrap_or(f64::NAN) }
}

/// Gathers samples, with NaN for a sigma that is not given.
struct Reader<'a> {
    settings: &'a config::SoilMoisture,
    domain: &'a Domain,
    own: Range<usize>,
    series: Vec<Vec<Sample>>,
    /// For the grid last met.
    pixels: Option<Pixels>,
}

/// The pixels that this rank needs, and which of its cells each serves.
struct Pixels {
    axes: GridAxes,
    wanted: Vec<usize>,
    cells: Vec<usize>,
}

impl Reader<'_> {
    fn read(&mut self, path: &Path) -> Result<()> {
        let known: Vec<usize> = self.series.iter().map(Vec::len).collect();
        self.read_file(path)?;
        let mut new = self.series.iter().zip(known).flat_map(|(samples, known)| &samples[known..]);
        new.find(|sample| !PLAUSIBLE.contains(&sample.value)).map_or(Ok(()), |sample| {
            let (value, date) = (sample.value, schedule::date(sample.day));
            Err(Error::in_file(path, format!("{value} on {date} is no soil moisture; mark gaps as missing")))
        })
    }

    fn read_file(&mut self, path: &Path) -> Result<()> {
        if !is_netcdf(path) {
            return self.read_table(path);
        }
        let config::SoilMoisture { pass, smap_pass, max_dqx, max_rfi_probability, .. } = *self.settings;
        let screen = Screen { pass, max_dqx, max_rfi_probability };
        let Some(map) = SmosMap::open(path)? else {
            let (domain, variable) = (self.domain, self.settings.variable.as_deref());
            let latitudes = domain.places.iter().map(|place| place.0);
            let band = latitudes
                .fold([90.0, -90.0], |[south, north]: [f64; 2], lat| [south.min(lat), north.max(lat)]);
            let is_wanted = |lat: f64, lon: f64| {
                (band[0] - REACH_DEG..=band[1] + REACH_DEG).contains(&lat)
                    || domain.cell_at(lat, lon).is_some()
            };
            let request = Request { variable, smos: screen, smap_pass, is_wanted: &is_wanted };
            return match moisture_points::read(path, &request)? {
                Some(found) => self.take_points(path, found.points),
                None => self.read_grid(path),
            };
        };
        let pixels = self.take_pixels(map.axes(), path)?;
        for (&cell, found) in pixels.cells.iter().zip(map.read(&pixels.wanted, &screen)?) {
            self.series[cell].extend(found.as_ref().map(sample));
        }
        self.pixels = Some(pixels);
        Ok(())
    }

    /// A cell takes the points that it holds, or else the nearest within reach.
    fn take_points(&mut self, path: &Path, mut points: Vec<Point>) -> Result<()> {
        if let ([Point { position: None, retrievals }], 1) = (&points[..], self.domain.len()) {
            self.series.iter_mut().for_each(|series| series.extend(retrievals.iter().map(sample)));
            return Ok(());
        }
        self.domain.require_longitude(path)?;
        points.retain(|point| point.position.is_some());
        let place = |point: &Point| point.position.unwrap_or_default();
        points.sort_by(|a, b| place(a).0.total_cmp(&place(b).0));
        let mut holds_one = vec![false; self.own.len()];
        for point in &points {
            let (lat, lon) = place(point);
            if let Some(cell) = self.domain.cell_at(lat, lon).filter(|cell| self.own.contains(cell)) {
                holds_one[cell - self.own.start] = true;
                self.series[cell - self.own.start].extend(point.retrievals.iter().map(sample));
            }
        }
        for cell in (0..self.own.len()).filter(|&cell| !holds_one[cell]) {
            let (lat, lon) = self.domain.places[self.own.start + cell];
            let from = |lat: f64| points.partition_point(|point| place(point).0 < lat);
            let cosine = lat.to_radians().cos();
            let distance = |point: &Point| {
                let east = (place(point).1 - lon + 180.0).rem_euclid(360.0) - 180.0;
                (place(point).0 - lat).hypot(east * cosine)
            };
            let band = points[from(lat - REACH_DEG)..from(lat + REACH_DEG)].iter();
            let near = band.map(|point| (distance(point), point)).filter(|near| near.0 <= REACH_DEG);
            let Some((least, _)) = near.clone().min_by(|a, b| a.0.total_cmp(&b.0)) else { continue };
            // SMAP's Level 3 has each place twice, for the morning and for the evening.
            let nearest = near.filter(|near| near.0 == least).flat_map(|near| &near.1.retrievals);
            self.series[cell].extend(nearest.map(sample));
        }
        Ok(())
    }

    fn read_grid(&mut self, path: &Path) -> Result<()> {
        let variable = match &self.settings.variable {
            Some(name) => GridVariable::open(&[path], name)?,
            None => GridVariable::open_any(&[path], &GRID_NAMES)?.ok_or_else(|| {
                Error::in_file(
                    path,
                    format!("has no grid or time series named sm or soil_moisture; set {KEY}.variable"),
                )
            })?,
        };
        if variable.steps.is_empty() {
            return Err(Error::in_file(path, format!("{} has no time axis", variable.name)));
        }
        if variable.steps.iter().any(|step| step.bounds.is_some_and(|span| span.length() > 1.5)) {
            assumed(path, "each mean over several days is the soil moisture of its middle day");
        }
        let names = ["sigma", "uncertainty"].map(|suffix| format!("{}_{suffix}", variable.name));
        let sigmas = GridVariable::open_any(&[path], &[&names[0], &names[1]])?;
        let sigmas =
            sigmas.filter(|sigmas| sigmas.steps == variable.steps && sigmas.axes.matches(&variable.axes));
        let pixels = self.take_pixels(&variable.axes, path)?;
        for (index, step) in variable.steps.iter().enumerate() {
            let read = |variable: &GridVariable| variable.read_cells(index..index + 1, &pixels.wanted);
            let (values, sigmas) = (read(&variable)?, sigmas.as_ref().map(read).transpose()?);
            for (pixel, &value) in values.iter().enumerate().filter(|(_, value)| value.is_finite()) {
                let sigma = sigmas.as_ref().map(|sigmas| sigmas[pixel]).filter(|&sigma| sigma > 0.0);
                let sample =
                    Sample { day: step.middle().floor() as i64, value, sigma: sigma.unwrap_or(f64::NAN) };
                self.series[pixels.cells[pixel]].push(sample);
            }
        }
        self.pixels = Some(pixels);
        Ok(())
    }

    /// A cell takes the pixels whose centres it holds, or else the pixel that holds its own.
    fn take_pixels(&mut self, axes: &GridAxes, path: &Path) -> Result<Pixels> {
        if let Some(pixels) = self.pixels.take().filter(|pixels| pixels.axes.matches(axes)) {
            return Ok(pixels);
        }
        let holders = self.domain.locate_on(axes, path)?;
        let mut inside: HashMap<usize, Vec<usize>> = HashMap::new();
        for pixel in 0..axes.cells() {
            let (lat, lon) = axes.centre(pixel);
            if let Some(cell) = self.domain.cell_at(lat, lon).filter(|cell| self.own.contains(cell)) {
                inside.entry(cell).or_default().push(pixel);
            }
        }
        let mut pixels = Pixels { axes: axes.clone(), wanted: Vec::new(), cells: Vec::new() };
        for cell in self.own.clone() {
            pixels.wanted.extend(inside.remove(&cell).unwrap_or_else(|| Vec::from_iter(holders[cell])));
            pixels.cells.resize(pixels.wanted.len(), cell - self.own.start);
        }
        Ok(pixels)
    }

    /// A column that has the name of a catchment is that catchment's.
    fn read_table(&mut self, path: &Path) -> Result<()> {
        let (domain, variable) = (self.domain, self.settings.variable.as_deref());
        let named = match (variable, domain.catchments.len()) {
            (Some(name), _) => Vec::from_iter(domain.catchment(name)),
            (None, 0) => Vec::new(),
            (None, _) => {
                let names = domain.catchments.iter().map(|catchment| catchment.name.as_str());
                let table = Table::read(path, &Vec::from_iter(names.chain(Table::TIME_NAMES)))?;
                domain
                    .catchments
                    .iter()
                    .filter(|catchment| table.find(&[&catchment.name]).is_some())
                    .collect()
            }
        };
        if named.is_empty() {
            return self.read_column(path, variable, &domain.whole());
        }
        named.iter().try_for_each(|catchment| self.read_column(path, Some(&catchment.name), &catchment.cells))
    }

    /// A value without a place serves each of `cells`.
    fn read_column(&mut self, path: &Path, column: Option<&str>, cells: &[(usize, f64)]) -> Result<()> {
        let series = DatedSeries::read(path, column)?;
        if series.records[0].place.is_none() && cells.len() > 1 {
            assumed(
                path,
                "its soil moisture serves each cell of the catchment, since it has no columns lat and lon",
            );
        }
        // An error in per cent may stand beside values that are fractions.
        let share =
            |unit: &Option<String>| unit.as_ref().map(|unit| if unit.contains('%') { 0.01 } else { 1.0 });
        let to_units =
            share(&series.units[1]).zip(share(&series.units[0])).map_or(1.0, |(sigma, value)| sigma / value);
        let mut elsewhere = 0;
        for record in &series.records {
            if record.span.length() > 1.0 {
                return Err(Error::at_line(
                    path,
                    record.line,
                    format!("spans {}, but soil moisture is of one day", record.span),
                ));
            }
            let sigma = record.sigma.map_or(f64::NAN, |sigma| sigma * to_units);
            let sample = Sample { day: record.span.mid().floor() as i64, value: record.value, sigma };
            let served = match record.place.map(|(lat, lon)| self.domain.cell_at(lat, lon)) {
                None => cells,
                Some(Some(holder)) => &[(holder, 1.0)],
                Some(None) => &[],
            };
            elsewhere += usize::from(served.is_empty());
            for (cell, _) in served.iter().filter(|(cell, _)| self.own.contains(cell)) {
                self.series[cell - self.own.start].push(sample);
            }
        }
        if elsewhere > 0 {
            tracing::warn!(
                "{}: {elsewhere} values lie outside the model's {}, and are left out",
                path.display(),
                self.domain
            );
        }
        Ok(())
    }
}
