//! Where a series is wanted.

use std::path::Path;

use crate::earth::outline::{Boundary, Outline};
use crate::earth::regions::BuiltinRegion;
use crate::earth::surface::Surface;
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

    /// A name, a box, every outline of `FILE`, or the one of `FILE#NAME`. A built-in name wins over a file's.
    pub fn select(selector: &str, options: outlines::Options) -> Result<Vec<Self>> {
        if let Some(edges) = selector.strip_prefix("box:") {
            let outline = box_outline(edges).map_err(|problem| Error::at_key(&quoted(selector), problem))?;
            return Ok(vec![Self { shape: Shape::Outline(outline), ..Self::named(selector) }]);
        }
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

    /// What the place covers; `None` for a point.
    pub(super) fn surface(&self) -> Result<Option<Box<dyn Surface + Sync>>> {
        Ok(match &self.shape {
            Shape::Named => Some(Box::new(self.builtin()?)),
            Shape::Outline(outline) => Some(Box::new(outline.clone())),
            Shape::Point { .. } => None,
        })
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

/// Reads `SOUTH,NORTH,WEST,EAST` in degrees. The box runs eastwards from its west edge, however far that is.
fn box_outline(edges: &str) -> Result<Outline, &'static str> {
    let [Some(south), Some(north), Some(west), Some(east)] =
        edges.split(',').map(parse_number).collect::<Vec<_>>()[..]
    else {
        return Err("expected box:SOUTH,NORTH,WEST,EAST in degrees, such as box:24,32,70,80");
    };
    if !(south.abs() <= 90.0 && north.abs() <= 90.0 && west.abs() <= 360.0 && east.abs() <= 360.0) {
        return Err("the box is off the globe: give SOUTH,NORTH,WEST,EAST in degrees, latitudes first");
    }
    let width = if east < west { (east - west).rem_euclid(360.0) } else { east - west };
    if south >= north || width == 0.0 || width > 360.0 {
        return Err("SOUTH must be less than NORTH, and EAST must lie up to 360° east of WEST");
    }
    // An edge takes the shorter way round, so the box is made of three that are each under 180° wide.
    let meridian = |third: u8| west + width * f64::from(third) / 3.0;
    let part = |third: u8| {
        let (west, east) = (meridian(third), meridian(third + 1));
        Boundary {
            vertices: vec![[west, south], [east, south], [east, north], [west, north]],
            is_hole: false,
        }
    };
    Ok(Outline::new(&[0, 1, 2].map(part)))
}
