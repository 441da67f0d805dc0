//! Geometry as a GeoPackage stores it: a short header, and then well-known binary (ISO 13249-3).

use crate::earth::outline::Boundary;

const DAMAGED: &str = "its geometry is cut short or damaged";
/// Collections within collections go no deeper than this.
const MOST_LEVELS: usize = 8;

const POINT: u32 = 1;
const LINE_STRING: u32 = 2;
const POLYGON: u32 = 3;
const MULTI_POINT: u32 = 4;
const MULTI_LINE_STRING: u32 = 5;
const MULTI_POLYGON: u32 = 6;
const COLLECTION: u32 = 7;
const COMPOUND_CURVE: u32 = 9;
const CURVE_POLYGON: u32 = 10;
const MULTI_CURVE: u32 = 11;
const MULTI_SURFACE: u32 = 12;

/// The rings of a geometry, or `None` if it is made of points or lines.
pub(super) fn boundaries(blob: &[u8]) -> Result<Option<Vec<Boundary>>, String> {
    let [b'G', b'P', _version, flags, ..] = *blob else { return Err(DAMAGED.into()) };
    let envelope_bytes = [0, 32, 48, 48, 64].get(usize::from((flags >> 1) & 7)).ok_or(DAMAGED)?;
    let rest = blob.get(8 + envelope_bytes..).ok_or(DAMAGED)?;
    let mut reader =
        Reader { rest, is_little_endian: true, dimensions: 2, boundaries: Vec::new(), has_lines: false };
    reader.geometry(MOST_LEVELS)?;
    Ok((!reader.has_lines || !reader.boundaries.is_empty()).then_some(reader.boundaries))
}

struct Reader<'a> {
    rest: &'a [u8],
    is_little_endian: bool,
    /// The numbers in a vertex, which may have a height and a measure.
    dimensions: usize,
    boundaries: Vec<Boundary>,
    has_lines: bool,
}

impl Reader<'_> {
    /// The next bytes, least significant first.
    fn bytes<const N: usize>(&mut self) -> Result<[u8; N], String> {
        let (&(mut bytes), rest) = self.rest.split_first_chunk::<N>().ok_or(DAMAGED)?;
        self.rest = rest;
        if !self.is_little_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    fn count(&mut self) -> Result<u32, String> {
        self.bytes().map(u32::from_le_bytes)
    }

    fn vertex(&mut self) -> Result<[f64; 2], String> {
        let vertex = [self.bytes()?, self.bytes()?].map(f64::from_le_bytes);
        (2..self.dimensions).try_for_each(|_| self.bytes::<8>().map(drop))?;
        Ok(vertex)
    }

    fn line(&mut self) -> Result<Vec<[f64; 2]>, String> {
        (0..self.count()?).map(|_| self.vertex()).collect()
    }

    /// Reads the byte order and the type with which each geometry starts.
    fn kind(&mut self) -> Result<u32, String> {
        self.is_little_endian = self.bytes()? == [1];
        let code = self.count()?;
        // ISO counts a height or a measure in thousands, and older writers in the two highest bits.
        let (iso, flags) = (code & 0x3fff_ffff, code >> 30);
        self.dimensions = [2, 3, 3, 4].get(iso as usize / 1000).ok_or(DAMAGED)? + flags.count_ones() as usize;
        Ok(iso % 1000)
    }

    fn geometry(&mut self, levels: usize) -> Result<(), String> {
        match self.kind()? {
            POINT => self.has_lines = self.vertex().map(|_| true)?,
            LINE_STRING => self.has_lines = self.line().map(|_| true)?,
            kind @ (POLYGON | CURVE_POLYGON) => {
                for ring in 0..self.count()? {
                    let vertices = if kind == POLYGON { self.line()? } else { self.curve(levels)? };
                    self.boundaries.push(Boundary { vertices, is_hole: ring > 0 });
                }
            }
            MULTI_POINT | MULTI_LINE_STRING | MULTI_POLYGON | COLLECTION | COMPOUND_CURVE | MULTI_CURVE
            | MULTI_SURFACE => {
                let levels = levels.checked_sub(1).ok_or(DAMAGED)?;
                (0..self.count()?).try_for_each(|_| self.geometry(levels))?;
            }
            other => return Err(unsupported(other)),
        }
        Ok(())
    }

    /// A ring of a curved polygon, which is often made of straight lines all the same.
    fn curve(&mut self, levels: usize) -> Result<Vec<[f64; 2]>, String> {
        match self.kind()? {
            LINE_STRING => self.line(),
            COMPOUND_CURVE => {
                let levels = levels.checked_sub(1).ok_or(DAMAGED)?;
                let parts: Result<Vec<_>, _> = (0..self.count()?).map(|_| self.curve(levels)).collect();
                Ok(parts?.concat())
            }
            other => Err(unsupported(other)),
        }
    }
}

fn unsupported(kind: u32) -> String {
    format!(
        "has arcs or surfaces (geometry type {kind}); make polygons of them with `ogr2ogr -nlt MULTIPOLYGON`"
    )
}
