//! A map that steps through time.
//!
//! The page holds the cell under each pixel once, and a byte for each cell of each frame. `slider.js`
//! paints from these, so 20 years of months weigh less than a few images would.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use flate2::write::ZlibEncoder;

use super::{Classes, Map, palette, palette_index};
use crate::error::Result;
use crate::report::drawing::{Drawing, escaped};

const MAX_FRAMES: usize = 400;
/// Cells times frames, which keeps a page to a few megabytes.
const MAX_VALUES: usize = 20_000_000;
/// The colour bar is fitted to about this many frames.
const SAMPLED_FRAMES: usize = 12;

pub struct Slider {
    /// The first frame, which also shows where scripts are off.
    pub drawing: Drawing,
    /// One frame in this many is kept.
    pub stride: usize,
    first_label: String,
    frames: usize,
    /// JSON for the script.
    data: String,
}

impl Slider {
    /// `read` gives the cells' values for one of `labels`, of which there is at least one.
    pub fn new(
        mut map: Map,
        labels: &[String],
        mut read: impl FnMut(usize) -> Result<Vec<f64>>,
    ) -> Result<Self> {
        map.values = read(0)?;
        let view = map.fitted_view();
        let pixels = map.pixels(&view);
        let visible = pixels.visible_cells();
        let mut read_visible = |frame: usize| -> Result<Vec<f64>> {
            let values = read(frame)?;
            Ok(visible.iter().map(|&cell| values.get(cell as usize).copied().unwrap_or(f64::NAN)).collect())
        };
        let stride = labels.len().div_ceil((MAX_VALUES / visible.len().max(1)).clamp(2, MAX_FRAMES));
        let kept: Vec<usize> = (0..labels.len()).step_by(stride).collect();
        let sampled = (0..SAMPLED_FRAMES).map(|k| kept[k * (kept.len() - 1) / (SAMPLED_FRAMES - 1)]);
        let sample = sampled.map(&mut read_visible).collect::<Result<Vec<_>>>()?;
        let classes = Classes::new(map.scale, map.limits, sample.into_iter().flatten());

        let mut frames = Vec::with_capacity(kept.len() * visible.len());
        for &frame in &kept {
            frames.extend(
                read_visible(frame)?.into_iter().map(|value| palette_index(&classes, value).unwrap_or(0)),
            );
        }
        // Two bits of backdrop under the cell's rank from 1, stored as steps because most are zero.
        let mut previous = 0;
        let steps = pixels.under.iter().flat_map(|&(backdrop, cell)| {
            let rank = cell.map_or(0, |cell| 1 + visible.partition_point(|&other| other < cell));
            let code = 4 * rank as i32 + i32::from(backdrop);
            (code - std::mem::replace(&mut previous, code)).to_le_bytes()
        });
        let data = serde_json::json!({
            "labels": kept.iter().map(|&frame| &labels[frame]).collect::<Vec<_>>(),
            "columns": pixels.columns,
            "palette": palette(&classes),
            "pixels": packed(&steps.collect::<Vec<u8>>()),
            "frames": packed(&frames),
        });
        Ok(Self {
            drawing: map.draw_with(&view, &pixels, &classes),
            stride,
            first_label: labels[0].clone(),
            frames: kept.len(),
            data: data.to_string(),
        })
    }

    pub fn html(&self) -> String {
        format!(
            concat!(
                r#"<div class="slider" data-slider="{}"><div class="stage">{}</div><div class="controls">"#,
                r#"<button type="button" disabled>Play</button>"#,
                r#"<input type="range" min="0" max="{}" value="0" aria-label="Time" disabled>"#,
                "<output>{}</output></div></div>"
            ),
            escaped(&self.data),
            self.drawing.svg(),
            self.frames - 1,
            escaped(&self.first_label)
        )
    }
}

fn packed(bytes: &[u8]) -> String {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
    BASE64_STANDARD
        .encode(encoder.write_all(bytes).and_then(|()| encoder.finish()).expect("memory takes any write"))
}
