//! Cells and points on a map, with a coastline and a colour bar.

mod colours;
mod projection;
mod slider;
mod view;

use std::collections::HashMap;

use colours::Classes;
pub use colours::Scale;
pub use slider::Slider;
use view::{GLOBE, View, bounds_around};

use super::drawing::{Colour, Drawing, FULL_WIDTH, Figure, HALF_WIDTH, INK, Image, Shape};
use crate::earth::coastline::Land;
use crate::earth::grid::{Bounds, Grid};
use crate::earth::surface::Surface;
use crate::formats::cf_grid::GridAxes;

/// Pixels of a map's image to one of the page.
const SHARPNESS: f64 = 1.5;
/// What shows where there is no value: off the map, sea and land. The classes' colours follow.
const BACKDROP: [Colour; 3] = [[255, 255, 255], [236, 240, 244], [214, 212, 206]];

/// A division of some of the Earth into numbered cells.
pub trait Cells {
    fn cell_at(&self, lat_deg: f64, lon_deg: f64) -> Option<usize>;
    /// The box that a map of `values` should show; all cells count if there are none.
    fn bounds_to_show(&self, values: &[f64]) -> Bounds;
}

impl Cells for Grid {
    fn cell_at(&self, lat_deg: f64, lon_deg: f64) -> Option<usize> {
        Some(self.locate(lat_deg, lon_deg))
    }

    fn bounds_to_show(&self, _: &[f64]) -> Bounds {
        GLOBE
    }
}

impl Cells for GridAxes {
    fn cell_at(&self, lat_deg: f64, lon_deg: f64) -> Option<usize> {
        GridAxes::cell_at(self, lat_deg, lon_deg)
    }

    fn bounds_to_show(&self, values: &[f64]) -> Bounds {
        let is_blank = values.iter().all(|value| value.is_nan());
        let shown = (0..self.cells())
            .filter(|&cell| is_blank || values.get(cell).is_some_and(|value| !value.is_nan()));
        let [west, east] = self.lon.edges[0];
        bounds_around(&shown.map(|cell| self.centre(cell)).collect::<Vec<_>>(), (east - west).max(0.25))
    }
}

/// A map whose cells and points share one colour bar. A missing value is NaN.
pub struct Map<'a> {
    title: String,
    unit: String,
    cells: Option<&'a dyn Cells>,
    values: Vec<f64>,
    points: Vec<(f64, f64, f64)>,
    scale: Scale,
    limits: Option<(f64, f64)>,
    bounds: Option<Bounds>,
    width: f64,
}

/// What lies under each pixel of a map's image.
struct Pixels {
    columns: usize,
    /// An index into `BACKDROP`, and the cell.
    under: Vec<(u8, Option<u32>)>,
}

impl<'a> Map<'a> {
    pub fn new(title: &str, unit: &str) -> Self {
        Self {
            title: title.into(),
            unit: unit.into(),
            cells: None,
            values: Vec::new(),
            points: Vec::new(),
            scale: Scale::Diverging,
            limits: None,
            bounds: None,
            width: FULL_WIDTH,
        }
    }

    pub fn cells(self, cells: &'a dyn Cells, values: &[f64]) -> Self {
        Self { cells: Some(cells), values: values.into(), ..self }
    }

    /// Each is a latitude, a longitude and a value.
    pub fn points(self, points: &[(f64, f64, f64)]) -> Self {
        let usable = points.iter().filter(|(lat, lon, value)| lat.abs() <= 90.0 && (lon + value).is_finite());
        Self { points: usable.copied().collect(), ..self }
    }

    pub fn scale(self, scale: Scale) -> Self {
        Self { scale, ..self }
    }

    /// Fixes the range of the colour bar, as for maps that are to be compared.
    pub fn limits(self, low: f64, high: f64) -> Self {
        Self { limits: Some((low, high)), ..self }
    }

    /// Shows this box, and not the one that fits the data.
    pub fn view(self, bounds: Bounds) -> Self {
        Self { bounds: Some(bounds), ..self }
    }

    /// Half the width of the page.
    pub fn small(self) -> Self {
        Self { width: HALF_WIDTH, ..self }
    }

    fn fitted_view(&self) -> View {
        let of_points =
            || bounds_around(&self.points.iter().map(|point| (point.0, point.1)).collect::<Vec<_>>(), 3.0);
        let of_cells = || self.cells.map(|cells| cells.bounds_to_show(&self.values));
        View::new(self.bounds.or_else(of_cells).unwrap_or_else(of_points), self.width)
    }

    fn pixels(&self, view: &View) -> Pixels {
        const PARALLELS_PER_DEGREE: f64 = 50.0;
        let frame = view.frame;
        let [columns, rows] =
            [frame.width(), frame.height()].map(|length| (SHARPNESS * length).ceil() as usize);
        let mut parallels = HashMap::new();
        let under = |pixel: usize| {
            let x = frame.left + frame.width() * ((pixel % columns) as f64 + 0.5) / columns as f64;
            let y = frame.top + frame.height() * ((pixel / columns) as f64 + 0.5) / rows as f64;
            let Some((lat, lon)) = view.locate([x, y]) else { return (0, None) };
            let parallel = (lat * PARALLELS_PER_DEGREE).floor();
            let land = parallels
                .entry(parallel as i32)
                .or_insert_with(|| Land.arcs((parallel + 0.5) / PARALLELS_PER_DEGREE));
            let cell = self.cells.and_then(|cells| cells.cell_at(lat, lon));
            (1 + u8::from(land.contains(lon)), cell.map(|cell| cell as u32))
        };
        Pixels { columns, under: (0..rows * columns).map(under).collect() }
    }

    fn draw_with(&self, view: &View, pixels: &Pixels, classes: &Classes) -> Drawing {
        let bar_top = view.frame.bottom + if view.is_global() { 10.0 } else { 26.0 };
        let mut drawing = Drawing::new(&self.title, self.width, bar_top + 50.0);
        let colour = |&(backdrop, cell): &(u8, Option<u32>)| {
            cell.and_then(|cell| palette_index(classes, *self.values.get(cell as usize)?)).unwrap_or(backdrop)
        };
        drawing.shapes.push(Shape::Image(Image {
            area: view.frame,
            columns: pixels.columns,
            pixels: pixels.under.iter().map(colour).collect(),
            palette: palette(classes),
        }));
        view.draw_lines(&mut drawing);
        let radius =
            (0.25 * self.width / (self.points.len() as f64).sqrt()).clamp(2.0, 2.0 + self.width / 450.0);
        for &(lat, lon, value) in &self.points {
            let centre = view.place(lat, lon);
            if let Some(class) = classes.of(value).filter(|_| view.frame.contains(centre)) {
                drawing.dots(vec![centre], INK, radius + 0.6);
                drawing.dots(vec![centre], classes.colours[class], radius);
            }
        }
        classes.draw_bar(&mut drawing, bar_top, &self.unit);
        drawing
    }
}

impl Figure for Map<'_> {
    fn draw(&self) -> Drawing {
        let view = self.fitted_view();
        let pixels = self.pixels(&view);
        let in_cells =
            pixels.visible_cells().into_iter().filter_map(|cell| self.values.get(cell as usize).copied());
        let at_points = self.points.iter().filter(|point| view.frame.contains(view.place(point.0, point.1)));
        let classes = Classes::new(self.scale, self.limits, in_cells.chain(at_points.map(|point| point.2)));
        self.draw_with(&view, &pixels, &classes)
    }
}

impl Pixels {
    /// The cells that lie under some pixel, in rising order.
    fn visible_cells(&self) -> Vec<u32> {
        let mut cells: Vec<u32> = self.under.iter().filter_map(|pixel| pixel.1).collect();
        cells.dedup();
        cells.sort_unstable();
        cells.dedup();
        cells
    }
}

fn palette(classes: &Classes) -> Vec<Colour> {
    [&BACKDROP[..], &classes.colours].concat()
}

fn palette_index(classes: &Classes, value: f64) -> Option<u8> {
    classes.of(value).map(|class| (BACKDROP.len() + class) as u8)
}
