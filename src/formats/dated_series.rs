//! Series in tables: `date, value, sigma` or `start, end, value, sigma`, with `lat, lon` if of many places.

use std::ops::RangeInclusive;
use std::path::Path;

use super::assumption::assumed;
use super::cf_grid::{Step, spans_of};
use super::table::Table;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::linalg::statistics::median;

const VALUE: [&str; 6] = ["value", "soil_moisture", "sm", "storage", "tws", "lwe_thickness"];
const SIGMA: [&str; 4] = ["sigma", "uncertainty", "error", "std"];
const LAT: [&str; 2] = ["lat", "latitude"];
const LON: [&str; 2] = ["lon", "longitude"];

#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// A lone date stands for its day.
    pub span: Span,
    pub value: f64,
    pub sigma: Option<f64>,
    pub place: Option<(f64, f64)>,
    pub line: usize,
}

#[derive(Debug)]
pub struct DatedSeries {
    /// In time order, without the rows whose value is missing.
    pub records: Vec<Record>,
    /// As the header gives them, for the values and for their sigmas.
    pub units: [Option<String>; 2],
    has_spans: bool,
}

/// Whether a table without a header holds one USGS gauge's number, a year, a month, a day, a value and a flag.
pub fn is_camels_streamflow(table: &Table) -> bool {
    let is_gauge = |cell: &str| cell.len() >= 7 && cell.bytes().all(|byte| byte.is_ascii_digit());
    let holds =
        |column, range: RangeInclusive<f64>| table.number(0, column).is_ok_and(|part| range.contains(&part));
    table.names().is_empty()
        && table.width() == 6
        && is_gauge(table.text(0, 0))
        && (0..table.len()).all(|row| table.text(row, 0) == table.text(0, 0))
        && holds(1, 1800.0..=2300.0)
        && holds(2, 1.0..=12.0)
        && holds(3, 1.0..=31.0)
}

impl DatedSeries {
    /// The values are in `column`, or else in one with a usual name, or else in the only one left.
    pub fn read(path: &Path, column: Option<&str>) -> Result<Self> {
        let expected = [&Table::TIME_NAMES[..], &VALUE, &["start"], column.as_slice()].concat();
        let mut table = Table::read(path, &expected)?;
        if is_camels_streamflow(&table) {
            assumed(
                path,
                "it is streamflow in ft3/s as CAMELS has it: gauge, year, month, day, flow and flag",
            );
            table.name_columns(&["gauge", "year", "month", "day", "value (ft3/s)", "flag"]);
        }
        Self::from_table(&table, column)
    }

    fn from_table(table: &Table, column: Option<&str>) -> Result<Self> {
        let (spans, mut taken, has_spans) = if table.find(&["start"]).is_some() {
            let (start, end) = (table.column(&["start"])?, table.column(&["end"])?);
            (table.spans(start, end)?, vec![start, end], true)
        } else {
            let times = table.times(None)?;
            let days = || times.days.iter().map(|time| Span::new(time.floor(), time.floor() + 1.0)).collect();
            let has_spans = times.periods.is_some();
            (times.periods.unwrap_or_else(days), times.columns, has_spans)
        };
        let (sigma, place) = (table.find(&SIGMA), table.find(&LAT).zip(table.find(&LON)));
        taken.extend([sigma, place.map(|place| place.0), place.map(|place| place.1)].into_iter().flatten());
        let mut others: Vec<usize> = (0..table.width()).filter(|other| !taken.contains(other)).collect();
        if others.len() > 1 && table.find(&VALUE).is_none() {
            // Remarks and flags in words are not the values.
            others.retain(|&other| (0..table.len()).any(|row| table.number(row, other).is_ok()));
        }
        let value = match (column, &others[..]) {
            (Some(name), _) => table.column(&[name])?,
            (None, &[only]) => only,
            (None, _) => table.column(&VALUE)?,
        };
        // An error may be named after its values, as tws_sigma is.
        let own = SIGMA.map(|word| format!("{}_{word}", table.stem(value)));
        let sigma = table.find(&own.each_ref().map(String::as_str)).or(sigma);
        let mut records = Vec::new();
        for (row, &span) in spans.iter().enumerate() {
            let Some(value) = table.optional_number(row, value)? else { continue };
            let sigma = sigma.map(|sigma| table.optional_number(row, sigma)).transpose()?.flatten();
            if span.length() <= 0.0 {
                return Err(
                    table.error(row, format!("the span {span} is empty: its end is the first day after it"))
                );
            }
            if let Some(sigma) = sigma.filter(|sigma| !(1e-12..=1e12).contains(sigma)) {
                return Err(table.error(row, format!("sigma must be from 1e-12 to 1e12, but is {sigma}")));
            }
            let place =
                place.map(|(lat, lon)| Ok::<_, Error>((table.number(row, lat)?, table.number(row, lon)?)));
            records.push(Record { span, value, sigma, place: place.transpose()?, line: table.line(row) });
        }
        if records.is_empty() {
            return Err(Error::in_file(table.path(), "all its values are missing"));
        }
        records.sort_by(|a, b| a.span.start.total_cmp(&b.span.start));
        let units = [Some(value), sigma].map(|column| table.unit(column?).map(String::from));
        Ok(Self { records, units, has_spans })
    }

    /// Whether lone dates all fall on the first of a month, and so name months.
    pub fn has_first_days_of_months(&self) -> bool {
        let is_first = |record: &Record| Date::from_days(record.span.start).day() == 1;
        !self.has_spans && self.records.len() > 1 && self.records.iter().all(is_first)
    }

    /// Gives lone dates the spans that their spacing shows, as the steps of a netCDF file get them. Dates without a
    /// usual spacing stay days.
    pub fn widen_lone_dates(&mut self, path: &Path) {
        if self.has_spans {
            return;
        }
        let mut days = Vec::from_iter(self.records.iter().map(|record| record.span.start));
        days.dedup();
        let gaps = || days.windows(2).map(|pair| pair[1] - pair[0]);
        let usual = median(gaps()).unwrap_or(1.0);
        let regular = gaps().filter(|gap| (gap - usual).abs() <= 0.15 * usual).count();
        if usual < 5.0 || 2 * regular < days.len() {
            if usual > 1.0 || days.len() == 1 {
                assumed(path, "each value is of its own day; the columns start and end would give it a span");
            }
            return;
        }
        let spans = spans_of(path, &Vec::from_iter(days.iter().map(|&time| Step { time, bounds: None })));
        for record in &mut self.records {
            record.span = spans[days.partition_point(|&day| day < record.span.start)];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::test_support::{damaged, resaved};

    const CLEAN: &str = "start,end,value,sigma\n2003-02-01,2003-03-01,3.7,28.2\n2003-01-01,2003-02-01,-3.5,\n2003-03-01,2003-04-01,NA,1\n";

    fn read(bytes: &[u8], column: Option<&str>) -> Result<DatedSeries> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), bytes).unwrap();
        DatedSeries::read(file.path(), column)
    }

    #[test]
    fn every_way_of_saving_reads_alike() {
        let values = |series: DatedSeries| {
            Vec::from_iter(series.records.iter().map(|r| (r.span.start, r.value, r.sigma)))
        };
        for (name, bytes) in resaved(CLEAN) {
            assert_eq!(
                values(read(&bytes, None).unwrap()),
                [(365.0, -3.5, None), (396.0, 3.7, Some(28.2))],
                "{name}"
            );
        }
        let stations = read(b",105001,145003\n2002-01-02,,1\n2002-01-03,17.5,2\n", Some("105001"));
        assert_eq!(values(stations.unwrap()), [(2.0, 17.5, None)]);
        let mut monthly = read(b"date,tws (cm)\n2002-01-15,1\n2002-02-15,2\n", None).unwrap();
        monthly.widen_lone_dates(Path::new("monthly"));
        assert_eq!(
            (monthly.records[1].span, monthly.units[0].as_deref()),
            (Span::new(31.0, 59.0), Some("cm"))
        );
    }

    #[test]
    fn lone_dates_take_the_spans_that_their_spacing_shows() {
        let second = |text: &str| {
            let mut series = read(text.as_bytes(), None).unwrap();
            series.widen_lone_dates(Path::new("series"));
            series.records[1].span
        };
        assert_eq!(second("date,value\n2002-01-04,1\n2002-01-11,2\n2002-01-18,3\n"), Span::new(7.0, 14.0));
        assert_eq!(second("date,value\n2002-01-04,1\n2002-01-11,2\n2002-05-18,3\n"), Span::new(10.0, 11.0));
        assert_eq!(second("year,month,value\n2002,1,1\n2002,2,2\n"), Span::new(31.0, 59.0));
        let places =
            "date,lat,lon,value\n2002-01-15,0,0,1\n2002-01-15,1,0,1\n2002-02-15,0,0,1\n2002-02-15,1,0,1\n";
        assert_eq!(second(places), Span::new(0.0, 31.0));
    }

    #[test]
    fn damage_is_refused_or_read_but_never_panics() {
        assert!(
            read(CLEAN.replace("28.2", "0").as_bytes(), None).unwrap_err().message.contains("line 2: sigma")
        );
        for bytes in damaged(CLEAN.as_bytes(), 300) {
            let records = read(&bytes, None).map(|series| series.records).unwrap_or_default();
            assert!(records.iter().all(|record| record.span.length() > 0.0 && record.value.is_finite()));
        }
    }
}
