//! A site's weather in the tables of APSIM and CAMELS.

use super::facts::Facts;
use super::probe::Probe;
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::weather_table::{Dialect, WeatherTable, dialect};

pub fn table(probe: &Probe) -> Result<Option<Facts>> {
    let format = match dialect(&probe.head).0 {
        Dialect::Plain => return Ok(None),
        Dialect::Apsim => "APSIM weather",
        Dialect::Camels => "CAMELS forcing",
    };
    let WeatherTable { table, site } = WeatherTable::read(probe.path, &[])?;
    let times = table.times(None)?;
    let mut variables = Vec::new();
    for column in (0..table.width()).filter(|column| !times.columns.contains(column)) {
        let name = table.stem(column);
        variables.push(table.unit(column).map_or(name.into(), |unit| format!("{name} ({unit})")));
    }
    let facts = Facts::new(format)
        .with("rows", table.len())
        .covering(times.days.iter().map(|time| Span::new(time.floor(), time.floor() + 1.0)))
        .with("latitude_deg", site.latitude)
        .with("longitude_deg", site.longitude)
        .with("height_m", site.height_m)
        .with("area_km2", site.area_km2)
        .with("variables", variables);
    Ok(Some(facts))
}
