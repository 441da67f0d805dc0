//! The background models of `track`: Earth orientation, ephemerides, tides and AOD1B.

use super::facts::Facts;
use super::probe::Probe;
use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::formats::background::earth_orientation::{self, Layout};
use crate::formats::background::spk::{self, SpkEphemeris};
use crate::formats::background::tide_model::{self, MinorWaves};
use crate::formats::background::{aod1b, aod1b_series, ocean_pole_tide, tide_table};
use crate::formats::field_file::{FieldFile, Format};
use crate::formats::text::Lines;
use crate::gravity::attraction::MAX_DEGREE;
use crate::gravity::solid_harmonics::degree_of;
use crate::orbit::tides::waves::Wave;

pub fn any(probe: &Probe) -> Result<Option<Facts>> {
    let (path, head) = (probe.path, probe.head.as_str());
    let tidal_part =
        tide_model::wave_in_name(path).filter(|_| Format::recognise(head) == Some(Format::Icgem));
    Ok(Some(if spk::is_start(&probe.start) {
        Facts::new("JPL ephemeris (SPK)").covering([SpkEphemeris::read(path)?.span])
    } else if aod1b_series::is_tar_start(&probe.start) {
        let days = aod1b_series::days_in_archive(path).unwrap_or_default();
        if days.is_empty() {
            return Ok(None);
        }
        Facts::new("archive of AOD1B").with("days", days.len()).covering(days.into_iter().map(whole_day))
    } else if aod1b::is_head(head) {
        aod1b_file(probe)?
    } else if let Some(layout) = Layout::recognise(head) {
        let series = earth_orientation::read(path)?;
        Facts::new(format!("Earth orientation ({})", layout.name()))
            .with("observed_days", series.days.len())
            .covering([series.first_day, series.last_day()].map(whole_day))
    } else if tide_table::is_head(head) {
        with_waves(Facts::new("tide model (IERS table)"), &tide_table::read(path, MAX_DEGREE)?)
    } else if tide_model::is_list(path) {
        let (model, _) = tide_model::read(&[path.to_owned()], MAX_DEGREE, MinorWaves::Listed)?;
        with_waves(Facts::new("tide model (list of ICGEM files)"), model.waves())
            .with("lines", model.line_count())
    } else if let Some((doodson, is_cos)) = tidal_part {
        Facts::new("half of a tidal wave (ICGEM)")
            .with("wave", doodson.to_string())
            .with("part", if is_cos { "cos" } else { "sin" })
            .with("max_degree", FieldFile::read(path, None)?.degree)
    } else if ocean_pole_tide::is_head(head) {
        Facts::new("ocean pole tide (IERS)").with("max_degree", ocean_pole_tide::read(path, 2)?.1)
    } else {
        return Ok(None);
    }))
}

fn whole_day(day: Date) -> Span {
    Span::from_dates(day, day.plus_days(1))
}

fn with_waves(facts: Facts, waves: &[Wave]) -> Facts {
    facts
        .with("waves", waves.iter().map(|wave| wave.doodson.to_string()).collect::<Vec<_>>())
        .with("max_degree", waves.iter().map(|wave| degree_of(&wave.cos)).max())
}

fn aod1b_file(probe: &Probe) -> Result<Facts> {
    let mut reader = aod1b::Reader::new(Lines::open(probe.path)?)?;
    if let Some(name) = reader.header.wave {
        let (wave, is_ocean) = tide_model::read_aod1b_wave(probe.path, MAX_DEGREE)?;
        let content = format!("{name} in the {}", if is_ocean { "ocean" } else { "atmosphere" });
        return Ok(with_waves(Facts::new("AOD1B tide").with("content", content), &[wave]));
    }
    let (mut times, mut degree) = (Vec::new(), None);
    while let Some(set) = reader.next_set()? {
        degree = Some(degree_of(&reader.coefficients(MAX_DEGREE)?));
        times.extend(set.time.filter(|_| set.kind == aod1b::ATMOSPHERE_AND_OCEAN));
    }
    let days = times.iter().map(|&time| whole_day(Date::from_days(time)));
    Ok(Facts::new("AOD1B atmosphere and ocean")
        .covering(days)
        .with("epochs", times.len())
        .with("max_degree", degree))
}
