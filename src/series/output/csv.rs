//! Series, what is derived from them and their scores as CSV.

use super::amounts::Amount;
use crate::earth::time::{Date, Span, decimal_year};
use crate::error::Result;
use crate::formats::record::Record;
use crate::formats::table::{Cell, CsvWriter};
use crate::series::derived::{Derived, Row, drought_category};
use crate::series::score::Score;
use crate::series::timeless::MapMean;
use crate::series::{Budgeted, Series};

/// A table in which every row names its columns, so that a column's name stands beside its contents.
#[derive(Default)]
struct Sheet {
    header: Vec<String>,
    rows: Vec<Vec<Entry>>,
}

enum Entry {
    Text(String),
    Number(f64),
    Year(f64),
}

impl Sheet {
    fn start_row(&mut self, region: &str) {
        self.rows.push(Vec::new());
        self.text("region", region);
    }

    fn put(&mut self, column: impl FnOnce() -> String, entry: Entry) {
        if self.rows.len() == 1 {
            self.header.push(column());
        }
        self.rows.last_mut().expect("a row is started").push(entry);
    }

    fn text(&mut self, column: &str, text: impl ToString) {
        self.put(|| column.into(), Entry::Text(text.to_string()));
    }

    fn number(&mut self, column: &str, value: f64) {
        self.put(|| column.into(), Entry::Number(value));
    }

    fn epoch(&mut self, span: Span) {
        for (column, time) in [("date", span.mid()), ("start", span.start), ("end", span.end)] {
            self.text(column, Date::from_days(time));
        }
        self.put(|| "decimal_year".into(), Entry::Year(decimal_year(span.mid())));
    }

    /// Names the result, if there are several.
    fn end_row(&mut self, result: Option<&str>) {
        if let Some(result) = result {
            self.text("result", result);
        }
    }

    fn into_bytes(self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let header: Vec<&str> = self.header.iter().map(String::as_str).collect();
        let write = |mut writer: CsvWriter<&mut Vec<u8>>| {
            for row in &self.rows {
                writer.row(&row.iter().map(Entry::cell).collect::<Vec<_>>())?;
            }
            writer.finish()
        };
        CsvWriter::new(&mut bytes, &header)
            .and_then(write)
            .expect("rows as wide as the header are written to memory");
        bytes
    }
}

impl Entry {
    fn cell(&self) -> Cell<'_> {
        match self {
            Self::Text(text) => Cell::Text(text),
            // Figures beyond the tenth would show only rounding error.
            Self::Number(value) => Cell::Number(format!("{value:.9e}").parse().unwrap_or(*value)),
            Self::Year(year) => Cell::Rounded(*year, 4),
        }
    }
}

/// A row for each region and epoch.
pub fn series_csv(all: &[Series]) -> Vec<u8> {
    let rows = |series: &Series| {
        let row = |(epoch, &span): (usize, &Span)| Row::new(span, series.at(epoch), !series.is_filled(epoch));
        series.spans.iter().enumerate().map(row).collect()
    };
    derived_csv(all, None, &all.iter().map(rows).collect::<Vec<_>>())
}

/// `rows` has a list for each series, of the series itself or of what is `derived` from it.
pub fn derived_csv(all: &[Series], derived: Option<Derived>, rows: &[Vec<Row>]) -> Vec<u8> {
    let is_water = all.iter().all(Series::is_water);
    let has_filled = all.iter().any(|series| !series.filled.is_empty());
    let is_index = derived == Some(Derived::DroughtIndex);
    let amounts = Amount::all(is_water && !is_index);
    let column = |amount: Amount, part: &str| match derived {
        Some(Derived::DroughtIndex) => format!("drought_index{part}"),
        Some(Derived::Rate) => format!("{}_per_month", amount.column(part)),
        _ => amount.column(part),
    };
    let mut sheet = Sheet::default();
    for (series, row) in
        all.iter().zip(rows).flat_map(|(series, rows)| rows.iter().map(move |row| (series, row)))
    {
        let put = |sheet: &mut Sheet, amount: Amount, part: &str, value: f64| {
            sheet.put(|| column(amount, part), Entry::Number(amount.factor(series) * value));
        };
        sheet.start_row(&series.name);
        match row.season {
            Some(season) => {
                sheet.number("month", season.month.into());
                sheet.number("epochs", season.epochs as f64);
            }
            None => sheet.epoch(row.span),
        }
        for &amount in amounts {
            put(&mut sheet, amount, "", row.figure.value);
            put(&mut sheet, amount, "_sigma", row.figure.solution);
        }
        if is_index {
            sheet.text("category", drought_category(row.figure.value));
        } else if !is_water {
            sheet.text("units", &series.unit);
        }
        match row.season {
            Some(season) => {
                amounts.iter().for_each(|&amount| put(&mut sheet, amount, "_spread", season.spread))
            }
            None if has_filled => sheet.number("observed", row.is_observed.into()),
            None => {}
        }
        for &amount in amounts.iter().filter(|_| is_water) {
            for (part, sigma) in budget_parts(&row.figure, !series.subtracted.is_empty()) {
                put(&mut sheet, amount, part, sigma);
            }
        }
        sheet.end_row(series.result.as_deref());
    }
    sheet.into_bytes()
}

/// The solution's own error is not among them, since it stands beside the value.
fn budget_parts(figure: &Budgeted, has_subtracted: bool) -> impl Iterator<Item = (&'static str, f64)> {
    let subtracted = has_subtracted.then_some(("_subtracted_sigma", figure.subtracted.unwrap_or(f64::NAN)));
    [
        ("_total_sigma", figure.total()),
        ("_rebound_sigma", figure.rebound),
        ("_low_degrees_sigma", figure.low_degrees),
    ]
    .into_iter()
    .chain(subtracted)
}

/// A row for each region.
pub fn scores_csv(all: &[Series], record: &Record) -> Result<Vec<u8>> {
    let mut sheet = Sheet::default();
    for series in all {
        let score = Score::of(series, record)?;
        sheet.start_row(&series.name);
        sheet.number("pairs", score.pairs as f64);
        score.figures().into_iter().for_each(|(column, value)| sheet.number(column, value));
        sheet.text("units", record.unit.as_deref().unwrap_or(""));
        sheet.end_row(series.result.as_deref());
    }
    Ok(sheet.into_bytes())
}

/// A row for each region.
pub fn map_means_csv(all: &[MapMean]) -> Vec<u8> {
    let mut sheet = Sheet::default();
    for mean in all {
        sheet.start_row(&mean.name);
        mean.figures().into_iter().for_each(|(column, value)| sheet.number(column, value));
        sheet.text("units", &mean.unit);
        sheet.end_row(mean.result.as_deref());
    }
    sheet.into_bytes()
}
