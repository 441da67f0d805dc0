//! The part of the Earth that a map shows, with its coastline and graticule.

use super::projection::Projection;
use crate::earth::coastline::{lake_shores, shores};
use crate::earth::grid::{Bounds, arc_km};
use crate::report::drawing::{Anchor, Colour, Drawing, MUTED, Point, RULE, Rect};
use crate::report::numbers::round_number;
use crate::report::ticks::{extent, multiples};

pub const GLOBE: Bounds = Bounds { south: -90.0, north: 90.0, west: -180.0, east: 180.0 };
/// A region that reaches farther than this from its centre is shown on the globe.
const WIDEST_REACH_KM: f64 = 7000.0;
const COAST: Colour = [58, 62, 66];
const GRATICULE: Colour = [176, 182, 188];
/// Room for the graticule's labels, in pixels.
const SIDE_MARGIN: f64 = 48.0;
const TOP: f64 = 30.0;

pub struct View {
    projection: Projection,
    pub frame: Rect,
    /// The projected point at the frame's top left.
    corner: Point,
    pixels_per_radius: f64,
}

/// The narrowest box around some points of latitude and longitude, with `margin_deg` to spare.
pub fn bounds_around(points: &[(f64, f64)], margin_deg: f64) -> Bounds {
    let mut lons: Vec<f64> = points.iter().map(|point| point.1.rem_euclid(360.0)).collect();
    lons.sort_unstable_by(f64::total_cmp);
    let Some(&first) = lons.first() else { return GLOBE };
    lons.push(first + 360.0);
    let widest = lons.windows(2).max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])));
    let gap = widest.expect("there are two longitudes");
    let lats = || points.iter().map(|point| point.0);
    Bounds {
        south: (lats().fold(90.0, f64::min) - margin_deg).max(-90.0),
        north: (lats().fold(-90.0, f64::max) + margin_deg).min(90.0),
        west: gap[1] - 360.0 - margin_deg,
        east: gap[0] + margin_deg,
    }
}

impl View {
    /// Fits `bounds` into a figure of the given width.
    pub fn new(bounds: Bounds, width: f64) -> Self {
        let along = |from: f64, to: f64| (0..=36).map(move |k| from + (to - from) * f64::from(k) / 36.0);
        let mesh = |bounds: Bounds| -> Vec<(f64, f64)> {
            let row = move |lat| along(bounds.west, bounds.east).map(move |lon| (lat, lon));
            along(bounds.south, bounds.north).flat_map(row).collect()
        };
        let centre = match bounds.centre() {
            (lat, _) if bounds.east - bounds.west > 240.0 && lat < 0.0 => (-90.0, 0.0),
            _ if bounds.east - bounds.west > 240.0 => (90.0, -45.0),
            centre => centre,
        };
        let is_regional = mesh(bounds).into_iter().all(|point| arc_km(point, centre) < WIDEST_REACH_KM);
        let (projection, bounds, margin) = match is_regional {
            true => (Projection::around(centre.0, centre.1), bounds, SIDE_MARGIN),
            false => (Projection::EqualEarth, GLOBE, 4.0),
        };
        let points: Vec<Point> =
            mesh(bounds).into_iter().map(|(lat, lon)| projection.project(lat, lon)).collect();
        let [(left, right), (bottom, top)] =
            [0, 1].map(|axis| extent(points.iter().map(|point| point[axis])));
        // A thin region gets some of its surroundings.
        let size = [(right - left).max(0.6 * (top - bottom)), (top - bottom).max(0.4 * (right - left))];
        let pixels_per_radius = ((width - 2.0 * margin) / size[0]).min((200.0 + 0.3 * width) / size[1]);
        let [across, down] = size.map(|length| length * pixels_per_radius);
        Self {
            projection,
            frame: Rect {
                left: 0.5 * (width - across),
                top: TOP,
                right: 0.5 * (width + across),
                bottom: TOP + down,
            },
            corner: [0.5 * (left + right - size[0]), 0.5 * (bottom + top + size[1])],
            pixels_per_radius,
        }
    }

    pub fn is_global(&self) -> bool {
        matches!(self.projection, Projection::EqualEarth)
    }

    pub fn place(&self, lat_deg: f64, lon_deg: f64) -> Point {
        let [x, y] = self.projection.project(lat_deg, lon_deg);
        [
            self.frame.left + self.pixels_per_radius * (x - self.corner[0]),
            self.frame.top + self.pixels_per_radius * (self.corner[1] - y),
        ]
    }

    /// The latitude and longitude under a point of the figure.
    pub fn locate(&self, [x, y]: Point) -> Option<(f64, f64)> {
        self.projection.invert([
            self.corner[0] + (x - self.frame.left) / self.pixels_per_radius,
            self.corner[1] - (y - self.frame.top) / self.pixels_per_radius,
        ])
    }

    /// Draws the graticule, the coastline and the map's edge.
    pub fn draw_lines(&self, drawing: &mut Drawing) {
        self.draw_graticule(drawing);
        let trace = |vertices: &[[f64; 2]]| {
            self.trace(vertices.iter().chain(vertices.first()).map(|&[lon, lat]| (lat, lon)))
        };
        let lakes = if self.is_global() { &[] } else { lake_shores() };
        let coast: Vec<_> = shores().iter().chain(lakes).flat_map(|shore| trace(&shore.vertices)).collect();
        if !self.is_global() {
            // A pale rim keeps the shore visible on the darkest colours.
            drawing.stroke(coast.clone(), RULE, 1.3);
        }
        drawing.stroke(coast, COAST, if self.frame.width() < 500.0 && self.is_global() { 0.4 } else { 0.6 });
        let edge = if self.is_global() {
            let side = |sign: f64| (-90..=90).map(move |lat| self.place(sign * f64::from(lat), sign * 180.0));
            side(1.0).chain(side(-1.0)).chain([self.place(-90.0, 180.0)]).collect()
        } else {
            self.frame.outline()
        };
        drawing.stroke(vec![edge], MUTED, 0.8);
    }

    fn draw_graticule(&self, drawing: &mut Drawing) {
        let pixels_per_degree = self.pixels_per_radius.to_radians();
        let step_for = |pixels_per_degree: f64| {
            let steps = [0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0];
            steps.into_iter().find(|step| step * pixels_per_degree > 62.0).unwrap_or(30.0)
        };
        let middle = [0.5 * (self.frame.left + self.frame.right), 0.5 * (self.frame.top + self.frame.bottom)];
        let centre_lat = self.locate(middle).map_or(0.0, |centre| centre.0);
        let lat_step = step_for(pixels_per_degree);
        let lon_step =
            if self.is_global() { 60.0 } else { step_for(pixels_per_degree * centre_lat.to_radians().cos()) };
        let mut lines = Vec::new();
        for lat in multiples(-89.9, 89.9, lat_step) {
            for line in self.trace(multiples(-180.0, 180.0, 0.5).map(|lon| (lat, lon))) {
                if let Some([x, y]) = self.end_on(&line, 0, self.frame.left) {
                    drawing.label([x - 4.0, y + 4.0], &degrees(lat, ['S', 'N']), Anchor::End, MUTED);
                }
                lines.push(line);
            }
        }
        for lon in multiples(-179.99, 180.0, lon_step) {
            for line in self.trace(multiples(-90.0, 90.0, 1.0).map(|lat| (lat, lon))) {
                if let Some([x, y]) = self.end_on(&line, 1, self.frame.bottom) {
                    drawing.label([x, y + 14.0], &degrees(lon, ['W', 'E']), Anchor::Middle, MUTED);
                }
                lines.push(line);
            }
        }
        drawing.stroke(lines, GRATICULE, 0.35);
    }

    /// The end of a line that meets an edge of a regional map.
    fn end_on(&self, line: &[Point], axis: usize, edge: f64) -> Option<Point> {
        let mut ends = line.first().into_iter().chain(line.last());
        ends.find(|end| !self.is_global() && (end[axis] - edge).abs() < 1e-6).copied()
    }

    /// The visible pieces of a line of latitudes and longitudes, without detail finer than a pixel.
    fn trace(&self, line: impl Iterator<Item = (f64, f64)>) -> Vec<Vec<Point>> {
        let mut pieces: Vec<Vec<Point>> = Vec::new();
        let mut last: Option<Point> = None;
        for to in line.map(|(lat, lon)| self.place(lat, lon)) {
            let from = *last.get_or_insert(to);
            let length = (to[0] - from[0]).hypot(to[1] - from[1]);
            if length < 0.8 {
                continue;
            }
            last = Some(to);
            // Only a step across the date line, or past the far side of the Earth, is this long.
            let is_jump = length > self.pixels_per_radius;
            let Some([start, end]) = clipped(from, to, self.frame).filter(|_| !is_jump) else { continue };
            match pieces.last_mut() {
                Some(piece) if piece.last() == Some(&start) => piece.push(end),
                _ => pieces.push(vec![start, end]),
            }
        }
        pieces
    }
}

/// The part of a segment inside `frame`, after Liang and Barsky.
fn clipped(from: Point, to: Point, frame: Rect) -> Option<[Point; 2]> {
    let (mut enters, mut leaves) = (0f64, 1f64);
    for (axis, edges) in [[frame.left, frame.right], [frame.top, frame.bottom]].into_iter().enumerate() {
        let [a, b] = edges.map(|edge| (edge - from[axis]) / (to[axis] - from[axis]));
        (enters, leaves) = (enters.max(a.min(b)), leaves.min(a.max(b)));
    }
    let at = |share: f64| [0, 1].map(|axis| (1.0 - share) * from[axis] + share * to[axis]);
    (enters < leaves).then(|| [at(enters), at(leaves)])
}

fn degrees(angle: f64, [negative, positive]: [char; 2]) -> String {
    let size = round_number(angle.abs());
    match size.as_str() {
        "0" | "180" => format!("{size}°"),
        _ => format!("{size}°{}", if angle < 0.0 { negative } else { positive }),
    }
}
