//! Where a series is wanted.

use std::path::Path;

use crate::earth::outline::Outline;
use crate::earth::regions::BuiltinRegion;
use crate::error::{Error, Result};
use crate::formats::outlines;
use crate::formats::text::{parse_number, quoted};

#[derive(Clone)]
pub struct Place {
    pub name: String,
    pub shape: Shape,
}

#[derive(Clone)]
pub enum Shape {
    /// A built-in region, or a region or site that the result names.
    Named,
    Outline(Outline),
    Point {
        lat_deg: f64,
        lon_deg: f64,
    },
}

impl Place {
    pub fn named(name: &str) -> Self {
        Self { name: name.into(), shape: Shape::Named }
    }

    /// A name, every outline of `FILE`, or the one of `FILE#NAME`. A built-in name wins over a file's.
    pub fn select(selector: &str, options: outlines::Options) -> Result<Vec<Self>> {
        match outlines::split_selector(selector).filter(|_| BuiltinRegion::named(selector).is_none()) {
            Some((path, feature)) => Ok(outlines::read_with(&path, feature, options)?
                .into_iter()
                .map(|named| Self { shape: Shape::Outline(named.outline), ..Self::named(&named.name) })
                .collect()),
            None => Ok(vec![Self::named(selector)]),
        }
    }

    /// Reads `LAT,LON` in degrees.
    pub fn point(text: &str) -> Result<Self, String> {
        match text.split(',').map(parse_number).collect::<Vec<_>>()[..] {
            [Some(lat_deg), Some(lon_deg)] if lat_deg.abs() <= 90.0 && lon_deg.abs() <= 360.0 => {
                let (north, east) =
                    (if lat_deg < 0.0 { 'S' } else { 'N' }, if lon_deg < 0.0 { 'W' } else { 'E' });
                let name = format!("{}{north} {}{east}", lat_deg.abs(), lon_deg.abs());
                Ok(Self { shape: Shape::Point { lat_deg, lon_deg }, ..Self::named(&name) })
            }
            [Some(_), Some(_)] => Err("the point is off the globe: give degrees, latitude first".into()),
            _ => Err("expected a latitude and a longitude, such as -3.1,-60".into()),
        }
    }

    /// The built-in region of this name.
    pub fn builtin(&self) -> Result<BuiltinRegion> {
        BuiltinRegion::named(&self.name).ok_or_else(|| self.unknown(&[]))
    }

    /// `own_names` are those that the result knows besides the built-in ones.
    pub(super) fn unknown(&self, own_names: &[String]) -> Error {
        if self.name.contains(['.', '/']) {
            return Error::in_file(
                Path::new(&self.name),
                "there is no such outline file, and no region of that name",
            );
        }
        let own = own_names.iter().map(String::as_str).filter(|name| BuiltinRegion::named(name).is_none());
        let names: Vec<String> =
            own.take(40).map(quoted).chain(BuiltinRegion::names().map(String::from)).collect();
        Error::input(format!(
            "{} is neither a file nor a region; the regions are {}",
            quoted(&self.name),
            names.join(", ")
        ))
    }
}
