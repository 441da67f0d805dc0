//! The sites in one file of time series, and which values are whose, by chapter 9 of the CF conventions.

use std::collections::HashMap;

use super::file;
use super::header::{Dimension, Header, Role, VariableInfo, own_times};
use super::steps::{FileSteps, time_units};
use super::time_axis::Step;
use crate::error::Result;

const MAX_SITES: usize = 10_000_000;
/// Variables that name sites, after the one that CF marks and the one that has the name of their dimension.
const LABELS: [&str; 9] = [
    "site_name",
    "station_name",
    "station_id",
    "gauge_id",
    "location_id",
    "station",
    "site",
    "location",
    "name",
];

#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub name: Option<String>,
    /// Latitude and longitude in degrees.
    pub position: Option<(f64, f64)>,
}

pub(super) enum Arrangement {
    /// All sites have the same times.
    Table,
    /// Each value has its own time, and belongs to this site, if to any.
    Ragged(Vec<Option<usize>>),
}

pub(super) struct SiteList {
    pub sites: Vec<Site>,
    /// In a ragged array, the places that are not in use have NaN.
    pub times: FileSteps,
    pub arrangement: Arrangement,
}

impl SiteList {
    pub fn read(header: &Header, info: &VariableInfo) -> Result<Self> {
        let long = |roles: &[Role]| -> Vec<&Dimension> {
            info.dimensions
                .iter()
                .filter(|dimension| roles.contains(&dimension.role) && dimension.length != 1)
                .collect()
        };
        let along_sites = long(&[Role::Site, Role::Latitude, Role::Longitude]);
        if along_sites.len() > 1 || long(&[Role::Time]).len() > 1 || !long(&[Role::Month]).is_empty() {
            return Err(
                header.error(format!("{} has more dimensions than one of time and one of sites", info.name))
            );
        }
        let across = along_sites.first().copied().or(info.dimension(Role::Site));
        if let Some((times, across)) = own_times(info, header.all()).zip(across) {
            let stride = if info.dimensions[0] == *across { info.dimensions[1].length } else { 1 };
            let (times, sites) = (stamps(header, times)?, sites_along(header, Some(across))?);
            let owners = (0..info.count()).map(|place| Some(place / stride % across.length)).collect();
            return Ok(Self { sites, times, arrangement: Arrangement::Ragged(owners) });
        }
        let rows = long(&[Role::Time]).first().copied().or(info.dimension(Role::Time));
        let time = rows.and_then(|rows| Some((rows, header.coordinate(&rows.name, Role::Time)?)));
        let (rows, time) = time.ok_or_else(|| header.error(format!("{} has no time axis", info.name)))?;
        match if across.is_none() { ragged(header, rows)? } else { None } {
            Some((sites, owners)) => {
                Ok(Self { sites, times: stamps(header, time)?, arrangement: Arrangement::Ragged(owners) })
            }
            None => {
                // A file of one station may give it a dimension that its series do not have.
                let mut dimensions = header.all().flat_map(|other| &other.dimensions);
                let across =
                    across.or_else(|| dimensions.find(|other| other.role == Role::Site && other.length == 1));
                Ok(Self {
                    sites: sites_along(header, across)?,
                    times: FileSteps::read(header, time)?,
                    arrangement: Arrangement::Table,
                })
            }
        }
    }
}

fn stamps(header: &Header, time: &VariableInfo) -> Result<FileSteps> {
    let units = time_units(header, time)?;
    let step = |&value: &f64| {
        Ok(Step { time: if value.is_nan() { value } else { units.decode(value)? }, bounds: None })
    };
    let steps = header.values(time)?.iter().map(step).collect::<Result<_, String>>();
    Ok(FileSteps::in_utc(steps.map_err(|problem| header.error(format!("{}: {problem}", time.name)))?))
}

type Owners = (Vec<Site>, Vec<Option<usize>>);

/// The sites and the owner of each row, if an index, a count or a position for each row tells them.
fn ragged(header: &Header, rows: &Dimension) -> Result<Option<Owners>> {
    let indexed = header.all().filter(|info| info.lies_along(&rows.name)).find_map(|index| {
        let name = index.attributes.text("instance_dimension")?;
        Some((index, header.all().flat_map(|other| &other.dimensions).find(|other| other.name == name)?))
    });
    if let Some((index, across)) = indexed {
        let owner = |&site: &f64| match site {
            _ if site.is_nan() => Ok(None),
            _ if (0.0..across.length as f64).contains(&site) => Ok(Some(site as usize)),
            _ => Err(header
                .error(format!("{} points to site {site}, but there are {}", index.name, across.length))),
        };
        let owners = header.values(index)?.iter().map(owner).collect::<Result<_>>()?;
        return Ok(Some((sites_along(header, Some(across))?, owners)));
    }
    let counts_rows = |info: &&VariableInfo| {
        info.dimensions.len() == 1 && info.attributes.text("sample_dimension") == Some(&rows.name)
    };
    if let Some(info) = header.all().find(counts_rows) {
        let counts: Vec<usize> = header.values(info)?.iter().map(|&count| count as usize).collect();
        if counts.iter().fold(0usize, |sum, &count| sum.saturating_add(count)) > rows.length
            || rows.length > MAX_SITES
        {
            return Err(header.error(format!(
                "{} counts more rows than the {} of {}, or those are past the limit",
                info.name, rows.length, rows.name
            )));
        }
        let mut owners: Vec<_> = counts
            .iter()
            .enumerate()
            .flat_map(|(site, &count)| std::iter::repeat_n(Some(site), count))
            .collect();
        owners.resize(rows.length, None);
        return Ok(Some((sites_along(header, info.dimensions.first())?, owners)));
    }
    if header.coordinate(&rows.name, Role::Latitude).is_none()
        || header.coordinate(&rows.name, Role::Longitude).is_none()
    {
        return Ok(None);
    }
    let (mut sites, mut known) = (Vec::new(), HashMap::new());
    let owner = |position: Option<(f64, f64)>| {
        let (lat, lon) = position?;
        Some(*known.entry([lat.to_bits(), lon.to_bits()]).or_insert_with(|| {
            sites.push(Site { name: None, position });
            sites.len() - 1
        }))
    };
    let owners = positions(header, Some(rows))?.into_iter().map(owner).collect();
    Ok(Some((sites, owners)))
}

/// Without a dimension, there is one site.
fn sites_along(header: &Header, across: Option<&Dimension>) -> Result<Vec<Site>> {
    let positions = positions(header, across)?;
    let names = names(header, across)?.filter(|names| names.len() == positions.len()).unwrap_or_default();
    let site = |(at, position)| Site {
        name: names.get(at).filter(|name: &&String| !name.is_empty()).cloned(),
        position,
    };
    Ok(positions.into_iter().enumerate().map(site).collect())
}

fn positions(header: &Header, across: Option<&Dimension>) -> Result<Vec<Option<(f64, f64)>>> {
    let count = across.map_or(1, |across| across.length);
    if count == 0 || count > MAX_SITES {
        return Err(header.error(format!("has {count} sites; there must be from 1 to {MAX_SITES}")));
    }
    let degrees = |role| -> Result<Vec<f64>> {
        match (across.and_then(|across| header.coordinate(&across.name, role)), header.lone(role)) {
            (Some(each), _) => Ok(header.values(each)?.to_vec()),
            (None, Some(shared)) => Ok(vec![header.values(shared)?[0]; count]),
            (None, None) => Ok(vec![f64::NAN; count]),
        }
    };
    let position =
        |(lat, lon): (f64, f64)| match lat.abs() > 90.0 || lon.abs() > 720.0 {
            true => Err(header
                .error(format!("has a site at latitude {lat} and longitude {lon}, which are not degrees"))),
            false => Ok((!(lat + lon).is_nan()).then_some((lat, lon))),
        };
    degrees(Role::Latitude)?.into_iter().zip(degrees(Role::Longitude)?).map(position).collect()
}

fn names(header: &Header, across: Option<&Dimension>) -> Result<Option<Vec<String>>> {
    let fits = |info: &&VariableInfo| {
        info.holds.is_none() && across.map_or(info.is_single(), |across| info.lies_along(&across.name))
    };
    let rank = |info: &VariableInfo| match across {
        _ if info.attributes.text("cf_role") == Some("timeseries_id") => Some(0),
        Some(across) if info.name == across.name => Some(if info.is_text() { 1 } else { usize::MAX }),
        _ => info.rank_among(&LABELS).map(|rank| rank + 2),
    };
    let ranked = header.all().filter(fits).filter_map(|info| Some((rank(info)?, info)));
    let Some((_, info)) = ranked.min_by_key(|(rank, _)| *rank) else { return Ok(None) };
    if !info.is_text() {
        let numbers = header.values(info)?;
        // An index that merely counts the sites is no name.
        let is_index = info.lies_along(&info.name)
            && numbers.iter().zip(0..).all(|(&number, at)| number == f64::from(at));
        return Ok((!is_index).then(|| numbers.iter().map(f64::to_string).collect()));
    }
    let file = file::open(&header.path)?;
    Ok(file.variable(&info.name).and_then(|variable| file::texts(&variable)))
}
