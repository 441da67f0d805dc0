//! Level-1B as text under a YAML header, as GRACE-FO's is published.

use std::fmt::Write;

use super::product::{Column, Series};
use crate::error::{InFile, Result};
use crate::formats::atomic;
use crate::formats::version::FORMAT_VERSION;

/// Writes `series` to its own path. Columns that a `Record` does not keep are zero.
pub fn write(series: &Series, summary: &str) -> Result<()> {
    let mut text = String::new();
    print(series, summary, &mut text).writing(&series.path)?;
    atomic::write(&series.path, text)
}

fn print(series: &Series, summary: &str, text: &mut String) -> std::fmt::Result {
    let (product, columns) = (series.product, series.product.columns());
    writeln!(text, "header:\n  dimensions:\n    num_records: {}", series.records.len())?;
    writeln!(text, "  global_attributes:\n    title: Level-1B {product}\n    summary: {summary}")?;
    writeln!(text, "    format_version: {FORMAT_VERSION}\n  variables:")?;
    let names = ["gps_time"].into_iter().chain(columns.iter().map(|column| column.name())).chain(["qualflg"]);
    for (index, name) in names.enumerate() {
        writeln!(text, "    - {name}:\n        comment: column {}", index + 1)?;
    }
    writeln!(text, "# End of YAML header")?;
    for record in &series.records {
        write!(text, "{}", record.time)?;
        let mut values = record.values.iter();
        for column in columns {
            match column {
                Column::Satellite => write!(text, " {}", series.satellite.unwrap_or('C'))?,
                Column::Frame => text.push_str(" E"),
                Column::Kept(_) => write!(text, " {:e}", values.next().unwrap_or(&0.0))?,
                Column::Skipped(..) => text.push_str(" 0"),
            }
        }
        writeln!(text, " {:08b}", record.flags)?;
    }
    Ok(())
}
