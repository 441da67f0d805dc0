//! A figure as a list of shapes, which is written as SVG for the page and rendered from that as PNG.

mod png_file;
mod render;
mod svg;

use std::sync::LazyLock;

use ab_glyph::{Font, FontRef};

pub use svg::escaped;

/// In pixels of the page, from the top left.
pub type Point = [f64; 2];
pub type Colour = [u8; 3];

pub const INK: Colour = [34, 40, 46];
pub const MUTED: Colour = [96, 106, 116];
pub const RULE: Colour = [222, 226, 230];

pub const FULL_WIDTH: f64 = 900.0;
/// Two such figures sit side by side.
pub const HALF_WIDTH: f64 = 440.0;
pub const LABEL_SIZE: f64 = 11.5;
const TITLE_SIZE: f64 = 14.5;

/// Labels are measured in this font when a figure is laid out.
static FONT: LazyLock<FontRef<'static>> =
    LazyLock::new(|| FontRef::try_from_slice(dejavu::sans::regular()).expect("the built-in font is sound"));

/// What a page can show.
pub trait Figure {
    fn draw(&self) -> Drawing;
}

#[derive(Clone, Copy, Debug)]
pub struct Rect {
    pub left: f64,
    pub top: f64,
    pub right: f64,
    pub bottom: f64,
}

impl Rect {
    pub fn width(&self) -> f64 {
        self.right - self.left
    }

    pub fn height(&self) -> f64 {
        self.bottom - self.top
    }

    pub fn contains(&self, [x, y]: Point) -> bool {
        (self.left..=self.right).contains(&x) && (self.top..=self.bottom).contains(&y)
    }

    /// The corners, with the first repeated.
    pub fn outline(&self) -> Vec<Point> {
        let Self { left, top, right, bottom } = *self;
        vec![[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]
    }
}

/// Which part of a text lies at its point, which is on the baseline.
#[derive(Clone, Copy, PartialEq)]
pub enum Anchor {
    Start,
    Middle,
    End,
    /// The middle of a text that reads upwards.
    Upwards,
}

/// Pixels by rows from the top, as indices into a palette whose first entry is transparent.
pub struct Image {
    pub area: Rect,
    pub columns: usize,
    pub pixels: Vec<u8>,
    pub palette: Vec<Colour>,
}

pub enum Shape {
    Fill { polygon: Vec<Point>, colour: Colour, opacity: f64 },
    Stroke { lines: Vec<Vec<Point>>, colour: Colour, width: f64 },
    Dots { centres: Vec<Point>, colour: Colour, radius: f64 },
    Text { at: Point, text: String, anchor: Anchor, size: f64, colour: Colour },
    Image(Image),
}

pub struct Drawing {
    pub title: String,
    pub width: f64,
    pub height: f64,
    pub shapes: Vec<Shape>,
}

impl Drawing {
    /// Starts with the title, which takes the top 28 pixels.
    pub fn new(title: &str, width: f64, height: f64) -> Self {
        let text = shortened(title, TITLE_SIZE, width - 8.0);
        let at = [0.5 * width, 18.0];
        let shapes = vec![Shape::Text { at, text, anchor: Anchor::Middle, size: TITLE_SIZE, colour: INK }];
        Self { title: title.into(), width, height, shapes }
    }

    pub fn fill(&mut self, polygon: Vec<Point>, colour: Colour) {
        self.shapes.push(Shape::Fill { polygon, colour, opacity: 1.0 });
    }

    pub fn stroke(&mut self, lines: Vec<Vec<Point>>, colour: Colour, width: f64) {
        self.shapes.push(Shape::Stroke { lines, colour, width });
    }

    pub fn dots(&mut self, centres: Vec<Point>, colour: Colour, radius: f64) {
        self.shapes.push(Shape::Dots { centres, colour, radius });
    }

    pub fn label(&mut self, at: Point, text: &str, anchor: Anchor, colour: Colour) {
        self.shapes.push(Shape::Text { at, text: text.into(), anchor, size: LABEL_SIZE, colour });
    }
}

/// The width in pixels of `text`, where `size` is the pixels to an em, as in SVG.
pub fn text_width(text: &str, size: f64) -> f64 {
    let advances = text.chars().map(|letter| f64::from(FONT.h_advance_unscaled(FONT.glyph_id(letter))));
    advances.sum::<f64>() * size / f64::from(FONT.units_per_em().unwrap_or(2048.0))
}

/// `text` on one line, cut with an ellipsis if it is wider than `room`.
pub fn shortened(text: &str, size: f64, room: f64) -> String {
    let mut text: String = text.chars().take(200).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text_width(&text, size) <= room {
        return text;
    }
    while text_width(&text, size) + size > room && text.pop().is_some() {}
    text + "…"
}
