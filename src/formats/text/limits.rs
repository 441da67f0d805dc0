//! Limits on input, far above real use, so that a damaged file is refused before it fills the memory.
//! Sizes count bytes after decompression.

const MIB: u64 = 1 << 20;

/// A row of a degree-120 matrix written as text takes 0.4 MiB.
pub const MAX_LINE_BYTES: usize = 8 << 20;
/// Files held whole: configs, tables, outlines, filters.
pub const MAX_WHOLE_FILE_BYTES: u64 = 256 * MIB;
/// Files read line by line. A static field of degree 2190 takes 250 MiB.
pub const MAX_STREAM_BYTES: u64 = 1024 * MIB;
/// Normal equations. A SINEX file of degree 120 takes 3 GiB.
pub const MAX_LARGE_STREAM_BYTES: u64 = 64 * 1024 * MIB;
/// The degree of the most detailed published gravity fields.
pub const MAX_DEGREE: usize = 2190;
pub const MAX_TABLE_CELLS: usize = 50_000_000;
pub const MAX_ARCHIVE_MEMBERS: usize = 100_000;
