//! The fingerprints' variables, which the results of `sealevel` and `fingerprint` share.

use std::path::Path;

use crate::earth::grid::Grid;
use crate::error::Result;
use crate::formats::gauge_sites::Site;
use crate::formats::geotiff::{Band, Raster, centred_on_greenwich};
use crate::formats::maps::global_axes;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::sealevel::fingerprint::patterns::Fingerprints;

/// The auxiliary coordinates of a variable that runs over the gauges.
pub const AT_GAUGES: &str = "gauge_id gauge_lat gauge_lon";

/// The dimensions `source`, `lat` and `lon`, and the maps.
pub fn write_maps(file: &mut NetcdfWriter, fingerprints: &Fingerprints) -> Result<()> {
    let (equation, patterns) = (&fingerprints.equation, &fingerprints.patterns);
    file.global_axes(&equation.grid)?;
    file.dimension("source", patterns.len())?;
    file.labels("source_name", "source", "source of sea-level change", &fingerprints.names())?;
    file.attribute("fingerprint_max_degree", equation.max_degree as i32)?;

    let map = |name, long_name| Variable::new(name, &["source", "lat", "lon"], "1", long_name).single();
    file.define(map("fingerprint_map", "change of relative sea level for a unit of global mean"))?;
    file.define(map("melt_map", "water height lost for a unit of global mean sea level").compressed())?;
    for (source, pattern) in patterns.iter().enumerate() {
        file.write_rows("fingerprint_map", source, &pattern.fingerprint.map)?;
        file.write_rows("melt_map", source, &pattern.melt)?;
    }
    let ocean = Variable::new("ocean_fraction", &["lat", "lon"], "1", "share of the cell that is sea");
    file.put(ocean.standard_name("sea_area_fraction").single().compressed(), &equation.ocean)?;
    let rates: Vec<f64> =
        patterns.iter().map(|pattern| pattern.rate_mm_per_year.unwrap_or(f64::NAN)).collect();
    let long_name = "rise of global mean sea level by the trend of the mascons";
    file.put(Variable::new("mascon_rate", &["source"], "mm yr-1", long_name).with_missing(), &rates)
}

/// A GeoTIFF from 180°W, of maps whose rows start at longitude 0.
pub fn write_geotiff(
    path: &Path,
    grid: &Grid,
    units: &str,
    bands: Vec<Band>,
    config: String,
    mut map: impl FnMut(usize) -> Result<Vec<f64>>,
) -> Result<()> {
    let axes = centred_on_greenwich(global_axes(grid));
    let items = vec![("job".to_owned(), "fingerprint".to_owned()), ("config".to_owned(), config)];
    Raster { axes: &axes, units, bands, items }.write(path, |band| {
        let (mut values, width) = (map(band)?, axes.lon.len());
        values.chunks_mut(width).for_each(|row| row.rotate_left(width / 2));
        Ok(values)
    })
}

/// The dimension `gauge`, and the fingerprints there, which are given by site and then source.
pub fn write_sites(file: &mut NetcdfWriter, sites: &[Site], values: &[Vec<f64>]) -> Result<()> {
    let column = |value: fn(&Site) -> f64| sites.iter().map(value).collect::<Vec<_>>();
    let by_gauge = |name, units, long_name| Variable::new(name, &["gauge"], units, long_name);
    file.dimension("gauge", sites.len())?;
    file.put(by_gauge("gauge_id", "1", "station id").integer(), &column(|site| site.id.into()))?;
    file.labels(
        "gauge_name",
        "gauge",
        "station name",
        &sites.iter().map(|site| &site.name).collect::<Vec<_>>(),
    )?;
    file.put(
        by_gauge("gauge_lat", "degrees_north", "latitude").standard_name("latitude"),
        &column(|site| site.lat),
    )?;
    file.put(
        by_gauge("gauge_lon", "degrees_east", "longitude").standard_name("longitude"),
        &column(|site| site.lon),
    )?;
    let sources = values.first().map_or(0, Vec::len);
    let by_source: Vec<f64> =
        (0..sources).flat_map(|source| values.iter().map(move |site| site[source])).collect();
    let long_name = "change of relative sea level at the gauge for a unit of global mean";
    let variable = Variable::new("fingerprint", &["source", "gauge"], "1", long_name);
    file.put(variable.attribute("coordinates", AT_GAUGES), &by_source)
}
