//! From PSMSL's stations to annual records, and the rules that decide which of them are used.

use std::collections::BTreeMap;

use crate::formats::psmsl::{Station, Value};
use crate::sealevel::config::{Errors, Selection};
use crate::sealevel::model::network::Gauge;
use crate::sealevel::model::years::Years;
use crate::sealevel::problem::Dropped;

/// A record that passes the rule only with its years after the run needs so many within it.
const LEAST_YEARS_IN_RUN: usize = 5;

/// Heights by year. A year with months missing is corrected by the record's mean seasonal cycle, which
/// would otherwise tilt its mean.
fn annual_means(values: &[Value], min_months: usize) -> BTreeMap<i32, f64> {
    let years = || values.chunk_by(|a, b| a.year == b.year);
    let mean = |year: &[Value], less: &dyn Fn(&Value) -> f64| {
        year.iter().map(|value| value.height_mm - less(value)).sum::<f64>() / year.len() as f64
    };
    let complete: Vec<&[Value]> = years().filter(|year| year.len() == 12).collect();
    let mut seasons = [0.0; 12];
    for year in &complete {
        let level = mean(year, &|_| 0.0);
        for (season, value) in seasons.iter_mut().zip(*year) {
            *season += (value.height_mm - level) / complete.len() as f64;
        }
    }
    (years().filter(|year| year[0].month.is_none() || year.len() >= min_months))
        .map(|year| (year[0].year, mean(year, &|value| value.month.map_or(0.0, |month| seasons[month]))))
        .collect()
}

fn select_one(station: &Station, years: Years, rules: &Selection, errors: Errors) -> Result<Gauge, String> {
    let values = station.values.as_ref().ok_or("no data file")?;
    let trusted: Vec<Value> =
        values.iter().filter(|value| rules.suspect_values || !value.suspect).copied().collect();
    let means = annual_means(&trusted, rules.min_months);
    let gauge = Gauge {
        id: station.id,
        name: station.name.clone(),
        lat: station.lat,
        lon: station.lon,
        heights: (years.first..=years.last)
            .map(|year| means.get(&year).copied().unwrap_or(f64::NAN))
            .collect(),
        ..Gauge::default()
    };
    let window = rules.window_years.min(years.count());
    let recent = gauge.observed_steps().filter(|step| step + window >= years.count()).count();
    // Without its later years, a run's end would decide whether the young gauges of the tropics and the south are in.
    let counts_later = errors == Errors::Full && recent >= LEAST_YEARS_IN_RUN;
    let later = if counts_later { means.range(years.last + 1..).count() } else { 0 };
    let is_long = rules.long_record_years.is_some_and(|least| gauge.observed_steps().count() >= least);
    if means.is_empty() {
        Err("no valid year".into())
    } else if rules.exclude.contains(&station.id) {
        Err("excluded in the config".into())
    } else if station.flagged && !rules.flagged_stations {
        Err("flagged by PSMSL".into())
    } else if !rules.regions.contains(&gauge.region()) {
        Err("outside the chosen regions".into())
    } else if recent + later < rules.min_years && !is_long {
        Err(format!("fewer than {} years in the last {window}", rules.min_years))
    } else {
        Ok(gauge)
    }
}

pub fn select(
    stations: &[Station],
    years: Years,
    rules: &Selection,
    errors: Errors,
) -> (Vec<Gauge>, Vec<Dropped>) {
    let (mut gauges, mut dropped) = (Vec::new(), Vec::new());
    for station in stations {
        match select_one(station, years, rules, errors) {
            Ok(gauge) => gauges.push(gauge),
            Err(reason) => dropped.push(Dropped { id: station.id, name: station.name.clone(), reason }),
        }
    }
    (gauges, dropped)
}

/// Such as "18 no valid year; 3 flagged by PSMSL".
pub fn tally(dropped: &[Dropped]) -> String {
    let mut counts = BTreeMap::new();
    dropped.iter().for_each(|station| *counts.entry(&station.reason).or_insert(0) += 1);
    counts.iter().map(|(reason, count)| format!("{count} {reason}")).collect::<Vec<_>>().join("; ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_month_does_not_tilt_its_year() {
        let value = |year: i32, month: usize| {
            let height_mm = f64::from(year) + 100.0 * (month as f64 * std::f64::consts::TAU / 12.0).cos();
            Value { year, month: Some(month), height_mm, suspect: false }
        };
        let months =
            [(2000, 0), (2001, 1), (2002, 2)].map(|(year, first)| (first..12).map(move |m| value(year, m)));
        let means = annual_means(&months.into_iter().flatten().collect::<Vec<_>>(), 11);
        assert_eq!(means.len(), 2);
        assert!((means[&2001] - 2001.0).abs() < 1e-9);
    }

    #[test]
    fn the_papers_rule_wants_20_years_in_the_last_50() {
        let station = |years: std::ops::Range<i32>| {
            let values = years.map(|year| Value { year, month: None, height_mm: 7000.0, suspect: false });
            Station {
                id: 1,
                lat: 60.0,
                lon: 0.0,
                name: String::new(),
                flagged: false,
                values: Some(values.collect()),
            }
        };
        let stations = [station(1900..1979), station(1900..1978), station(0..0)];
        let (years, rules) = (Years { first: 1861, last: 2008 }, Selection::default());
        let (gauges, dropped) = select(&stations, years, &rules, Errors::Full);
        assert_eq!((gauges.len(), gauges[0].region()), (1, 1));
        assert_eq!(tally(&dropped), "1 fewer than 20 years in the last 50; 1 no valid year");

        let passes =
            |span, rules: &Selection, errors| select(&[station(span)], years, rules, errors).0.len() == 1;
        assert!(passes(1995..2015, &rules, Errors::Full) && !passes(1995..2015, &rules, Errors::Plain));
        assert!(!passes(1995..2014, &rules, Errors::Full) && !passes(2005..2030, &rules, Errors::Full));
        let long = Selection { long_record_years: Some(60), ..rules };
        assert!(passes(1880..1940, &long, Errors::Full) && !passes(1880..1939, &long, Errors::Full));
    }
}
