//! Rows of a netCDF variable that are deflated outside the library, so that all threads and ranks can share the work.

use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;

/// Level 1 has no Huffman codes of its own, and leaves maps half as large again.
const LEVEL: u32 = 2;

/// One entry of a variable's first dimension, as HDF5's filters shuffle and deflate would leave it.
pub fn deflate_row(values: &[f32]) -> Vec<u8> {
    let mut shuffled = vec![0; size_of_val(values)];
    for (byte, plane) in shuffled.chunks_exact_mut(values.len().max(1)).enumerate() {
        plane.iter_mut().zip(values).for_each(|(target, value)| *target = value.to_ne_bytes()[byte]);
    }
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::new(LEVEL));
    encoder.write_all(&shuffled).and_then(|()| encoder.finish()).expect("writing to memory cannot fail")
}
