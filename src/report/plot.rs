//! Lines, error bands and dots on two axes.

use super::drawing::{
    Anchor, Colour, Drawing, FULL_WIDTH, Figure, HALF_WIDTH, INK, LABEL_SIZE, MUTED, Point, RULE, Rect,
    Shape, shortened, text_width,
};
use super::ticks::{self, Tick, extent};

/// After Okabe and Ito, so that colour-blind readers can tell them apart.
pub(super) const COLOURS: [Colour; 8] = [
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [60, 60, 60],
    [140, 110, 60],
];
const LEGEND_ROW: f64 = 17.0;
const SWATCH: f64 = 18.0;
/// The height of the strip of hanging bars.
const STRIP: f64 = 64.0;

/// A NaN leaves a gap, and a curve with an empty label stays out of the legend.
pub struct Plot {
    title: String,
    /// `None` if the horizontal axis shows dates.
    x_label: Option<String>,
    y_label: String,
    curves: Vec<Curve>,
    is_logarithmic: bool,
    /// The curves then hold the logarithms of x.
    has_log_x: bool,
    floor: f64,
    /// A label, and bars that hang from the top of a strip above the frame.
    hanging: Option<(String, Vec<Point>)>,
    /// A range of x, with its label.
    shaded: Option<([f64; 2], String)>,
    width: f64,
}

struct Curve {
    label: String,
    /// x, y and the half-width of the band.
    samples: Vec<[f64; 3]>,
    style: Style,
    colour: Colour,
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Line,
    Dots,
}

impl Plot {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self { x_label: Some(x_label.into()), ..Self::over_time(title, y_label) }
    }

    /// x is in days since 2002-01-01.
    pub fn over_time(title: &str, y_label: &str) -> Self {
        Self {
            title: title.into(),
            x_label: None,
            y_label: y_label.into(),
            curves: Vec::new(),
            is_logarithmic: false,
            has_log_x: false,
            floor: f64::NEG_INFINITY,
            hanging: None,
            shaded: None,
            width: FULL_WIDTH,
        }
    }

    pub fn line(self, label: &str, x: &[f64], y: &[f64]) -> Self {
        self.band(label, x, y, &[])
    }

    /// A line within a band of ± `sigma`, which may be empty.
    pub fn band(self, label: &str, x: &[f64], y: &[f64], sigma: &[f64]) -> Self {
        self.with_curve(label, x, y, sigma, Style::Line)
    }

    pub fn dots(self, label: &str, x: &[f64], y: &[f64]) -> Self {
        self.with_curve(label, x, y, &[], Style::Dots)
    }

    pub fn log_y(self) -> Self {
        Self { is_logarithmic: true, ..self }
    }

    /// Smaller values and edges of bands are drawn at `floor`, so that a logarithmic axis can show a flow of 0.
    pub fn never_below(self, floor: f64) -> Self {
        Self { floor, ..self }
    }

    /// Draws the last curve in black, as suits observations.
    pub fn in_ink(mut self) -> Self {
        self.curves.last_mut().into_iter().for_each(|curve| curve.colour = INK);
        self
    }

    /// Bars that hang above the frame on an axis of their own, as rain does over a hydrograph.
    pub fn hanging_bars(self, label: &str, x: &[f64], y: &[f64]) -> Self {
        Self { hanging: Some((label.into(), x.iter().zip(y).map(|(&x, &y)| [x, y]).collect())), ..self }
    }

    pub fn shaded(self, label: &str, range: [f64; 2]) -> Self {
        Self { shaded: Some((range, label.into())), ..self }
    }

    /// Call it after the last curve is added.
    pub fn log_x(mut self) -> Self {
        let samples = self.curves.iter_mut().flat_map(|curve| &mut curve.samples);
        samples.for_each(|sample| sample[0] = sample[0].log10());
        Self { has_log_x: true, ..self }
    }

    /// Half the width of the page.
    pub fn small(self) -> Self {
        Self { width: HALF_WIDTH, ..self }
    }

    fn with_curve(mut self, label: &str, x: &[f64], y: &[f64], sigma: &[f64], style: Style) -> Self {
        let sample =
            |(at, (&x, &y)): (usize, (&f64, &f64))| [x, y, sigma.get(at).copied().unwrap_or(f64::NAN)];
        let samples = x.iter().zip(y).enumerate().map(sample).collect();
        let colour = COLOURS[self.curves.len() % COLOURS.len()];
        self.curves.push(Curve { label: label.into(), samples, style, colour });
        self
    }

    /// A value's place along the vertical axis.
    fn level(&self, y: f64) -> f64 {
        let y = if y < self.floor { self.floor } else { y };
        if self.is_logarithmic { y.log10() } else { y }
    }

    fn is_shown(&self, [x, y, _]: &[f64; 3]) -> bool {
        x.abs() < 1e300 && self.level(*y).abs() < 1e300
    }

    /// Draws the legend under the title and returns where it ends.
    fn legend(&self, drawing: &mut Drawing, left: f64) -> f64 {
        let (mut x, mut y) = (f64::MAX, 22.0);
        for curve @ &Curve { colour, .. } in &self.curves {
            if curve.label.is_empty() {
                continue;
            }
            let label = shortened(&curve.label, LABEL_SIZE, self.width - left - 2.0 * SWATCH);
            let width = SWATCH + 5.0 + text_width(&label, LABEL_SIZE);
            if x + width > self.width {
                (x, y) = (left, y + LEGEND_ROW);
            }
            if curve.style == Style::Line {
                drawing.stroke(vec![vec![[x, y - 4.0], [x + SWATCH, y - 4.0]]], colour, 2.5);
            } else {
                drawing.dots(vec![[x + 0.5 * SWATCH, y - 4.0]], colour, 3.0);
            }
            drawing.label([x + SWATCH + 5.0, y], &label, Anchor::Start, INK);
            x += width + 16.0;
        }
        y + 9.0
    }

    fn axes(&self, drawing: &mut Drawing, frame: Rect, x_ticks: &[Tick], y_ticks: &[Tick]) {
        let uprights = x_ticks.iter().map(|&(x, _)| vec![[x, frame.top], [x, frame.bottom]]);
        let levels = y_ticks.iter().map(|&(y, _)| vec![[frame.left, y], [frame.right, y]]);
        drawing.stroke(uprights.chain(levels).collect(), RULE, 0.8);
        drawing.stroke(vec![frame.outline()], MUTED, 0.8);
        for (x, label) in
            x_ticks.iter().filter(|(x, label)| x + 0.5 * text_width(label, LABEL_SIZE) < self.width)
        {
            drawing.label([*x, frame.bottom + 16.0], label, Anchor::Middle, MUTED);
        }
        for (y, label) in y_ticks {
            drawing.label([frame.left - 6.0, y + 4.0], label, Anchor::End, MUTED);
        }
        let y_label = shortened(&self.y_label, LABEL_SIZE, frame.height() + 40.0);
        drawing.label([14.0, 0.5 * (frame.top + frame.bottom)], &y_label, Anchor::Upwards, INK);
        if let Some(label) = &self.x_label {
            drawing.label(
                [0.5 * (frame.left + frame.right), frame.bottom + 34.0],
                label,
                Anchor::Middle,
                INK,
            );
        }
    }

    fn strip(&self, drawing: &mut Drawing, frame: Rect, across: impl Fn(f64) -> f64) {
        let Some((label, bars)) = &self.hanging else { return };
        let strip = Rect { top: frame.top - STRIP, bottom: frame.top, ..frame };
        let shown =
            || bars.iter().map(|&[x, y]| [across(x), y]).filter(|&[x, _]| strip.contains([x, strip.top]));
        let largest = shown().map(|[_, y]| y).fold(1e-3, f64::max);
        let down = |y: f64| strip.top + (STRIP - 8.0) * y / largest;
        let half_width = (0.4 * strip.width() / shown().count() as f64).clamp(0.5, 6.0);
        let bar = |[x, y]: Point| {
            let (left, right) = ((x - half_width).max(strip.left), (x + half_width).min(strip.right));
            [[left, strip.top], [left, down(y)], [right, down(y)], [right, strip.top]]
        };
        // One polygon runs along the top edge from bar to bar, which keeps the page small.
        let polygon = Vec::from_iter(shown().filter(|&[_, y]| y > 0.0).flat_map(bar));
        if !polygon.is_empty() {
            drawing.fill(polygon, COLOURS[5]);
        }
        drawing.stroke(vec![strip.outline()], MUTED, 0.8);
        for (y, text) in ticks::linear(0.0, largest, 3.0, 0.0) {
            drawing.label([strip.left - 6.0, down(y) + 4.0], &text, Anchor::End, MUTED);
        }
        drawing.label([14.0, strip.top + 0.5 * STRIP], label, Anchor::Upwards, INK);
    }

    fn shade(&self, drawing: &mut Drawing, frame: Rect, across: impl Fn(f64) -> f64) {
        let Some((range, label)) = &self.shaded else { return };
        let [left, right] = range.map(|x| across(x).clamp(frame.left, frame.right));
        if right > left {
            drawing.shapes.push(Shape::Fill {
                polygon: Rect { left, right, ..frame }.outline(),
                colour: RULE,
                opacity: 0.5,
            });
            drawing.label(
                [left + 5.0, frame.top + 14.0],
                &shortened(label, LABEL_SIZE, right - left),
                Anchor::Start,
                MUTED,
            );
        }
    }

    fn curves(&self, drawing: &mut Drawing, place: impl Fn(f64, f64) -> Point) {
        let coloured = || self.curves.iter().map(|curve| (curve, curve.colour));
        for (curve, colour) in coloured() {
            for run in curve.samples.split(|sample| !self.is_shown(sample) || !sample[2].is_finite()) {
                let upper = run.iter().map(|[x, y, sigma]| place(*x, y + sigma));
                let lower = run.iter().rev().map(|[x, y, sigma]| place(*x, y - sigma));
                match upper.chain(lower).collect::<Vec<_>>() {
                    none if none.is_empty() => {}
                    bar if bar.len() == 2 => drawing.stroke(vec![bar], colour, 1.0),
                    polygon => drawing.shapes.push(Shape::Fill { polygon, colour, opacity: 0.3 }),
                }
            }
        }
        for (curve, colour) in coloured() {
            let runs = curve.samples.split(|sample| !self.is_shown(sample));
            let runs =
                runs.map(|run| run.iter().map(|sample| place(sample[0], sample[1])).collect::<Vec<_>>());
            let (lines, lone): (Vec<_>, Vec<_>) =
                runs.partition(|run| curve.style == Style::Line && run.len() > 1);
            let is_crowded = curve.samples.len() as f64 > 0.5 * self.width;
            drawing.stroke(lines, colour, if is_crowded { 1.0 } else { 1.5 });
            drawing.dots(lone.concat(), colour, if is_crowded { 1.3 } else { 2.2 });
        }
    }
}

impl Figure for Plot {
    fn draw(&self) -> Drawing {
        let samples =
            || self.curves.iter().flat_map(|curve| &curve.samples).filter(|sample| self.is_shown(sample));
        let padded =
            |(low, high): (f64, f64), share: f64| (low - share * (high - low), high + share * (high - low));
        let (first, last) = padded(extent(samples().map(|sample| sample[0])), 0.015);
        let levels = samples().flat_map(|&[_, y, sigma]| [y, y - sigma, y + sigma].map(|y| self.level(y)));
        let (low, high) = padded(extent(levels), 0.05);
        let y_ticks = if self.is_logarithmic {
            ticks::logarithmic(low, high, 7.0)
        } else {
            ticks::linear(low, high, 7.0, 0.0)
        };
        let left = 30.0 + y_ticks.iter().map(|tick| text_width(&tick.1, LABEL_SIZE)).fold(22.0, f64::max);

        let mut drawing = Drawing::new(&self.title, self.width, 0.0);
        let top = self.legend(&mut drawing, left) + if self.hanging.is_some() { STRIP } else { 0.0 };
        let frame = Rect { left, top, right: self.width - 10.0, bottom: top + 150.0 + 0.12 * self.width };
        drawing.height = frame.bottom + if self.x_label.is_some() { 42.0 } else { 24.0 };
        let across = |x: f64| frame.left + frame.width() * (x - first) / (last - first);
        // The lower edge of a band can be negative, and so have no logarithm.
        let share =
            |level: f64| if level.is_nan() { 1.0 } else { ((high - level) / (high - low)).clamp(0.0, 1.0) };
        let down = |level: f64| frame.top + frame.height() * share(level);

        let count = frame.width() / 58.0;
        let is_counted = samples().all(|sample| sample[0].fract() == 0.0);
        let x_ticks = match self.x_label {
            Some(_) if self.has_log_x => ticks::logarithmic(first, last, count),
            Some(_) => ticks::linear(first, last, count, if is_counted { 1.0 } else { 0.0 }),
            None => ticks::dates(first, last, count),
        };
        let x_ticks: Vec<Tick> = x_ticks.into_iter().map(|(x, label)| (across(x), label)).collect();
        let y_ticks: Vec<Tick> = y_ticks.into_iter().map(|(level, label)| (down(level), label)).collect();
        self.shade(&mut drawing, frame, across);
        self.strip(&mut drawing, frame, across);
        self.axes(&mut drawing, frame, &x_ticks, &y_ticks);
        self.curves(&mut drawing, |x, y| [across(x), down(self.level(y))]);
        if samples().next().is_none() {
            drawing.label([0.5 * (left + frame.right), top + 60.0], "no values", Anchor::Middle, INK);
        }
        drawing
    }
}
