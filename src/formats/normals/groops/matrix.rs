//! GROOPS matrix files: binary, text and XML.

use std::io::{BufReader, Read};
use std::path::Path;

use roxmltree::Node;

use super::xml;
use crate::error::{Error, InFile, Result};
use crate::formats::text::{self, Lines, parse_number, quoted};

/// How a matrix is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Storage {
    General,
    Upper,
    Lower,
}

/// The part of a system that one file must hold.
pub(super) struct Part<'a> {
    pub rows: usize,
    pub columns: usize,
    /// Names an entry for an error message.
    pub name: &'a dyn Fn(usize, usize) -> String,
}

/// Calls `visit(row, column, value)` for each stored entry: one triangle, if the matrix is symmetric.
pub(super) fn read(path: &Path, part: &Part, mut visit: impl FnMut(usize, usize, f64)) -> Result<()> {
    let start = first_bytes(path)?;
    match start.as_slice() {
        [b'B', _, 0, ..] => read_binary(path, part, visit),
        [b'b', rest @ ..] if rest.contains(&0) => Err(Error::in_file(
            path,
            "is in the old GROOPS binary format; convert it with GROOPS's FileConvert",
        )),
        _ => match text::head(path)?.trim_start().as_bytes().first() {
            Some(b'<') => {
                let source = text::read_to_string(path)?;
                let document = xml::parse(path, &source)?;
                let root = document.root_element();
                read_xml(path, root.first_element_child().unwrap_or(root), part, &mut visit)
            }
            Some(b'{') => Err(Error::in_file(
                path,
                "is GROOPS JSON; convert it to .dat or .txt with GROOPS's FileConvert",
            )),
            _ => read_text(path, part, visit),
        },
    }
}

fn first_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    text::open_bytes(path)?.take(15).read_to_end(&mut start).in_file(path)?;
    Ok(start)
}

pub(super) fn is_binary(path: &Path) -> bool {
    first_bytes(path).is_ok_and(|start| start == b"B\x06\0\0\0\0\0\0\0matrix")
}

impl Part<'_> {
    fn check(&self, path: &Path, storage: Storage, rows: usize, columns: usize) -> Result<Storage> {
        if (rows, columns) == (self.rows, self.columns) {
            return Ok(storage);
        }
        let expected = format!("the set's info file calls for {} x {}", self.rows, self.columns);
        Err(Error::in_file(path, format!("holds a matrix of {rows} x {columns}, but {expected}")))
    }

    /// The stored columns of `row`.
    fn columns_of(&self, storage: Storage, row: usize) -> std::ops::Range<usize> {
        match storage {
            Storage::General => 0..self.columns,
            Storage::Upper => row..self.columns,
            Storage::Lower => 0..row + 1,
        }
    }
}

fn triangular(path: &Path) -> Error {
    Error::in_file(path, "holds a triangular matrix, such as a Cholesky factor, and not normal equations")
}

/// Little-endian values by column, after a header of two counted strings.
fn read_binary(path: &Path, part: &Part, mut visit: impl FnMut(usize, usize, f64)) -> Result<()> {
    let mut stream = BufReader::with_capacity(1 << 16, text::open_bytes(path)?);
    let mut take = |count: usize| {
        let mut bytes = vec![0; count];
        stream
            .read_exact(&mut bytes)
            .map(|()| bytes)
            .map_err(|_| Error::in_file(path, "is cut off in its header"))
    };
    let word = |bytes: Vec<u8>| bytes.iter().rev().fold(0, |value, &byte| value << 8 | usize::from(byte));
    take(1)?;
    let mut header_length = 1;
    for expected in [Some("matrix"), None] {
        let length = word(take(8)?);
        let text = take(length.min(64))?;
        if length > 64 || expected.is_some_and(|expected| expected.as_bytes() != text) {
            return Err(Error::in_file(path, "is not a GROOPS matrix"));
        }
        header_length += length;
    }
    take(header_length % 8)?;
    let storage = match [word(take(8)?), word(take(8)?), word(take(8)?)] {
        [0, rows, columns] => part.check(path, Storage::General, rows, columns)?,
        [1, 0, size] => part.check(path, Storage::Upper, size, size)?,
        [1, 1, size] => part.check(path, Storage::Lower, size, size)?,
        [2, ..] => return Err(triangular(path)),
        _ => return Err(Error::in_file(path, "has an unknown type of matrix in its header")),
    };
    let mut buffer = vec![0; 8 * part.rows];
    for column in 0..part.columns {
        let rows = match storage {
            Storage::General => 0..part.rows,
            Storage::Upper => 0..column + 1,
            Storage::Lower => column..part.rows,
        };
        let bytes = &mut buffer[..8 * rows.len()];
        stream.read_exact(bytes).map_err(|_| {
            Error::in_file(path, format!("is cut off or damaged near {}", (part.name)(rows.start, column)))
        })?;
        for (row, bytes) in rows.zip(bytes.as_chunks().0) {
            let value = f64::from_le_bytes(*bytes);
            if !value.is_finite() {
                return Err(Error::in_file(path, format!("{} is {value}", (part.name)(row, column))));
            }
            visit(row, column, value);
        }
    }
    // Reading on to the end also verifies a gzip checksum.
    match stream.read(&mut [0]).in_file(path)? {
        0 => Ok(()),
        _ => Err(Error::in_file(path, "goes on after its last value")),
    }
}

/// Values by row, after an optional version line and an optional line such as `Matrix( 437 x 1 )`.
fn read_text(path: &Path, part: &Part, mut visit: impl FnMut(usize, usize, f64)) -> Result<()> {
    let mut lines = Lines::open_large(path)?;
    let mut storage = Storage::General;
    let (mut row, mut columns) = (0, part.columns_of(storage, 0));
    let (mut started, mut usual_exponent) = (false, 0);
    while let Some(line) = lines.next_line()? {
        let text = &line.text[..memchr::memchr(b'#', line.text.as_bytes()).unwrap_or(line.text.len())];
        if !started && text.trim_start().starts_with("groops") {
            continue;
        }
        if let Some((kind, size)) = (!started).then(|| text.split_once("Matrix(")).flatten() {
            let (rows, width) = size.trim().trim_end_matches(')').split_once('x').unwrap_or((size, ""));
            let (rows, width) = (line.integer(rows, "the rows")?, line.integer(width, "the columns")?);
            storage = match kind.trim() {
                "" => Storage::General,
                "UpperSymmetric" if rows == width => Storage::Upper,
                "LowerSymmetric" if rows == width => Storage::Lower,
                "UpperTriangular" | "LowerTriangular" => return Err(triangular(path)),
                _ => return Err(line.error(format!("unknown type of matrix {}", quoted(text.trim())))),
            };
            columns = part.columns_of(part.check(path, storage, rows, width)?, 0);
            continue;
        }
        for field in text.split_ascii_whitespace() {
            if !started {
                (started, usual_exponent) = (true, exponent_length(field));
            }
            let Some(column) = columns.next().filter(|_| row < part.rows) else {
                return Err(
                    line.error(format!("has more values than a matrix of {} x {}", part.rows, part.columns))
                );
            };
            let value = parse_number(field).ok_or_else(|| {
                line.error(format!(
                    "expected a number for {}, found {}",
                    (part.name)(row, column),
                    quoted(field)
                ))
            })?;
            visit(row, column, value);
            if columns.is_empty() {
                row += 1;
                columns = part.columns_of(storage, row);
            }
        }
        let last = text.split_ascii_whitespace().next_back();
        if !line.terminated && last.is_some_and(|last| exponent_length(last) < usual_exponent) {
            return Err(line.error("is cut off inside its last value"));
        }
    }
    if row < part.rows {
        return Err(lines.error(format!("is cut off before {}", (part.name)(row, columns.start))));
    }
    Ok(())
}

/// The length of a number's exponent, letter included. GROOPS prints all values alike, and one that is
/// cut short would still read as a number.
fn exponent_length(number: &str) -> usize {
    number.rfind(['e', 'E', 'd', 'D']).map_or(0, |letter| number.len() - letter)
}

/// An element with `type`, the sizes, and a `cell` for each entry that is not zero.
pub(super) fn read_xml(
    path: &Path,
    node: Node,
    part: &Part,
    visit: &mut dyn FnMut(usize, usize, f64),
) -> Result<()> {
    let count = |name| xml::count(path, node, name);
    match count("type")? {
        0 => part.check(path, Storage::General, count("rows")?, count("columns")?)?,
        1 => part.check(path, Storage::Upper, count("dimension")?, count("dimension")?)?,
        _ => return Err(triangular(path)),
    };
    for cell in xml::children(node, "cell") {
        let index = |name, limit| {
            let index = cell.attribute(name).and_then(|text| text.trim().parse().ok());
            index.filter(|&index: &usize| index < limit).ok_or_else(|| {
                xml::error(path, cell, format!("expected a {name} from 0 to {} for this cell", limit - 1))
            })
        };
        let (row, column) = (index("row", part.rows)?, index("col", part.columns)?);
        let text = cell.text().unwrap_or_default();
        let value = parse_number(text).ok_or_else(|| {
            xml::error(
                path,
                cell,
                format!("expected a number for {}, found {}", (part.name)(row, column), quoted(text)),
            )
        })?;
        visit(row, column, value);
    }
    Ok(())
}
