//! A drawing as SVG inside an HTML page.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::png_file::indexed_png;
use super::{Anchor, Colour, Drawing, Point, Shape};

/// `text` as the content of an element or of a quoted attribute.
pub fn escaped(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter {
            '&' => safe.push_str("&amp;"),
            '<' => safe.push_str("&lt;"),
            '>' => safe.push_str("&gt;"),
            '"' => safe.push_str("&quot;"),
            '\'' => safe.push_str("&#39;"),
            // XML allows neither these two nor most control characters.
            '\u{fffe}' | '\u{ffff}' => safe.push(' '),
            _ if letter.is_control() && letter != '\n' => safe.push(' '),
            _ => safe.push(letter),
        }
    }
    safe
}

impl Drawing {
    pub fn svg(&self) -> String {
        let (width, height, title) = (self.width, self.height, escaped(&self.title));
        let shapes: String = self.shapes.iter().map(element).collect();
        let pen = r#"stroke-linecap="round" stroke-linejoin="round""#;
        format!(
            r#"<svg viewBox="0 0 {width} {height:.1}" {pen} role="img" aria-label="{title}">{shapes}</svg>"#
        )
    }
}

fn element(shape: &Shape) -> String {
    match shape {
        Shape::Fill { polygon, colour, opacity } => {
            format!(r#"<path d="{}z" fill="{}" opacity="{opacity}"/>"#, path(polygon), hex(*colour))
        }
        Shape::Stroke { lines, colour, width } => {
            stroke(&lines.iter().map(|line| path(line)).collect::<String>(), *colour, *width)
        }
        Shape::Dots { centres, colour, radius } => {
            // A line of no length with round ends is a dot.
            let dots: String = centres.iter().map(|[x, y]| format!("M{x:.1} {y:.1}h0")).collect();
            stroke(&dots, *colour, 2.0 * radius)
        }
        Shape::Text { at: [x, y], text, anchor, size, colour } => {
            let placement = match anchor {
                Anchor::Start => String::new(),
                Anchor::Middle => r#" text-anchor="middle""#.into(),
                Anchor::End => r#" text-anchor="end""#.into(),
                Anchor::Upwards => format!(r#" text-anchor="middle" transform="rotate(-90 {x:.1} {y:.1})""#),
            };
            let (colour, text) = (hex(*colour), escaped(text));
            format!(
                r#"<text x="{x:.1}" y="{y:.1}" font-size="{size}" fill="{colour}"{placement}>{text}</text>"#
            )
        }
        Shape::Image(image) => format!(
            r#"<image x="{:.1}" y="{:.1}" width="{:.1}" height="{:.1}" preserveAspectRatio="none" href="data:image/png;base64,{}"/>"#,
            image.area.left,
            image.area.top,
            image.area.width(),
            image.area.height(),
            BASE64_STANDARD.encode(indexed_png(image))
        ),
    }
}

fn stroke(path: &str, colour: Colour, width: f64) -> String {
    format!(r#"<path d="{path}" fill="none" stroke="{}" stroke-width="{width}"/>"#, hex(colour))
}

/// Steps between points rounded to a tenth of a pixel, which keeps a coastline small.
fn path(points: &[Point]) -> String {
    let tenths: Vec<Point> = points.iter().map(|point| point.map(|value| (10.0 * value).round())).collect();
    let Some([x, y]) = tenths.first() else { return String::new() };
    let step = |pair: &[Point]| {
        format!("{} {} ", (pair[1][0] - pair[0][0]) / 10.0, (pair[1][1] - pair[0][1]) / 10.0)
    };
    let steps: String = tenths.windows(2).map(step).collect();
    format!("M{} {}l{}", x / 10.0, y / 10.0, if steps.is_empty() { "0 0" } else { steps.trim_end() })
}

fn hex([red, green, blue]: Colour) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}
