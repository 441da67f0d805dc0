//! The series against which a run is scored, and which it never sees.

use super::within_run::within_run;
use crate::assimilate::config::Withheld;
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::observations::skill::WithheldSeries;
use crate::assimilate::problem::Domain;
use crate::assimilate::w3::Output;
use crate::error::{Error, Result};
use crate::formats::dated_series::DatedSeries;
use crate::run::Inputs;

pub fn read(
    withheld: &[Withheld],
    domain: &Domain,
    run: &Days,
    inputs: &mut Inputs,
) -> Result<Vec<WithheldSeries>> {
    let mut all = Vec::new();
    for (index, settings) in withheld.iter().enumerate() {
        let key = format!("withheld[{index}]");
        let path = inputs.file(&format!("{key}.file"), &settings.file)?;
        let scale = settings.scale.unwrap_or(1.0);
        if !scale.is_normal() {
            return Err(Error::at_key(&format!("{key}.scale"), "must be a finite number other than 0"));
        }
        let mut series = DatedSeries::read(&path, settings.column.as_deref())?;
        if series.records.iter().any(|record| record.place != series.records[0].place) {
            return Err(Error::in_file(&path, "holds several places, but a withheld series is of one"));
        }
        let is_amount = matches!(settings.variable, Output::Streamflow | Output::Wetness);
        if let Some(record) = series.records.iter().find(|record| is_amount && record.value < -5.0) {
            let message =
                format!("{} is no {}; mark gaps as missing", record.value, settings.variable.name());
            return Err(Error::at_line(&path, record.line, message));
        }
        if settings.variable == Output::Tws {
            series.widen_monthly_dates();
        }
        let cell = match (settings.latitude, settings.longitude, series.records[0].place) {
            (None, None, None) => None,
            (Some(lat), Some(lon), _) | (None, None, Some((lat, lon))) => {
                let outside = || {
                    Error::at_key(
                        &key,
                        format!("latitude {lat}, longitude {lon} is outside the model's {domain}"),
                    )
                };
                Some(domain.cell_at(lat, lon).ok_or_else(outside)?)
            }
            _ => return Err(Error::at_key(&key, "needs both latitude and longitude, or neither")),
        };
        let records = within_run(series.records, |record| record.span, run, &path)?;
        let stem = || path.file_stem().unwrap_or_default().to_string_lossy().into();
        let name = settings.name.clone().unwrap_or_else(stem);
        let values = records.iter().map(|record| (record.span, scale * record.value)).collect();
        all.push(WithheldSeries { name, output: settings.variable, cell, values });
    }
    Ok(all)
}
