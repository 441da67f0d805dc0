//! A user's own time series, such as that of a pressure gauge, a well or a published ice sheet.

use std::path::{Path, PathBuf};

use super::assumption::assumed;
use super::table::Table;
use super::text::quoted;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};

const ERROR_COLUMNS: [&str; 4] = ["sigma", "error", "uncertainty", "std"];

/// In time order, without the rows whose value is missing.
#[derive(Debug, PartialEq)]
pub struct Record {
    pub path: PathBuf,
    /// A span has zero length where the file gives an instant and not a period.
    pub spans: Vec<Span>,
    pub values: Vec<f64>,
    /// The unit that the header gives.
    pub unit: Option<String>,
}

/// `column` is a name, or a number from 1. Without it the file must leave no doubt.
pub fn read(path: &Path, column: Option<&str>) -> Result<Record> {
    let table = Table::read(path, &["date", "start"])?;
    let (spans, time_columns) = read_spans(&table)?;
    let column = match column {
        Some(name) => match name.parse::<usize>() {
            Ok(number) if table.find(&[name]).is_none() && (1..=table.width()).contains(&number) => {
                number - 1
            }
            _ => table.column(&[name])?,
        },
        None => value_column(&table, &time_columns)?,
    };
    let values = table.optional_numbers(column)?;
    let rows = rows_in_time(&table, &spans, &values)?;
    if rows.is_empty() {
        return Err(Error::in_file(path, "has no values"));
    }
    Ok(Record {
        path: path.into(),
        spans: rows.iter().map(|&row| spans[row]).collect(),
        values: rows.iter().map(|&row| values[row]).collect(),
        unit: table.unit(column).map(String::from),
    })
}

/// The rows that have a value, in time order.
pub(super) fn rows_in_time(table: &Table, spans: &[Span], values: &[f64]) -> Result<Vec<usize>> {
    let mut rows: Vec<usize> = (0..table.len()).filter(|&row| !values[row].is_nan()).collect();
    rows.sort_by(|&a, &b| spans[a].mid().total_cmp(&spans[b].mid()));
    if let Some(pair) = rows.windows(2).find(|pair| spans[pair[0]] == spans[pair[1]]) {
        let date = Date::from_days(spans[pair[0]].start);
        return Err(
            table.error(pair[1], format!("repeats the time ({date}) of line {}", table.line(pair[0])))
        );
    }
    Ok(rows)
}

/// Each row's span, and the columns that gave them.
pub(super) fn read_spans(table: &Table) -> Result<(Vec<Span>, Vec<usize>)> {
    if let (Some(start), Some(end)) = (table.find(&["start"]), table.find(&["end"])) {
        let spans = table.spans(start, end)?;
        return match spans.iter().position(|span| span.length() < 0.0) {
            Some(row) => Err(table.error(row, "the span ends before it starts")),
            None => Ok((spans, vec![start, end])),
        };
    }
    let found = if table.has_times() { table.times(None)? } else { table.times_in(0)? };
    if let Some(periods) = found.periods {
        return Ok((periods, found.columns));
    }
    let times = found.days;
    let month = |time: f64| Date::from_days(time).month_span();
    let gaps = || times.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    let names_months = times.iter().all(|&time| month(time).start == time) && gaps().any(|gap| gap <= 31.0);
    let names_days = times.iter().all(|time| time.fract() == 0.0);
    if names_months {
        assumed(table.path(), "each value is the mean of the month that starts on its date");
    } else if gaps().all(|gap| gap > 1.5) {
        assumed(
            table.path(),
            "each value is of its date alone; the columns start and end would give it a span",
        );
    }
    let span = |&time: &f64| match (names_months, names_days) {
        (true, _) => month(time),
        (_, true) => Span::new(time + 0.5, time + 0.5),
        _ => Span::new(time, time),
    };
    Ok((times.iter().map(span).collect(), found.columns))
}

fn value_column(table: &Table, time_columns: &[usize]) -> Result<usize> {
    if table.find(&["value"]).is_some() {
        return table.column(&["value"]);
    }
    let is_text = |column: usize| {
        !(0..table.len())
            .any(|row| table.text(row, column).starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c)))
    };
    let is_candidate = |&column: &usize| {
        let is_remark = table.width() > time_columns.len() + 1 && is_text(column);
        !time_columns.contains(&column) && table.find(&ERROR_COLUMNS) != Some(column) && !is_remark
    };
    let candidates: Vec<usize> = (0..table.width()).filter(is_candidate).collect();
    let problem = match candidates[..] {
        [] => "needs a column of times and one of values".into(),
        [only] => return Ok(only),
        [first, _] if table.names().is_empty() => {
            assumed(table.path(), "its three columns are a time, a value and its error");
            return Ok(first);
        }
        _ => {
            let name = |&column: &usize| {
                table.names().get(column).map_or((column + 1).to_string(), |name| quoted(name))
            };
            let names: Vec<String> = candidates.iter().take(20).map(name).collect();
            format!("choose one of the columns {} with --column", names.join(", "))
        }
    };
    Err(Error::in_file(table.path(), problem))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::test_support::{damaged, real_data, resaved};

    const SAMPLE: &str = "Gauge at Île Amsterdam\ndate,pressure (hPa),sigma\n2002-01-14,1.5,1\n2002-01-13,2.5,1\n2002-01-15,NA,1\n";

    fn read_bytes(bytes: &[u8]) -> Result<(Vec<Span>, Vec<f64>, Option<String>)> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        read(file.path(), None).map(|record| (record.spans, record.values, record.unit))
    }

    #[test]
    fn a_record_reads_alike_however_it_was_saved() {
        let expected =
            (vec![Span::new(12.5, 12.5), Span::new(13.5, 13.5)], vec![2.5, 1.5], Some("hPa".into()));
        for (change, bytes) in resaved(SAMPLE) {
            assert_eq!(read_bytes(&bytes).unwrap(), expected, "{change}");
        }
        for bytes in damaged(SAMPLE.as_bytes(), 300) {
            match read_bytes(&bytes) {
                Ok((spans, values, _)) => {
                    assert!(spans.len() == values.len() && values.iter().all(|value| value.is_finite()))
                }
                Err(error) => assert_eq!(error.exit_code(), 2),
            }
        }
    }

    #[test]
    fn times_are_months_spans_or_decimal_years() {
        let second = |text: &str| read_bytes(text.as_bytes()).unwrap().0[1];
        assert_eq!(second("month,remark,level\n2002-01,dry,1\n2002-02,,2\n"), Span::new(31.0, 59.0));
        assert_eq!(
            second("start,end,level\n2002-01-01,2002-01-05,1\n2002-01-05,2002-01-09,2\n"),
            Span::new(4.0, 8.0)
        );
        assert_eq!(second("2002,25;1;9\n2002,5;2;9\n"), Span::new(182.5, 182.5));
    }

    #[test]
    fn doubts_are_refused() {
        for (text, fault) in [
            ("date,a,b\n2002-01-01,1,2\n", "columns \"a\", \"b\" with --column"),
            ("date,a\n2002-01-01,1\n2002-01-01,2\n", "line 3: repeats the time (2002-01-01) of line 2"),
            ("date,a\n03/04/2010,1\n", "YYYY-MM-DD"),
            ("date,a\n2002-01-01,NA\n", "has no values"),
        ] {
            let message = read_bytes(text.as_bytes()).unwrap_err().message;
            assert!(message.contains(fault), "{message}");
        }
    }

    #[test]
    fn jpl_series_read_as_published() {
        let Some(path) = real_data("grace/published/jpl_mascon/greenland_mass_200204_202408.txt") else {
            return;
        };
        let record = read(&path, None).unwrap();
        assert_eq!((record.values[0], Date::from_days(record.spans[0].mid()).month()), (0.0, 4));
    }
}
