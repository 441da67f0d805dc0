//! Named values as horizontal bars.

use super::drawing::{
    Anchor, Drawing, FULL_WIDTH, Figure, INK, LABEL_SIZE, MUTED, Rect, shortened, text_width,
};
use super::numbers::number;
use super::plot::COLOURS;
use super::ticks::extent;

const ROW: f64 = 21.0;

pub struct Bars {
    title: String,
    unit: String,
    bars: Vec<(String, f64)>,
}

impl Bars {
    pub fn new(title: &str, unit: &str, bars: Vec<(String, f64)>) -> Self {
        Self { title: title.into(), unit: unit.into(), bars }
    }
}

impl Figure for Bars {
    fn draw(&self) -> Drawing {
        let mut drawing = Drawing::new(&self.title, FULL_WIDTH, 38.0 + ROW * self.bars.len() as f64);
        let names: Vec<String> = self.bars.iter().map(|bar| shortened(&bar.0, LABEL_SIZE, 300.0)).collect();
        let left = 20.0 + names.iter().map(|name| text_width(name, LABEL_SIZE)).fold(0.0, f64::max);
        let right = FULL_WIDTH - 70.0 - text_width(&self.unit, LABEL_SIZE);
        let (low, high) = extent(self.bars.iter().map(|bar| bar.1).chain([0.0]));
        let across = |value: f64| left + (right - left) * ((value - low) / (high - low)).clamp(0.0, 1.0);
        for (row, (name, &(_, value))) in names.iter().zip(&self.bars).enumerate() {
            let (top, length) = (32.0 + ROW * row as f64, if value.is_finite() { value } else { 0.0 });
            let bar = Rect {
                left: across(length.min(0.0)),
                top,
                right: across(length.max(0.0)),
                bottom: top + 15.0,
            };
            drawing.fill(bar.outline(), COLOURS[usize::from(value < 0.0)]);
            drawing.label([left - 8.0, top + 12.0], name, Anchor::End, INK);
            let amount = format!("{} {}", number(value), self.unit);
            drawing.label([bar.right + 6.0, top + 12.0], &amount, Anchor::Start, MUTED);
        }
        drawing
    }
}
