//! The sheet of an Excel workbook (xlsx) as tab-separated text, so that every reader of tables takes it.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::limits::MAX_TABLE_CELLS;
use super::messages::quoted;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;

#[derive(Default)]
struct Sheet {
    /// The row, the column and the text of each cell that is not empty.
    cells: Vec<(usize, usize, String)>,
    numbers: usize,
}

/// A line for each row, so that a message's line is the sheet's row. Sheets of notes hold few numbers, so the first
/// visible sheet that has half as many as the fullest is taken.
pub(super) fn as_text(path: &Path, file: BufReader<File>) -> Result<Vec<u8>> {
    let damaged = |cause: XlsxError| Error::in_file(path, format!("cannot be read as a workbook ({cause})"));
    let mut workbook = Xlsx::new(file).map_err(damaged)?;
    let listed = workbook.sheets_metadata().to_vec();
    let mut sheets = Vec::new();
    for sheet in listed {
        if sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible {
            sheets.push((read_sheet(&mut workbook, &sheet.name).map_err(damaged)?, sheet.name));
        }
    }
    sheets.retain(|(sheet, _)| !sheet.cells.is_empty());
    let (count, most) = (sheets.len(), sheets.iter().map(|(sheet, _)| sheet.numbers).max().unwrap_or(0));
    let Some((Sheet { mut cells, .. }, name)) =
        sheets.into_iter().find(|(sheet, _)| 2 * sheet.numbers >= most)
    else {
        return Err(Error::in_file(path, "is a workbook without any values"));
    };
    if count > 1 {
        assumed(path, format!("the table is on its sheet {}; the others are not read", quoted(&name)));
    }
    cells.sort();
    let columns = || cells.iter().map(|cell| cell.1);
    let (first, last) = (columns().min().unwrap_or(0), columns().max().unwrap_or(0));
    let rows = cells.last().map_or(0, |cell| cell.0 + 1);
    if cells.len().max(rows.saturating_mul(last + 1 - first)) > MAX_TABLE_CELLS {
        return Err(Error::in_file(path, format!("passes the limit of {MAX_TABLE_CELLS} cells")));
    }
    let (mut lines, mut line) = (vec![String::new(); rows], Vec::new());
    for row in cells.chunk_by(|a, b| a.0 == b.0) {
        line.clear();
        line.resize(last + 1 - first, "");
        row.iter().for_each(|(_, column, text)| line[column - first] = text.as_str());
        lines[row[0].0] = line.join("\t");
    }
    Ok((lines.join("\n") + "\n").into_bytes())
}

fn read_sheet(workbook: &mut Xlsx<BufReader<File>>, name: &str) -> Result<Sheet, XlsxError> {
    let (mut reader, mut sheet) = (workbook.worksheet_cells_reader(name)?, Sheet::default());
    while let Some(cell) = reader.next_cell()?.filter(|_| sheet.cells.len() <= MAX_TABLE_CELLS) {
        let (text, is_number) = match cell.get_value() {
            DataRef::Int(number) => (number.to_string(), true),
            DataRef::Float(number) => (number.to_string(), true),
            DataRef::DateTime(time) => (date_text(time), true),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                (plain(text), false)
            }
            DataRef::SharedString(text) => (plain(text), false),
            DataRef::Bool(holds) => (holds.to_string(), false),
            DataRef::Error(_) => ("#N/A".into(), false),
            DataRef::Empty => continue,
        };
        let (row, column) = cell.get_position();
        sheet.numbers += usize::from(is_number);
        sheet.cells.push((row as usize, column as usize, text));
    }
    Ok(sheet)
}

/// Without the characters that would end the cell, or open a quotation.
fn plain(text: &str) -> String {
    text.replace(char::is_control, " ").replace('"', "'")
}

/// Excel counts days from 1900 or 1904 up to the year 9999, and a time alone is a fraction of day 0.
fn date_text(time: &ExcelDateTime) -> String {
    if time.is_duration() || !(0.0..2_958_466.0).contains(&time.as_f64()) {
        return time.as_f64().to_string();
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let (date, clock) = (format!("{year}-{month:02}-{day:02}"), format!("{hour:02}:{minute:02}:{second:02}"));
    match time.as_f64() {
        days if days < 1.0 => clock,
        days if days.fract() == 0.0 => date,
        _ => format!("{date}T{clock}.{milli:03}"),
    }
}
