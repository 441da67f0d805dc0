//! A drawing as a PNG file. resvg renders the SVG that the page shows, so the two look alike.

use resvg::tiny_skia::{Color, Pixmap, Transform};
use resvg::usvg::{Font, FontData, FontKey, FontResolver, ImageRendering, Options, Resolvers, Tree};

use super::Drawing;
use super::png_file::rgb_png;
use crate::error::{Error, Result};

/// The file has this many pixels to one of the page, so a full-width figure prints 15 cm wide at 300 dpi.
const ZOOM: f64 = 2.0;

impl Drawing {
    pub fn png(&self) -> Result<Vec<u8>> {
        let failure =
            |cause: String| Error::other(format!("cannot draw the figure {:?}: {cause}", self.title));
        // Smoothing a map's image would blend its classes into colours that are not on the colour bar.
        let options = Options { image_rendering: ImageRendering::OptimizeSpeed, ..Options::default() };
        let resolvers = Resolvers { font: &BuiltinFont, ..Resolvers::default() };
        let tree =
            Tree::from_str(&self.svg(), &options, &resolvers).map_err(|cause| failure(cause.to_string()))?;

        let [width, height] = [self.width, self.height].map(|length| (ZOOM * length).ceil() as u32);
        let mut pixmap = Pixmap::new(width, height).ok_or_else(|| failure("it is too large".into()))?;
        pixmap.fill(Color::WHITE);
        resvg::render(&tree, Transform::from_scale(ZOOM as f32, ZOOM as f32), &mut pixmap.as_mut());
        let colours = pixmap.pixels().iter().flat_map(|pixel| [pixel.red(), pixel.green(), pixel.blue()]);
        Ok(rgb_png(width as usize, height as usize, &colours.collect::<Vec<_>>()))
    }
}

/// Sets all text in the font that the program carries, since a compute node may have none installed.
struct BuiltinFont;

impl FontResolver for BuiltinFont {
    fn select_font(&self, _: &Font) -> Option<FontKey> {
        Some(FontKey(0))
    }

    fn select_fallback(&self, _: char, _: &Font, _: &[FontKey]) -> Option<FontKey> {
        None
    }

    fn load(&self, _: FontKey) -> Option<FontData> {
        Some(FontData::new(dejavu::sans::regular(), 0))
    }
}
