//! Pixels as the bytes of a PNG file, which carries our `format_version`.

use super::Image;
use crate::formats::version::FORMAT_VERSION;

/// `pixels` holds red, green and blue, by rows from the top.
pub(super) fn rgb_png(width: usize, height: usize, pixels: &[u8]) -> Vec<u8> {
    encode(width, height, pixels, |encoder| encoder.set_color(png::ColorType::Rgb))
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
