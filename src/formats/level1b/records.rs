//! The records of one file, binary or text.

use std::path::Path;

use super::header::Header;
use super::name::Name;
use super::product::{Column, Product, Record, Series};
use crate::error::{Error, Result};
use crate::formats::text::{self, Line, Lines};

/// Times outside 1990 to 2100 are not Level-1B's seconds.
const TIMES: std::ops::Range<f64> = -3.2e8..3.2e9;

pub fn read(path: &Path) -> Result<Series> {
    parse(path, text::read_bytes(path)?)
}

/// `path` names the bytes in errors.
pub(super) fn parse(path: &Path, bytes: Vec<u8>) -> Result<Series> {
    let (header, length) = Header::at_start_of(&bytes);
    let mut series = if header.is_binary && header.is_complete {
        parse_binary(path, &header, &bytes[length..])?
    } else {
        parse_text(Lines::from_bytes(path, bytes)?)?
    };
    if let Some((named, found)) = Name::of(path).satellite.zip(series.satellite).filter(|(a, b)| a != b) {
        let message = format!(
            "its name says satellite {named}, but its records are of {found}; the pair's files may be swapped"
        );
        return Err(Error::in_file(path, message));
    }
    series.records.retain(|record| record.values.iter().all(|value| value.is_finite()));
    series.records.sort_by(|left, right| left.time.total_cmp(&right.time));
    // Published files repeat an epoch now and then.
    series.records.dedup_by_key(|record| record.time);
    Ok(series)
}

fn empty_series(path: &Path, header: &Header) -> Result<Series> {
    let Some(product) = header.product(path) else {
        let products = Product::ALL.map(|product| product.to_string()).join(", ");
        return Err(Error::in_file(path, format!("neither its header nor its name says one of {products}")));
    };
    Ok(Series {
        path: path.into(),
        product,
        satellite: None,
        release: Name::of(path).release,
        records: Vec::new(),
    })
}

/// Checks the letter of a satellite or a frame.
fn take_letter(series: &mut Series, column: Column, letter: &[u8]) -> Result<(), String> {
    let shown = || text::quoted(&String::from_utf8_lossy(letter));
    match (column, letter) {
        (Column::Frame, b"E") => Ok(()),
        (Column::Frame, _) => {
            Err(format!("the frame is {}, but orbits must be Earth-fixed (E), as in GNV1B", shown()))
        }
        (_, &[id @ b'A'..=b'D']) => match *series.satellite.get_or_insert(id.into()) {
            first if first == char::from(id) => Ok(()),
            first => Err(format!("satellite {} follows {first}; give each its own file", shown())),
        },
        _ => Err(format!("expected a satellite from A to D, found {}", shown())),
    }
}

fn parse_binary(path: &Path, header: &Header, bytes: &[u8]) -> Result<Series> {
    let mut series = empty_series(path, header)?;
    let columns = series.product.columns();
    let size = 4 + columns.iter().map(|column| column.bytes()).sum::<usize>() + 1;
    let count = header.records.unwrap_or(bytes.len() / size);
    if count.checked_mul(size) != Some(bytes.len()) {
        let message = format!(
            "is cut off or damaged: it should hold {count} records of {size} bytes, but has {} bytes of them",
            bytes.len()
        );
        return Err(Error::in_file(path, message));
    }
    for (index, bytes) in bytes.chunks_exact(size).enumerate() {
        let time = i32::from_be_bytes(std::array::from_fn(|byte| bytes[byte])).into();
        let mut record = Record { time, flags: bytes[size - 1], ..Record::default() };
        let (mut at, mut kept) = (4, 0);
        for &column in columns {
            match column {
                Column::Kept(_) => {
                    record.values[kept] = f64::from_be_bytes(std::array::from_fn(|byte| bytes[at + byte]));
                    kept += 1;
                }
                Column::Skipped(..) => {}
                _ => take_letter(&mut series, column, &bytes[at..=at])
                    .map_err(|fault| Error::in_file(path, format!("record {}: {fault}", index + 1)))?,
            }
            at += column.bytes();
        }
        series.records.push(record);
    }
    Ok(series)
}

fn parse_text(mut lines: Lines) -> Result<Series> {
    let path = lines.path().to_owned();
    if let Some(fault) = text::non_data(&lines.head()?) {
        return Err(Error::in_file(&path, fault));
    }
    let mut header = Header::default();
    while !header.is_complete {
        let Some(line) = lines.next_line()? else {
            let message = "is not Level-1B, or is cut off: no line says END OF HEADER or End of YAML header";
            return Err(Error::in_file(&path, message));
        };
        header.take(line.text);
    }
    let mut series = empty_series(&path, &header)?;
    while let Some(line) = lines.next_filled()? {
        // Nearly every line is as it was published, so only one that fails is tidied.
        let record = parse_line(&line, line.text, &mut series).map(Some).or_else(|_| {
            let tidied = text::with_blanks(line.text);
            let is_record = !tidied.trim().is_empty() && !text::is_comment(&tidied);
            is_record.then(|| parse_line(&line, &tidied, &mut series)).transpose()
        });
        series.records.extend(record?);
    }
    // Some published files overstate their length, so this cannot be an error.
    let found = series.records.len();
    if let Some(stated) = header.records.filter(|&stated| stated > found) {
        tracing::warn!("{}: holds {found} of the {stated} records that its header states", path.display());
    }
    Ok(series)
}

fn parse_line(line: &Line, text: &str, series: &mut Series) -> Result<Record> {
    let (product, mut words) = (series.product, text.split_ascii_whitespace());
    let miscounted = || {
        let (expected, found) = (product.columns().len() + 2, text.split_ascii_whitespace().count());
        line.error(format!("a record of {product} has {expected} columns, but this has {found}"))
    };
    let time = line.float(words.next().ok_or_else(miscounted)?, "gps_time")?;
    if !TIMES.contains(&time) {
        return Err(line.error(format!("{time} is not a time in seconds from 2000-01-01 12:00")));
    }
    let (mut record, mut kept) = (Record { time, ..Record::default() }, 0);
    for &column in product.columns() {
        let word = words.next().ok_or_else(miscounted)?;
        match column {
            Column::Kept(name) => {
                let gap_or = |error| if text::is_missing(word) { Ok(f64::NAN) } else { Err(error) };
                record.values[kept] = line.float(word, name).or_else(gap_or)?;
                kept += 1;
            }
            Column::Skipped(..) => {}
            _ => take_letter(series, column, word.as_bytes()).map_err(|fault| line.error(fault))?,
        }
    }
    let flags = words.next().filter(|_| words.next().is_none()).ok_or_else(miscounted)?;
    record.flags = u8::from_str_radix(flags, 2).map_err(|_| {
        line.error(format!("expected eight digits 0 or 1 for qualflg, found {}", text::quoted(flags)))
    })?;
    Ok(record)
}
