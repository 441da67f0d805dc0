//! The maps of a result on another grid, as netCDF or as GeoTIFF.

use super::arguments::{Arguments, Target};
use crate::earth::regrid::{Regridded, Regridder};
use crate::error::Result;
use crate::formats::cf_grid::units::rate_to_mm_per_day;
use crate::formats::cf_grid::{GridAxes, descriptions};
use crate::formats::geotiff::{self, Band, Items, Raster};
use crate::formats::maps::{Maps, edges};
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::run::{Inputs, Log};

/// The starts of the attributes that tell of the input as a file or a grid. All others tell what was done to the data,
/// and pass on to the output.
const NOT_PASSED_ON: [&str; 16] = [
    "_",
    "Conventions",
    "title",
    "source",
    "history",
    "format_version",
    "geomass_version",
    "job",
    "config",
    "inputs",
    "run_id",
    "ranks",
    "threads",
    "resolution_deg",
    "geospatial_",
    "time_coverage_",
];
/// A cell counts as covered from this share on, which leaves room for rounding in the edges.
const COVERED: f64 = 0.999;

struct Conversion<'a> {
    maps: &'a Maps,
    steps: Vec<usize>,
    axes: GridAxes,
    regridder: Regridder,
    /// Whether the values are amounts of water, whose sum is kept. Other values are averaged where there are any.
    keeps_mass: bool,
    /// The greatest share of each cell that any map so far has had values on.
    cover: Vec<f64>,
}

pub fn convert(
    arguments: &Arguments,
    target: Target,
    maps: &Maps,
    inputs: &Inputs,
    log: &Log,
) -> Result<usize> {
    let mut axes = arguments.grid.axes(&maps.axes)?;
    if target == Target::Geotiff && arguments.grid.bounds.is_none() && arguments.grid.like.is_none() {
        axes = geotiff::centred_on_greenwich(axes);
    }
    let regridder = Regridder::new(edges(&maps.axes), edges(&axes), maps.shape);
    if !regridder.grids_meet() {
        return Err(maps.file.error(format!("has {}, and the new grid, {axes}, lies outside", maps.axes)));
    }
    // A yearly rate may be one of uplift, of which a mean is wanted.
    let is_flux =
        rate_to_mm_per_day(&maps.units).is_some_and(|factor| factor >= 1.0) && !maps.name.contains("uplift");
    let (steps, keeps_mass) = (maps.steps_within(arguments.period())?, maps.to_mm().is_ok() || is_flux);
    let mut conversion =
        Conversion { maps, steps, cover: vec![0.0; axes.cells()], axes, regridder, keeps_mass };
    if maps.file.has("land_mask")
        && (arguments.grid.resolution_deg.is_some() || arguments.grid.like.is_some())
    {
        tracing::warn!(
            "the new cells mix land and sea, so a sum within a coast loses mass; take it from the result itself"
        );
    }
    let attributes = conversion.attributes(inputs, log)?;
    if target == Target::Geotiff {
        conversion.write_geotiff(arguments, attributes)?;
    } else {
        conversion.write_netcdf(arguments, attributes)?;
    }
    let partial = conversion.cover.iter().filter(|&&share| share > 0.0 && share < COVERED).count();
    if conversion.cover.iter().all(|&share| share == 0.0) {
        tracing::warn!("{} has no values on the new grid", maps.name);
    } else if keeps_mass && partial > 0 {
        tracing::info!("{partial} cells have values on only a part; its mass is spread over the whole cell");
    }
    Ok(conversion.steps.len())
}

impl Conversion<'_> {
    fn attributes(&self, inputs: &Inputs, log: &Log) -> Result<Items> {
        let mut items = descriptions(self.maps.file.path(), "")?;
        items.retain(|(name, _)| {
            name != "regridding" && !NOT_PASSED_ON.iter().any(|start| name.starts_with(start))
        });
        items.extend(self.maps.file.text("config").map(|config| ("source_config".to_owned(), config)));
        let method = if self.keeps_mass {
            "mass over the area of the whole cell"
        } else {
            "mean over the part with values"
        };
        let own = [("job", "regrid"), ("regridding", method), ("inputs", &inputs.listing()?)];
        items.extend(own.map(|(name, value)| (name.to_owned(), value.to_owned())));
        for (name, own) in [("warnings", log.warnings()), ("assumptions", log.assumptions())] {
            let earlier = self.maps.file.text(name).unwrap_or_default();
            let new = own.iter().map(String::as_str).filter(|line| !earlier.contains(line));
            let lines = earlier.lines().chain(new).collect::<Vec<_>>().join("\n");
            items.retain(|item| item.0 != name);
            items.extend((!lines.is_empty()).then(|| (name.to_owned(), lines)));
        }
        Ok(items)
    }

    fn map(&mut self, of: &Maps, index: usize) -> Result<Vec<f64>> {
        let Regridded { mut amounts, cover } = self.regridder.apply(&of.read(self.steps[index])?);
        for ((value, share), greatest) in amounts.iter_mut().zip(cover).zip(&mut self.cover) {
            *greatest = greatest.max(share);
            if share == 0.0 {
                *value = f64::NAN;
            } else if !self.keeps_mass {
                *value /= share;
            }
        }
        Ok(amounts)
    }

    fn write_geotiff(&mut self, arguments: &Arguments, mut items: Items) -> Result<()> {
        let (maps, axes) = (self.maps, self.axes.clone());
        let mut bands = Band::of_epochs(&maps.spans_of(&self.steps), maps.observed(&self.steps).as_deref());
        if bands.is_empty() {
            bands.push(Band::named(&maps.name));
        }
        items.push(("variable".to_owned(), maps.name.clone()));
        Raster { axes: &axes, units: &maps.units, bands, items }
            .write(&arguments.output, |band| self.map(maps, band))
    }

    fn write_netcdf(&mut self, arguments: &Arguments, attributes: Items) -> Result<()> {
        let (maps, spans) = (self.maps, self.maps.spans_of(&self.steps));
        let mut file = NetcdfWriter::create(&arguments.output, &format!("{} on another grid", maps.name))?;
        for (name, text) in attributes {
            match maps.file.number(&name) {
                Some(number) => file.attribute(&name, number)?,
                None => file.attribute(&name, text)?,
            }
        }
        if !spans.is_empty() {
            file.time_axis(&spans)?;
        }
        if let Some(observed) = maps.observed(&self.steps) {
            let flags: Vec<i32> = observed.into_iter().map(i32::from).collect();
            file.put(Variable::new("observed", &["time"], "1", "1 if the epoch has data").integer(), &flags)?;
        }
        file.latitude_axis(&self.axes.lat.centres, &self.axes.lat.edges)?;
        file.longitude_axis(&self.axes.lon.centres, &self.axes.lon.edges)?;

        let dimensions = &["time", "lat", "lon"][usize::from(spans.is_empty())..];
        for of in [Some(maps), maps.sigmas()?.as_ref()].into_iter().flatten() {
            let long_name =
                maps.file.text_of_variable(&of.name, "long_name").unwrap_or_else(|| of.name.clone());
            let variable = Variable::new(&of.name, dimensions, &of.units, &long_name).single().with_missing();
            file.define(variable.attribute("cell_measures", "area: cell_area"))?;
            (0..self.steps.len())
                .try_for_each(|index| file.write_rows(&of.name, index, &self.map(of, index)?))?;
        }
        let areas: Vec<f64> =
            (0..self.axes.cells()).map(|cell| maps.shape.area_m2(self.axes.bounds(cell))).collect();
        let of_cells =
            |name, units, long_name| Variable::new(name, &["lat", "lon"], units, long_name).compressed();
        file.put(of_cells("cell_area", "m2", "area of the whole cell").standard_name("cell_area"), &areas)?;
        file.put(
            of_cells("covered_fraction", "1", "share of the cell on which the input has values").single(),
            &self.cover,
        )?;
        file.finish()
    }
}
