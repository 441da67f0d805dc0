//! JPL's planetary ephemerides as SPK files, such as de440s.bsp.

use std::path::{Path, PathBuf};

use anise::naif::SPK;
use anise::naif::daf::NAIFSummaryRecord;
use anise::prelude::{Almanac, Frame};
use hifitime::Epoch;
use nalgebra::Vector3;

use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::text::{non_data, read_bytes};
use crate::orbit::ephemeris::{BODIES, BODY_COUNT, Ephemeris, Positions};
use crate::orbit::time_scales::J2000_DAYS;

const EARTH: i32 = 399;
const EARTH_MOON_BARYCENTRE: i32 = 3;

pub fn is_start(start: &[u8]) -> bool {
    start.starts_with(b"DAF/SPK")
}

pub struct SpkEphemeris {
    path: PathBuf,
    almanac: Almanac,
    /// The time in which the file has every body.
    pub span: Span,
}

impl SpkEphemeris {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = read_bytes(path)?;
        if !is_start(&bytes) {
            let head = String::from_utf8_lossy(&bytes[..bytes.len().min(256)]).into_owned();
            let expected = "is not an SPK ephemeris, such as JPL's de440s.bsp";
            return Err(Error::in_file(path, non_data(&head).unwrap_or(expected)));
        }
        let words = bytes.len() / size_of::<f64>();
        let spk = SPK::parse(bytes)
            .map_err(|cause| Error::in_file(path, format!("is cut off or damaged ({cause})")))?;
        let almanac = Almanac::from_spk(spk);
        let mut span = Span::between(None, None);
        let earth =
            [("the Earth", EARTH), ("the barycentre of the Earth and the Moon", EARTH_MOON_BARYCENTRE)];
        for (name, number) in BODIES.iter().map(|body| (body.name, body.number)).chain(earth) {
            let segments = almanac.spk_summaries(number).unwrap_or_default();
            if segments.iter().any(|segment| segment.end_index() > words) {
                return Err(Error::in_file(path, "is cut off; download it again"));
            }
            let days = |seconds: f64| seconds / SECONDS_PER_DAY + J2000_DAYS;
            let spans = segments
                .iter()
                .map(|one| Span::new(days(one.start_epoch_et_s()), days(one.end_epoch_et_s())));
            let own = Span::covering(spans).ok_or_else(|| {
                Error::in_file(path, format!("lacks {name}; give a planetary ephemeris, such as de440s.bsp"))
            })?;
            span = Span::new(span.start.max(own.start), span.end.min(own.end));
        }
        Ok(Self { path: path.to_owned(), almanac, span })
    }
}

impl Ephemeris for SpkEphemeris {
    fn positions(&self, time: f64) -> Result<Positions> {
        let days = time + J2000_DAYS;
        if !self.span.contains(days) {
            let fault = if days < self.span.start { "starts too late" } else { "ends too early" };
            let message =
                format!("the ephemeris {fault} for {}: it runs from {}", Date::from_days(days), self.span);
            return Err(Error::in_file(&self.path, message));
        }
        // The file's time stays within 2 ms of Terrestrial Time, in which the Moon moves by 2 m.
        let (epoch, earth) = (Epoch::from_et_seconds(time * SECONDS_PER_DAY), Frame::from_ephem_j2000(EARTH));
        let mut positions = [Vector3::zeros(); BODY_COUNT];
        for (position, body) in positions.iter_mut().zip(&BODIES) {
            let damaged =
                |cause: String| Error::in_file(&self.path, format!("cannot place {}: {cause}", body.name));
            let state = self.almanac.translate_geometric(Frame::from_ephem_j2000(body.number), earth, epoch);
            let km = state.map_err(|cause| damaged(cause.to_string()))?.radius_km;
            *position = Vector3::new(km[0], km[1], km[2]) * 1000.0;
            // Every body lies between the Moon's perigee and the far side of Saturn's orbit.
            if !(3.5e8..1.7e12).contains(&position.norm()) {
                return Err(damaged("the file is damaged".to_owned()));
            }
        }
        Ok(positions)
    }
}
