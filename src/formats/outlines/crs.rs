//! Coordinate reference systems, and the way from a map projection to degrees.
//!
//! Datums are not shifted. They differ by a few hundred metres at most, which no map of mass resolves.

use proj4rs::proj::Proj;

use crate::earth::grid::unit_vector;
use crate::formats::text::quoted;

/// An edge is halved until it strays from its line in the projection by less than this angle, which is 2 m.
const STRAY_RAD: f64 = 3e-7;
/// A longer edge is always halved, since one that is bent like an S does not stray at its middle.
const LONGEST_EDGE_RAD: f64 = 0.02;
const MOST_HALVINGS: u32 = 24;
const MOST_VERTICES: usize = 20_000_000;
/// The parser of WKT recurses, and no real definition has a third as many brackets.
const MOST_BRACKETS: usize = 300;
const WEB_MERCATOR: u32 = 3857;
const REMEDY: &str = "convert it to degrees with `ogr2ogr -t_srs EPSG:4326`";

pub(super) enum Crs {
    /// Longitude and latitude in degrees, by the file's word or by its format's.
    Degrees,
    /// The file does not say.
    Unstated,
    /// The file names a system that we have no definition of.
    Unknown(String),
    Projected(Box<Projection>),
}

pub(super) struct Projection {
    source: Proj,
    degrees: Proj,
    /// What a coordinate is multiplied by first: angles go in as radians.
    scale: f64,
}

impl Crs {
    /// Reads well-known text, in OGC's versions 1 and 2 or in ESRI's dialect.
    pub fn from_wkt(wkt: &str) -> Result<Self, String> {
        let (wkt, folded) = (wkt.trim(), wkt.trim().to_lowercase().replace(['-', ' '], "_"));
        let has = |words: &[&str]| words.iter().any(|word| folded.contains(word));
        let name = quoted(wkt.split('"').nth(1).unwrap_or(wkt));
        if wkt.starts_with('+') {
            return Self::from_proj(wkt, 1.0);
        }
        // Version 1 has no words for this projection, and describes it as Mercator's on the ellipsoid.
        if has(&["pseudo_mercator", "mercator_auxiliary_sphere"]) && has(&["wgs_84", "wgs_1984"]) {
            return Self::from_epsg(WEB_MERCATOR);
        }
        let is_projected = has(&["projcs", "projcrs", "projectedcrs"]);
        let definition = (wkt.matches(['[', '(']).count() <= MOST_BRACKETS)
            .then(|| proj4wkt::wkt_to_projstring(wkt).ok())
            .flatten();
        match definition {
            Some(definition) => Self::from_proj(&definition, if has(&["unit[\"grad"]) { 0.9 } else { 1.0 })
                .map_err(|_| format!("is in the map projection {name}, which cannot be inverted; {REMEDY}")),
            None if is_projected => {
                Err(format!("is in the map projection {name}, which is unknown; {REMEDY}"))
            }
            None if has(&["local_cs", "engcrs"]) && !has(&["undefined", "unknown"]) => {
                Err(format!("is in the local coordinates {name}, which have no place on the globe"))
            }
            None if has(&["geogcs", "geogcrs"]) => Ok(Self::Degrees),
            None => Ok(Self::Unstated),
        }
    }

    /// Reads a name such as `EPSG:3031` or `urn:ogc:def:crs:EPSG::3031`.
    pub fn from_name(name: &str) -> Result<Self, String> {
        let code = name.rsplit([':', '/', '#']).next().and_then(|code| code.trim().parse().ok());
        match code.filter(|_| name.to_uppercase().contains("EPSG")) {
            _ if name.contains('[') || name.starts_with('+') => Self::from_wkt(name),
            Some(code) => Self::from_epsg(code),
            None if name.to_uppercase().contains("CRS8") => Ok(Self::Degrees),
            None => Ok(Self::Unknown(quoted(name))),
        }
    }

    /// Knows the systems of the polar data centres, UTM, and the usual equal-area maps of continents.
    pub fn from_epsg(code: u32) -> Result<Self, String> {
        let polar = |true_lat: i32, lon: i32| {
            format!("stere +lat_0={} +lat_ts={true_lat} +lon_0={lon}", 90 * true_lat.signum())
        };
        let albers = |[first, second, lat, lon]: [f64; 4]| {
            format!("aea +lat_1={first} +lat_2={second} +lat_0={lat} +lon_0={lon}")
        };
        let definition = match code {
            4148 | 4167 | 4258 | 4267 | 4269 | 4283 | 4326 | 4490 | 4617 | 4674 | 4979 | 7844 => {
                return Ok(Self::Degrees);
            }
            WEB_MERCATOR | 900_913 => return Self::from_proj("+proj=merc +R=6378137", 1.0),
            3031 => polar(-71, 0),
            3032 => polar(-71, 70) + " +x_0=6000000 +y_0=6000000",
            3413 => polar(70, -45),
            3976 => polar(-70, 0),
            3995 => polar(71, 0),
            3996 => polar(75, 0),
            6931 => "laea +lat_0=90".into(),
            6932 => "laea +lat_0=-90".into(),
            6933 => "cea +lat_ts=30".into(),
            3035 => "laea +lat_0=52 +lon_0=10 +x_0=4321000 +y_0=3210000".into(),
            3338 => albers([55.0, 65.0, 50.0, -154.0]),
            3577 => albers([-18.0, -36.0, 0.0, 132.0]),
            5070 => albers([29.5, 45.5, 23.0, -96.0]),
            25828..=25838 | 26901..=26923 | 32601..=32660 => format!("utm +zone={}", code % 100),
            32701..=32760 => format!("utm +south +zone={}", code % 100),
            _ => return Ok(Self::Unknown(format!("EPSG:{code}"))),
        };
        Self::from_proj(&format!("+proj={definition} +ellps=WGS84"), 1.0)
    }

    /// `degrees_per_unit` applies to a system of longitude and latitude.
    fn from_proj(definition: &str, degrees_per_unit: f64) -> Result<Self, String> {
        let fault = || format!("is in the map projection {}, which is unknown; {REMEDY}", quoted(definition));
        let is_datum_shift = |word: &&str| word.starts_with("+towgs84") || word.starts_with("+nadgrids");
        let words: Vec<&str> = definition.split_whitespace().filter(|word| !is_datum_shift(word)).collect();
        let source = Proj::from_proj_string(&words.join(" ")).map_err(|_| fault())?;
        if source.is_latlong() && source.from_greenwich() == 0.0 && degrees_per_unit == 1.0 {
            return Ok(Self::Degrees);
        }
        if source.is_geocent() || !(source.is_latlong() || source.has_inverse()) {
            return Err(fault());
        }
        let degrees = Proj::from_proj_string("+proj=longlat +ellps=WGS84").map_err(|_| fault())?;
        let scale = if source.is_latlong() { degrees_per_unit.to_radians() } else { 1.0 };
        Ok(Self::Projected(Box::new(Projection { source, degrees, scale })))
    }
}

/// A point in the projection, and in degrees.
type Located = ([f64; 2], [f64; 2]);

impl Projection {
    /// Whether a coordinate counts metres or feet, so that one below 360 lies beside the origin.
    pub fn has_short_unit(&self) -> bool {
        !self.source.is_latlong() && self.source.to_meter() <= 1.0
    }

    /// The ring in degrees, with enough vertices that its edges keep their course in the projection.
    pub fn ring_in_degrees(&self, ring: &[[f64; 2]]) -> Result<Vec<[f64; 2]>, String> {
        let Some(&last) = ring.last() else { return Ok(Vec::new()) };
        let (mut from, mut vertices) = (self.locate(last)?, Vec::with_capacity(ring.len()));
        for &point in ring {
            let to = self.locate(point)?;
            self.follow_edge(from, to, MOST_HALVINGS, &mut vertices)?;
            from = to;
        }
        Ok(vertices)
    }

    fn locate(&self, [x, y]: [f64; 2]) -> Result<Located, String> {
        let mut point = (self.scale * x, self.scale * y, 0.0);
        match proj4rs::transform::transform(&self.source, &self.degrees, &mut point) {
            Ok(()) if point.0.is_finite() && point.1.is_finite() => {
                Ok(([x, y], [point.0.to_degrees(), point.1.to_degrees()]))
            }
            _ => Err(format!("has the point {x}, {y}, which lies outside its map projection")),
        }
    }

    /// Adds the vertices after `from`, up to and including `to`.
    fn follow_edge(
        &self,
        from: Located,
        to: Located,
        halvings: u32,
        vertices: &mut Vec<[f64; 2]>,
    ) -> Result<(), String> {
        if vertices.len() > MOST_VERTICES {
            return Err(format!("needs over {MOST_VERTICES} vertices to follow its edges; simplify it"));
        }
        let middle = self.locate([0, 1].map(|axis| from.0[axis].midpoint(to.0[axis])))?;
        let eastward = (to.1[0] - from.1[0] + 180.0).rem_euclid(360.0) - 180.0;
        let straight = [from.1[0] + 0.5 * eastward, from.1[1].midpoint(to.1[1])];
        let chord = |a: [f64; 2], b: [f64; 2]| (unit_vector(a[1], a[0]) - unit_vector(b[1], b[0])).norm();
        if halvings > 0 && (chord(middle.1, straight) > STRAY_RAD || chord(from.1, to.1) > LONGEST_EDGE_RAD) {
            self.follow_edge(from, middle, halvings - 1, vertices)?;
            return self.follow_edge(middle, to, halvings - 1, vertices);
        }
        vertices.push(to.1);
        Ok(())
    }
}
