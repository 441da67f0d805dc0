//! A drawing as a PNG file.

use ab_glyph::{Font, ScaleFont};

use super::{Anchor, Colour, Drawing, FONT, Image, Point, Shape, font_scale, text_width};
use crate::formats::version::FORMAT_VERSION;

/// Pixels of the file to one of the page: a full-width figure is 15 cm at 300 dpi.
const ZOOM: f64 = 2.0;
/// A polygon's edge is sampled this often in each row of pixels.
const SAMPLES: usize = 4;

impl Drawing {
    pub fn png(&self) -> Vec<u8> {
        let (width, height) = ((ZOOM * self.width).ceil() as usize, (ZOOM * self.height).ceil() as usize);
        let mut canvas = Canvas {
            width,
            height,
            pixels: vec![[255; 3]; width * height],
            cover: vec![0.0; width * height],
            covered: Vec::new(),
        };
        self.shapes.iter().for_each(|shape| canvas.paint(shape));
        encode(width, height, canvas.pixels.as_flattened(), |encoder| encoder.set_color(png::ColorType::Rgb))
    }
}

pub(super) fn indexed_png(image: &Image) -> Vec<u8> {
    encode(image.columns, image.pixels.len() / image.columns, &image.pixels, |encoder| {
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(image.palette.concat());
        encoder.set_trns(vec![0]);
    })
}

fn encode(
    width: usize,
    height: usize,
    data: &[u8],
    set_colours: impl FnOnce(&mut png::Encoder<&mut Vec<u8>>),
) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    set_colours(&mut encoder);
    encoder.set_filter(png::Filter::Up);
    encoder
        .add_text_chunk("format_version".into(), FORMAT_VERSION.to_string())
        .and_then(|()| encoder.write_header())
        .and_then(|mut writer| writer.write_image_data(data).and_then(|()| writer.finish()))
        .expect("an image of matching size is written to memory");
    bytes
}

struct Canvas {
    width: usize,
    height: usize,
    pixels: Vec<Colour>,
    /// How much of each pixel the shape in hand covers, so that its joints are not painted twice.
    cover: Vec<f32>,
    covered: Vec<usize>,
}

impl Canvas {
    fn paint(&mut self, shape: &Shape) {
        let zoomed = |point: &Point| point.map(|value| ZOOM * value);
        match shape {
            Shape::Fill { polygon, colour, opacity } => {
                self.cover_polygon(&polygon.iter().map(zoomed).collect::<Vec<_>>());
                self.blend(*colour, *opacity);
            }
            Shape::Stroke { lines, colour, width } => {
                for pair in lines.iter().flat_map(|line| line.windows(2)) {
                    self.cover_segment(zoomed(&pair[0]), zoomed(&pair[1]), 0.5 * ZOOM * width);
                }
                self.blend(*colour, 1.0);
            }
            Shape::Dots { centres, colour, radius } => {
                centres
                    .iter()
                    .map(zoomed)
                    .for_each(|centre| self.cover_segment(centre, centre, ZOOM * radius));
                self.blend(*colour, 1.0);
            }
            Shape::Text { at, text, anchor, size, colour } => {
                self.cover_text(zoomed(at), text, *anchor, ZOOM * size);
                self.blend(*colour, 1.0);
            }
            Shape::Image(image) => self.paste(image),
        }
    }

    fn mark(&mut self, x: i64, y: i64, share: f64) {
        if share > 0.0 && (0..self.width as i64).contains(&x) && (0..self.height as i64).contains(&y) {
            let pixel = y as usize * self.width + x as usize;
            self.cover[pixel] = self.cover[pixel].max(share.min(1.0) as f32);
            self.covered.push(pixel);
        }
    }

    fn blend(&mut self, colour: Colour, opacity: f64) {
        for pixel in self.covered.drain(..) {
            let share = opacity as f32 * std::mem::take(&mut self.cover[pixel]);
            for (channel, new) in self.pixels[pixel].iter_mut().zip(colour) {
                *channel = (f32::from(*channel) * (1.0 - share) + f32::from(new) * share).round() as u8;
            }
        }
    }

    /// Everything within `radius` of the segment.
    fn cover_segment(&mut self, from: Point, to: Point, radius: f64) {
        let step = [to[0] - from[0], to[1] - from[1]];
        let squared_length = (step[0] * step[0] + step[1] * step[1]).max(1e-12);
        let reach = |axis: usize, limit: usize| {
            (from[axis].min(to[axis]) - radius - 1.0).max(0.0) as i64
                ..(from[axis].max(to[axis]) + radius + 2.0).min(limit as f64) as i64
        };
        for y in reach(1, self.height) {
            for x in reach(0, self.width) {
                let offset = [x as f64 + 0.5 - from[0], y as f64 + 0.5 - from[1]];
                let along = ((offset[0] * step[0] + offset[1] * step[1]) / squared_length).clamp(0.0, 1.0);
                let across = [offset[0] - along * step[0], offset[1] - along * step[1]];
                self.mark(x, y, radius + 0.5 - (across[0] * across[0] + across[1] * across[1]).sqrt());
            }
        }
    }

    fn cover_polygon(&mut self, polygon: &[Point]) {
        let mut crossings = vec![Vec::new(); self.height * SAMPLES];
        for (a, b) in polygon.iter().zip(polygon.iter().cycle().skip(1)) {
            let line_below = |y: f64| ((y * SAMPLES as f64 - 0.5).ceil() as usize).min(self.height * SAMPLES);
            for line in line_below(a[1].min(b[1]))..line_below(a[1].max(b[1])) {
                let y = (line as f64 + 0.5) / SAMPLES as f64;
                crossings[line].push(a[0] + (b[0] - a[0]) * (y - a[1]) / (b[1] - a[1]));
            }
        }
        for (y, lines) in crossings
            .chunks_mut(SAMPLES)
            .enumerate()
            .filter(|(_, lines)| lines.iter().any(|line| !line.is_empty()))
        {
            let mut row = vec![0.0; self.width];
            for line in lines {
                line.sort_unstable_by(f64::total_cmp);
                for ends in line.chunks_exact(2) {
                    for x in ends[0] as usize..(ends[1].ceil() as usize).min(self.width) {
                        row[x] += (ends[1].min(x as f64 + 1.0) - ends[0].max(x as f64)) / SAMPLES as f64;
                    }
                }
            }
            row.into_iter().enumerate().for_each(|(x, share)| self.mark(x as i64, y as i64, share));
        }
    }

    fn cover_text(&mut self, at: Point, text: &str, anchor: Anchor, size: f64) {
        let font = FONT.as_scaled(font_scale(size));
        let behind = match anchor {
            Anchor::Start => 0.0,
            Anchor::Middle | Anchor::Upwards => 0.5,
            Anchor::End => 1.0,
        };
        let mut pen = -(behind * text_width(text, size)) as f32;
        let [left, base] = at.map(|value| value.round() as i64);
        for letter in text.chars() {
            let glyph = font.glyph_id(letter).with_scale_and_position(font.scale(), (pen, 0.0));
            pen += font.h_advance(glyph.id);
            let Some(outline) = font.outline_glyph(glyph) else { continue };
            let corner = outline.px_bounds().min;
            outline.draw(|x, y, share| {
                let (along, down) = (corner.x as i64 + i64::from(x), corner.y as i64 + i64::from(y));
                let (x, y) = if anchor == Anchor::Upwards { (down, -along) } else { (along, down) };
                self.mark(left + x, base + y, f64::from(share));
            });
        }
    }

    fn paste(&mut self, image: &Image) {
        let (area, rows) = (image.area, image.pixels.len() / image.columns);
        for y in 0..self.height {
            for x in 0..self.width {
                let point = [x, y].map(|pixel| (pixel as f64 + 0.5) / ZOOM);
                if !area.contains(point) {
                    continue;
                }
                let column = ((point[0] - area.left) / area.width() * image.columns as f64) as usize;
                let row = ((point[1] - area.top) / area.height() * rows as f64) as usize;
                let index = image.pixels[row.min(rows - 1) * image.columns + column.min(image.columns - 1)];
                if index > 0 {
                    self.pixels[y * self.width + x] = image.palette[usize::from(index)];
                }
            }
        }
    }
}
