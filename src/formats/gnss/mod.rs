//! Vertical rates of GNSS sites: a table with named columns, a MIDAS table of the Nevada Geodetic Laboratory, or a
//! velocity file of GAGE.

mod gage;
mod holdings;
mod midas;
mod site;

use std::path::Path;

pub use self::holdings::Station;
pub use self::site::{Site, checked_longitude};
use self::site::{UNNAMED, record_span};
use super::assumption::assumed;
use super::cf_grid::units::{Speed, rate_to_mm_per_year};
use super::table::Table;
use super::text::{self, quoted};
use crate::error::{Error, Result};

pub const LATITUDE: [&str; 3] = ["lat", "latitude", "lat_deg"];
pub const LONGITUDE: [&str; 4] = ["lon", "longitude", "long", "lon_deg"];
const NAME: [&str; 5] = ["station", "site", "name", "id", "sta"];
const YEARS: [&str; 2] = ["years", "duration"];
const FIRST: [&str; 3] = ["first", "start", "first_epoch"];
const LAST: [&str; 3] = ["last", "end", "last_epoch"];
const RATE: [&str; 8] = ["rate", "up", "uplift", "uplift_rate", "vertical_rate", "vu", "vlm", "velocity"];
const SIGMA: [&str; 8] = ["sigma", "rate_sigma", "up_sigma", "sigma_up", "su", "uncertainty", "error", "std"];

/// The endings by which a column's name gives its unit, each with the factor to mm/yr.
const SUFFIXES: [(&str, f64); 5] =
    [("_mm_yr", 1.0), ("_mm_per_year", 1.0), ("_cm_yr", 10.0), ("_m_yr", 1e3), ("_m_per_year", 1e3)];

/// No receiver gives rates to better than this, in mm/yr, and none that is worth using is worse in m/yr.
const LEAST_SIGMA: f64 = 0.02;
/// Faster than any land rises or sinks over a whole network, in mm/yr.
const LARGEST_RATE: f64 = 200.0;

/// The layouts that are not tables with named columns.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Midas,
    Gage,
    Holdings,
}

impl Format {
    pub fn recognise(text: &str) -> Option<Self> {
        if text.lines().take(20).any(midas::is_row) {
            Some(Self::Midas)
        } else if gage::is_gage(text) {
            Some(Self::Gage)
        } else {
            holdings::is_holdings(text).then_some(Self::Holdings)
        }
    }
}

/// `units` are those of a table whose header gives none. Rows without a rate or a sigma are left out, and a
/// station that has several rows counts once. `positions` serve the older MIDAS table, which has none.
pub fn read(path: &Path, units: Option<Speed>, positions: &[Station]) -> Result<Vec<Site>> {
    parse(path, &text::read_to_string(path)?, units, positions)
}

/// The places in a list of stations, or in a file of rates.
pub fn read_stations(path: &Path) -> Result<Vec<Station>> {
    let text = text::read_to_string(path)?;
    if Format::recognise(&text) == Some(Format::Holdings) {
        return holdings::parse(path, &text);
    }
    Ok(parse(path, &text, None, &[])?
        .into_iter()
        .map(|Site { name, lat, lon, .. }| Station { name, lat, lon })
        .collect())
}

fn parse(path: &Path, text: &str, units: Option<Speed>, positions: &[Station]) -> Result<Vec<Site>> {
    let rows = match Format::recognise(text) {
        Some(Format::Midas) => midas::parse(path, text, positions)?,
        Some(Format::Gage) => gage::parse(path, text)?,
        Some(Format::Holdings) => {
            return Err(Error::in_file(
                path,
                "lists stations and their places, but no rates; use a MIDAS or GAGE file",
            ));
        }
        None => parse_table(path, text, units)?,
    };
    let sites = distinct(path, rows);
    let most = |holds: fn(&Site) -> bool| 2 * sites.iter().filter(|site| holds(site)).count() > sites.len();
    let problem = if sites.is_empty() {
        "has no site with a rate and a sigma".to_owned()
    } else if most(|site| site.rate.abs() > LARGEST_RATE) {
        format!("most rates are over {LARGEST_RATE} mm/yr; were mm/yr taken for m/yr?")
    } else if units.is_none() && most(|site| site.rate.abs() < 2.5 * LEAST_SIGMA && site.sigma < LEAST_SIGMA)
    {
        "rates and sigmas are too small for mm/yr, and look like m/yr; say which in gnss.units".to_owned()
    } else if units.is_none()
        && sites.len() > 3
        && sites.iter().all(|site| site.rate.abs() < 2.5 * LEAST_SIGMA)
    {
        "the rates are too small for mm/yr, and look like m/yr; say which in gnss.units".to_owned()
    } else {
        return Ok(sites);
    };
    Err(Error::in_file(path, problem))
}

fn distinct(path: &Path, rows: Vec<Site>) -> Vec<Site> {
    let count = rows.len();
    let sites = site::one_for_each_station(rows);
    if sites.len() < count {
        let rule =
            "rows of one name and place are one station, of which the row with the smallest sigma is taken";
        assumed(path, format_args!("its {count} rows are {} stations: {rule}", sites.len()));
    }
    sites
}

/// The column with one of `names`, and the factor to mm/yr if its header gives a unit.
pub fn rate_column(table: &Table, names: &[&str]) -> Result<(usize, Option<f64>)> {
    for (suffix, factor) in SUFFIXES {
        let with_unit: Vec<String> = names.iter().map(|name| format!("{name}{suffix}")).collect();
        if let Some(column) = table.find(&with_unit.iter().map(String::as_str).collect::<Vec<_>>()) {
            return Ok((column, Some(factor)));
        }
    }
    let column = table.column(names)?;
    let factor = |unit: &str| {
        let problem = || format!("column {} is not in mm, cm or m a year", quoted(&table.names()[column]));
        rate_to_mm_per_year(unit).ok_or_else(|| Error::in_file(table.path(), problem()))
    };
    Ok((column, table.unit(column).map(factor).transpose()?))
}

fn parse_table(path: &Path, text: &str, units: Option<Speed>) -> Result<Vec<Site>> {
    let table = Table::parse(path, text, &[&LATITUDE[..], &LONGITUDE].concat())?;
    let (lat, lon) = (table.column(&LATITUDE)?, table.column(&LONGITUDE)?);
    let ((rate, rate_unit), (sigma, sigma_unit)) =
        (rate_column(&table, &RATE)?, rate_column(&table, &SIGMA)?);
    let given = units.map(Speed::in_mm_per_year);
    if rate_unit.zip(given).is_some_and(|(stated, given)| (stated / given - 1.0).abs() > 1e-6) {
        return Err(Error::in_file(path, "its header gives another unit than gnss.units"));
    }
    let rate_unit = rate_unit.or(given).or(sigma_unit).unwrap_or_else(|| {
        assumed(path, "its rates are in mm/yr");
        1.0
    });
    let (name, years) = (table.find(&NAME), table.find(&YEARS));
    let dates = table.find(&FIRST).zip(table.find(&LAST));
    let mut sites = Vec::new();
    // Spreadsheets end in such a row. "MEAN" and "SUM" could be the codes of sites.
    let is_total = |row: usize| name.is_some_and(|name| table.text(row, name).eq_ignore_ascii_case("total"));
    for row in (0..table.len()).filter(|&row| !is_total(row)) {
        let Some((rate, sigma)) = table.optional_number(row, rate)?.zip(table.optional_number(row, sigma)?)
        else {
            continue;
        };
        let site = Site {
            name: name
                .map_or_else(|| format!("{UNNAMED}{}", row + 1), |name| table.text(row, name).to_owned()),
            lat: table.number(row, lat)?,
            lon: table.number(row, lon)?,
            rate: rate * rate_unit,
            sigma: sigma * sigma_unit.unwrap_or(rate_unit),
            years: years.map(|years| table.optional_number(row, years)).transpose()?.flatten(),
            span: dates.and_then(|(first, last)| record_span(table.text(row, first), table.text(row, last))),
        };
        sites.push(site.checked().map_err(|problem| table.error(row, problem))?);
    }
    Ok(sites)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::time::{Span, days_from_decimal_year};
    use crate::formats::test_support::damaged;

    const TABLE: &str = "station,lat,lon,rate,sigma\n00NA,45.5,-80.25,1.5,0.5\nB,46,-81,-2,0.75\n";
    const MIDAS: &str = "00NA MIDAS5 2008.2 2018.7 10.5 3157 2767 4969 0.0359 0.0586 0.0015 0.0003 0.0004 0.0005 \
                         0 0 0 0.07 0.11 0.09 0.003 0.003 0.009 2 45.5 -341.25 104.8\n";

    const GAGE: &str = "Dot# the code of the station\nRef_Nlat its latitude\n\
        *Dot# Name Ref_Nlat Ref_Elong dU/dt SUd first_epoch last_epoch\n\
        AAAA One_place 43.0 274.0 -0.00200 0.00050 20040101120000 20060101120000\n\
        AAAA One_place 43.0 274.0 -0.00200 0.00050 20060102120000 20120101120000\n\
        BBBB Two words 44.0 275.0 0.00100 0.00025 20040101120000 20060101120000\n";

    fn parsed(text: &str, units: Option<Speed>) -> Result<Vec<Site>> {
        parse(Path::new("rates"), text, units, &[])
    }

    #[test]
    fn every_way_to_give_the_unit_yields_millimetres() {
        let rows = "00NA,45.5,279.75,0.0015,0.0005\nB,46,-81,-0.002,0.00075\nC,47,-81,NA,0.001\nTotal,138.5,117,1,1\n";
        for (header, units) in [
            ("Site,Latitude,Longitude,Rate (m/yr),Sigma", None),
            ("name,lat,lon,up_m_yr,sigma_m_yr", None),
            ("id,lat,lon,rate,sigma", Some(Speed::Metres)),
        ] {
            let found = parsed(&format!("{header}\n{rows}"), units).unwrap();
            assert_eq!(found.len(), 2);
            for (found, clean) in found.iter().zip(parsed(TABLE, None).unwrap()) {
                assert_eq!((&found.name, found.lon), (&clean.name, clean.lon));
                assert!((found.rate - clean.rate).abs() + (found.sigma - clean.sigma).abs() < 1e-9);
            }
        }
        let refusal = parsed(&format!("id,lat,lon,rate,sigma\n{rows}"), None).unwrap_err().message;
        assert!(refusal.contains("m/yr") && refusal.contains("gnss.units"), "{refusal}");
        assert!(parsed(TABLE, Some(Speed::Metres)).unwrap_err().message.contains("taken for m/yr"));
    }

    #[test]
    fn midas_tables_are_in_metres_and_need_positions() {
        let span = Some(Span::new(days_from_decimal_year(2008.2), days_from_decimal_year(2018.7)));
        let site = Site {
            name: "00NA".into(),
            lat: 45.5,
            lon: 18.75,
            rate: 1.5,
            sigma: 0.5,
            years: Some(10.5),
            span,
        };
        assert_eq!(parsed(MIDAS, None).unwrap(), [site]);
        let older = MIDAS.replace(" 45.5 -341.25 104.8", "");
        assert!(parsed(&older, None).unwrap_err().message.contains("no positions"));

        let place = |name: &str, lat: f64| Station { name: name.into(), lat, lon: 18.75 };
        let three = ["00NA", "LOST", "TWIN"].map(|name| older.replace("00NA", name)).concat();
        let placed = |positions: &[Station]| parse(Path::new("rates"), &three, None, positions);
        let found = placed(&[place("TWIN", 10.0), place("00na", 45.5), place("TWIN", 20.0)]).unwrap();
        assert_eq!(found, parsed(MIDAS, None).unwrap());
        assert!(placed(&[place("ELSE", 1.0)]).unwrap_err().message.contains("none of its 3 stations"));
    }

    #[test]
    fn a_table_dates_its_records_by_years_or_by_days() {
        let rows = "45,1,1,1,2003.0,2004.0\n46,1,1,1,2003-01-01,2004-01-01\n47,1,1,1,1,?\n";
        let sites = parsed(&format!("lat,lon,rate,sigma,first,last\n{rows}"), None).unwrap();
        let year = Some(Span::new(365.0, 730.0));
        assert_eq!(Vec::from_iter(sites.iter().map(|site| site.span)), [year, year, None]);
    }

    #[test]
    fn a_gage_station_counts_once_with_its_whole_record() {
        let sites = parsed(GAGE, None).unwrap();
        let found: Vec<_> =
            sites.iter().map(|site| (site.name.as_str(), site.lon, site.rate, site.sigma)).collect();
        assert_eq!(found, [("AAAA", -86.0, -2.0, 0.5), ("BBBB", -85.0, 1.0, 0.25)]);
        assert!((sites[0].years.unwrap() - 8.0).abs() < 0.01);
        assert!(parsed(&GAGE[..GAGE.len() - 4], None).unwrap_err().message.contains("line 6"));
    }

    #[test]
    fn repeated_rows_count_once_in_any_order_but_namesakes_and_neighbours_do_not() {
        let mut rows =
            ["A,45,-80,1,0.5", "A,45,-80,3,0.4", "a,45.001,280,2,0.6", "A,47,-80,4,0.5", "B,45,-80,5,0.5"];
        for _ in 0..2 {
            let sites = parsed(&format!("station,lat,lon,rate,sigma\n{}\n", rows.join("\n")), None).unwrap();
            assert_eq!((sites.len(), sites.iter().map(|site| site.rate).sum::<f64>()), (3, 12.0));
            rows.reverse();
        }
        let unnamed = parsed("lat,lon,rate,sigma\n45,-80,1,0.5\n45,-80,1,0.5\n45,-80,2,0.5\n", None).unwrap();
        assert_eq!(Vec::from_iter(unnamed.iter().map(|site| site.name.as_str())), ["site 1", "site 3"]);
    }

    #[test]
    fn holdings_give_places_but_no_rates() {
        let row = "1.0 2.0 3.0 4.0 2008-03-27 2018-09-25 2022-05-10 3190";
        let text = format!(
            "Sta Lat(deg) Long(deg) Hgt(m) X Y Z Dtbeg\nAAAA -12.5 230.5 {row}\nBBBB 68 18 {row} OLD1 OLD2\n"
        );
        let stations = holdings::parse(Path::new("list"), &text).unwrap();
        assert_eq!((stations.len(), stations[0].lat, stations[0].lon), (2, -12.5, -129.5));
        assert!(parsed(&text, None).unwrap_err().message.contains("no rates"));
    }

    #[test]
    fn damaged_tables_give_sound_sites_or_an_error() {
        for bytes in [TABLE, MIDAS, GAGE].into_iter().flat_map(|text| damaged(text.as_bytes(), 300)) {
            for site in parsed(&String::from_utf8_lossy(&bytes), None).unwrap_or_default() {
                assert!(site.lat.abs() <= 90.0 && site.lon.abs() <= 180.0 && site.sigma > 0.0);
            }
        }
    }
}
