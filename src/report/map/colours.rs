//! Classes of values, their colours, and the colour bar that explains them.

use crate::report::drawing::{Anchor, Colour, Drawing, INK, LABEL_SIZE, MUTED, Rect, text_width};
use crate::report::numbers::round_number;
use crate::report::ticks::{MONTHS, extent, multiples, round_up};

/// Loss is red and gain is blue.
const DIVERGING: [Colour; 9] = [
    [98, 10, 28],
    [186, 44, 44],
    [234, 130, 96],
    [251, 210, 186],
    [250, 250, 248],
    [200, 224, 238],
    [112, 172, 210],
    [38, 108, 176],
    [10, 44, 96],
];
const SEQUENTIAL: [Colour; 6] =
    [[254, 254, 232], [206, 234, 180], [116, 198, 186], [40, 150, 190], [36, 84, 162], [14, 26, 84]];
const CYCLIC: [Colour; 7] = [
    [70, 90, 190],
    [60, 170, 200],
    [90, 180, 100],
    [232, 212, 70],
    [230, 120, 50],
    [186, 70, 150],
    [70, 90, 190],
];
const MONTH_STARTS: [f64; 13] =
    [0.0, 31.0, 59.0, 90.0, 120.0, 151.0, 181.0, 212.0, 243.0, 273.0, 304.0, 334.0, 366.0];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    /// Even steps on both sides of zero.
    Diverging,
    Sequential,
    /// Steps of 1, 2, 5, 10, which show ice sheets and river basins on one map.
    DivergingLog,
    SequentialLog,
    /// Days from 1 January, by month.
    DayOfYear,
}

/// The first and the last class also take whatever lies beyond them.
pub struct Classes {
    scale: Scale,
    edges: Vec<f64>,
    pub colours: Vec<Colour>,
    /// Whether some values lie below the first edge, and above the last.
    overflows: [bool; 2],
}

impl Classes {
    /// Without `limits`, the classes span all but the most extreme of `values`.
    pub fn new(scale: Scale, limits: Option<(f64, f64)>, values: impl Iterator<Item = f64>) -> Self {
        let mut sorted: Vec<f64> = values.filter(|value| value.is_finite()).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let left_out =
            sorted.len() / if matches!(scale, Scale::Diverging | Scale::Sequential) { 200 } else { 2000 };
        let usual =
            Some(&sorted[left_out..sorted.len() - left_out]).filter(|usual| usual.first() != usual.last());
        let usual = usual.unwrap_or(&sorted);
        let (low, high) = match limits {
            Some((low, high)) => extent([low, high]),
            None => extent(usual.first().into_iter().chain(usual.last()).copied()),
        };
        let size = low.abs().max(high.abs());
        let even = |low: f64, high: f64| {
            let step = round_up((high - low) / 20.0);
            multiples(low - 0.999 * step, high + 0.999 * step, step).collect::<Vec<_>>()
        };
        let falling = || std::iter::successors(Some(round_up(size)), |edge| Some(round_up(0.35 * edge)));
        let rising = |count: usize| falling().take(count).collect::<Vec<_>>().into_iter().rev();
        let (edges, anchors): (Vec<f64>, &[Colour]) = match scale {
            // One class lies across zero, so that what is next to nothing has no colour.
            Scale::Diverging => {
                (even(-size, size).into_iter().filter(|&edge| edge != 0.0).collect(), &DIVERGING)
            }
            Scale::Sequential => (even(low, high), &SEQUENTIAL),
            Scale::DivergingLog => {
                (falling().take(8).map(|edge| -edge).chain(rising(8)).collect(), &DIVERGING)
            }
            Scale::SequentialLog => (std::iter::once(0.0).chain(rising(8)).collect(), &SEQUENTIAL),
            Scale::DayOfYear => (MONTH_STARTS.into(), &CYCLIC),
        };
        let count = edges.len() - 1;
        let steps = if scale == Scale::DayOfYear { count } else { count - 1 };
        let colours = (0..count).map(|class| between(anchors, class as f64 / steps as f64)).collect();
        let overflows = [
            sorted.first().is_some_and(|&least| least < edges[0]),
            sorted.last().is_some_and(|&most| most > edges[count]),
        ];
        Self { scale, edges, colours, overflows }
    }

    pub fn of(&self, value: f64) -> Option<usize> {
        let inner = &self.edges[1..self.edges.len() - 1];
        value.is_finite().then(|| inner.partition_point(|&edge| edge <= value))
    }

    /// Draws the colour bar and its labels in the 50 pixels below `top`.
    pub fn draw_bar(&self, drawing: &mut Drawing, top: f64, unit: &str) {
        let (count, length) = (self.colours.len(), (drawing.width - 60.0).min(620.0));
        let left = 0.5 * (drawing.width - length);
        let across = |edge: f64| left + length * edge / count as f64;
        let bar = Rect { left, top, right: left + length, bottom: top + 12.0 };
        for (class, &colour) in self.colours.iter().enumerate() {
            drawing.fill(Rect { left: across(class as f64), ..bar }.outline(), colour);
        }
        let ends = [(bar.left, -12.0, self.colours[0]), (bar.right, 12.0, self.colours[count - 1])];
        for ((x, reach, colour), _) in ends.into_iter().zip(self.overflows).filter(|end| end.1) {
            drawing.fill(vec![[x, bar.top], [x + reach, top + 6.0], [x, bar.bottom]], colour);
        }
        let mut lines = vec![bar.outline()];
        for (edge, label) in self.labels(length / count as f64) {
            let x = across(edge);
            lines.push(vec![[x, bar.bottom], [x, bar.bottom + 3.0]]);
            drawing.label([x, bar.bottom + 15.0], &label, Anchor::Middle, MUTED);
        }
        drawing.stroke(lines, MUTED, 0.6);
        drawing.label([0.5 * drawing.width, bar.bottom + 32.0], unit, Anchor::Middle, INK);
    }

    /// As many as fit, counted outwards from zero, each with its place in classes from the left.
    fn labels(&self, class_width: f64) -> Vec<(f64, String)> {
        if self.scale == Scale::DayOfYear {
            return MONTHS
                .iter()
                .enumerate()
                .map(|(month, name)| (month as f64 + 0.5, name.to_string()))
                .collect();
        }
        let labels: Vec<String> = self.edges.iter().map(|&edge| round_number(edge)).collect();
        let room = 8.0 + labels.iter().map(|label| text_width(label, LABEL_SIZE)).fold(0.0, f64::max);
        let stride = round_up((room / class_width).max(1.0)) as usize;
        let last = self.edges.len() - 1;
        let rank = |edge: usize| match self.scale {
            Scale::DivergingLog | Scale::SequentialLog if self.edges[edge] < 0.0 => edge,
            Scale::DivergingLog | Scale::SequentialLog => last - edge,
            _ => (self.edges[edge] / (self.edges[1] - self.edges[0])).abs().round() as usize,
        };
        let kept = labels.into_iter().enumerate().filter(|(edge, _)| rank(*edge).is_multiple_of(stride));
        kept.map(|(edge, label)| (edge as f64, label)).collect()
    }
}

/// The colour at `share` of the way along evenly spaced anchors.
fn between(anchors: &[Colour], share: f64) -> Colour {
    let place = share * (anchors.len() - 1) as f64;
    let below = (place as usize).min(anchors.len() - 2);
    let rest = place - below as f64;
    [0, 1, 2].map(|k| {
        (f64::from(anchors[below][k]) * (1.0 - rest) + f64::from(anchors[below + 1][k]) * rest).round() as u8
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_falls_between_the_edges_of_its_class() {
        let values = || (-300..=80).map(f64::from);
        for scale in [Scale::Diverging, Scale::Sequential, Scale::DivergingLog] {
            let classes = Classes::new(scale, None, values());
            for value in values() {
                let class = classes.of(value).unwrap();
                assert!(
                    (classes.edges[class]..=classes.edges[class + 1]).contains(&value),
                    "{scale:?} {value}"
                );
            }
        }
        let classes = Classes::new(Scale::DivergingLog, None, values());
        assert_eq!(classes.edges[8..], [2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0]);
        assert_eq!(classes.colours[classes.of(0.0).unwrap()], DIVERGING[4]);
        assert_eq!(classes.of(f64::NAN), None);
        let even = Classes::new(Scale::Diverging, None, values());
        assert_eq!([-1.0, 1.0].map(|value| even.colours[even.of(value).unwrap()]), [DIVERGING[4]; 2]);
    }
}
