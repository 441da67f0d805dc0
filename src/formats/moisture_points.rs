//! Soil moisture at points: SMAP's radiometer products of Level 2 and 3, and time series at sites in netCDF, as
//! SMOS, SMAP, ASCAT and ESA CCI are passed around.

use std::path::Path;

use super::assumption::assumed;
use super::cf_grid::{Attributes, Catalog, Layout, Packing, SiteVariable, VariableInfo, open_netcdf};
use super::smos::{Pass, Retrieval, Screen};
use crate::error::{Error, InFile, Result};

const NAMES: [&str; 4] = ["soil_moisture", "sm", "ssm", "volume_fraction_of_condensed_water_in_soil"];
/// SMAP's groups, each with the suffix of its variables. Level 2 has the first, and Level 3 the other two.
const SMAP_GROUPS: [(&str, &str); 3] = [
    ("Soil_Moisture_Retrieval_Data", ""),
    ("Soil_Moisture_Retrieval_Data_AM", ""),
    ("Soil_Moisture_Retrieval_Data_PM", "_pm"),
];
const SMAP_FLAG: &str = "retrieval_qual_flag";
/// Noon on 2000-01-01, from which SMAP counts seconds.
const SMAP_ORIGIN: f64 = -730.5;

/// Which values to read.
pub struct Request<'a> {
    /// The variable, if it has no usual name.
    pub variable: Option<&'a str>,
    pub smos: Screen,
    pub smap_pass: Pass,
    /// Whether a latitude and a longitude are of any use.
    pub is_wanted: &'a dyn Fn(f64, f64) -> bool,
}

pub struct Point {
    /// The latitude and the longitude, which a file of one series may leave out.
    pub position: Option<(f64, f64)>,
    /// Those that pass the screen, which may be none.
    pub retrievals: Vec<Retrieval>,
}

pub struct MoisturePoints {
    pub format: &'static str,
    pub points: Vec<Point>,
}

/// `None` if the netCDF or HDF5 file is something else.
pub fn read(path: &Path, request: &Request) -> Result<Option<MoisturePoints>> {
    let (file, mut swaths) = (open_netcdf(path)?, Vec::new());
    for (name, suffix) in SMAP_GROUPS {
        // A classic file answers every name with its root.
        if let Some(group) = file.group(name).ok().flatten().filter(|group| group.name() == name) {
            swaths.push(read_smap(path, &group, suffix, request)?);
        }
    }
    if swaths.is_empty() {
        drop(file);
        return read_series(path, request);
    }
    Ok(Some(MoisturePoints { format: "SMAP soil moisture", points: swaths.into_iter().flatten().collect() }))
}

/// Whether it is before noon by the sun. SMOS passes northwards in the morning, and SMAP southwards.
fn is_morning(time: f64, lon: f64) -> bool {
    (time + lon / 360.0).rem_euclid(1.0) < 0.5
}

/// The lowest bit of SMAP's flag is clear where the retrieval has the recommended quality.
fn passes_smap_screen(flag: f64, time: f64, lon: f64, pass: Pass) -> bool {
    flag % 2.0 == 0.0 && (pass == Pass::Both || is_morning(time, lon) == (pass == Pass::Descending))
}

fn retrieval(time: f64, value: f64, sigma: f64) -> Option<Retrieval> {
    let sigma = Some(sigma).filter(|&sigma| sigma > 0.0);
    (value + time).is_finite().then_some(Retrieval { day: time.floor() as i64, value, sigma })
}

/// Level 2 lists the cells of a half-orbit, and Level 3 maps those of a day.
fn read_smap(path: &Path, group: &netcdf::Group, suffix: &str, request: &Request) -> Result<Vec<Point>> {
    const MOST_CELLS: usize = 100_000_000;
    let open = |name: &str| {
        let lacking = || Error::in_file(path, format!("{} has no {name}{suffix}", group.name()));
        group.variable(&format!("{name}{suffix}")).ok_or_else(lacking)
    };
    let shape_of =
        |variable: &netcdf::Variable| Vec::from_iter(variable.dimensions().iter().map(|axis| axis.len()));
    let shape = shape_of(&open("latitude")?);
    let count = shape.iter().fold(1, |count: usize, &length| count.saturating_mul(length));
    if shape.is_empty() || !(1..=MOST_CELLS).contains(&count) {
        return Err(Error::in_file(path, format!("has {count} cells; there must be from 1 to {MOST_CELLS}")));
    }
    let read = |name: &str, rows: std::ops::Range<usize>| {
        let variable = open(name)?;
        if shape_of(&variable) != shape {
            return Err(Error::in_file(path, format!("{name}{suffix} has another shape than the latitudes")));
        }
        let ranges = Vec::from_iter([rows].into_iter().chain(shape[1..].iter().map(|&length| 0..length)));
        let mut values = variable.get_values::<f64, _>(&ranges[..]).in_file(path)?;
        Packing::new(&variable.vartype(), &Attributes::read(variable.attributes())).unpack(&mut values);
        Ok(values)
    };
    let (lats, lons) = (read("latitude", 0..shape[0])?, read("longitude", 0..shape[0])?);
    let is_wanted = |&cell: &usize| lats[cell].abs() <= 90.0 && (request.is_wanted)(lats[cell], lons[cell]);
    let (cells, width) = (Vec::from_iter((0..count).filter(is_wanted)), count / shape[0]);
    let Some(rows) = cells.first().zip(cells.last()).map(|(first, last)| first / width..last / width + 1)
    else {
        return Ok(Vec::new());
    };
    let values = read(request.variable.unwrap_or("soil_moisture"), rows.clone())?;
    let (flags, seconds) = (read(SMAP_FLAG, rows.clone())?, read("tb_time_seconds", rows.clone())?);
    let sigmas =
        open("soil_moisture_error").ok().map(|_| read("soil_moisture_error", rows.clone())).transpose()?;
    let point = |cell: usize| {
        let at = cell - rows.start * width;
        let (time, sigma) =
            (SMAP_ORIGIN + seconds[at] / 86_400.0, sigmas.as_ref().map_or(f64::NAN, |all| all[at]));
        let is_good = values[at] >= 0.0 && passes_smap_screen(flags[at], time, lons[cell], request.smap_pass);
        let retrievals = Vec::from_iter(retrieval(time, values[at], sigma).filter(|_| is_good));
        Point { position: Some((lats[cell], lons[cell])), retrievals }
    };
    Ok(cells.into_iter().map(point).collect())
}

fn read_series(path: &Path, request: &Request) -> Result<Option<MoisturePoints>> {
    let catalog = Catalog::open(&[path])?;
    let names = request.variable.as_ref().map_or(&NAMES[..], std::slice::from_ref);
    if catalog.variables().any(|info| info.layout == Layout::Grid && info.rank_among(names).is_some()) {
        return Ok(None);
    }
    let open = |names: &[&str]| SiteVariable::best_in(&catalog, |info: &VariableInfo| info.rank_among(names));
    let Some(moisture) = open(names)? else { return Ok(None) };
    let errors =
        ["dqx", "sigma", "uncertainty", "error", "noise"].map(|suffix| format!("{}_{suffix}", moisture.name));
    let companions =
        [open(&errors.each_ref().map(String::as_str))?, open(&["Rfi_Prob"])?, open(&[SMAP_FLAG])?];
    let (is_smos, is_smap) = (moisture.name == "Soil_Moisture", companions[2].is_some());
    let has_clock = moisture.steps.iter().any(|step| step.time.fract() != moisture.steps[0].time.fract());
    if is_smos && !has_clock && request.smos.pass != Pass::Both {
        assumed(path, "its values are of the wanted pass, since it gives no time of day");
    }
    let mut points = Vec::new();
    for (site, position) in moisture.sites.iter().map(|site| site.position).enumerate() {
        if !position.is_none_or(|(lat, lon)| (request.is_wanted)(lat, lon)) {
            continue;
        }
        let (rows, lon) = (moisture.observations(site)?, position.map_or(0.0, |(_, lon)| lon));
        let mut beside = Vec::new();
        for companion in &companions {
            let own = companion.as_ref().filter(|other| other.sites.len() == moisture.sites.len());
            beside.push(
                own.map(|other| other.observations(site)).transpose()?.filter(|own| own.len() == rows.len()),
            );
            if let Some(other) = companion.as_ref().filter(|_| beside.last().is_some_and(Option::is_none)) {
                return Err(Error::in_file(
                    path,
                    format!("{} has other sites or times than {}", other.name, moisture.name),
                ));
            }
        }
        let screened = |(row, &(time, value)): (usize, &(f64, f64))| {
            let [sigma, rfi, flag] =
                [0, 1, 2].map(|which| beside[which].as_ref().map_or(f64::NAN, |own| own[row].1));
            let Screen { pass, max_dqx, max_rfi_probability } = request.smos;
            let is_of_pass =
                !has_clock || pass == Pass::Both || is_morning(time, lon) == (pass == Pass::Ascending);
            let fails_smos =
                !is_of_pass || sigma > max_dqx || rfi > max_rfi_probability || !(0.0..=1.0).contains(&value);
            let smap_pass = if has_clock { request.smap_pass } else { Pass::Both };
            let fails =
                (is_smos && fails_smos) || (is_smap && !passes_smap_screen(flag, time, lon, smap_pass));
            retrieval(time, value, sigma).filter(|_| !fails)
        };
        points.push(Point { position, retrievals: rows.iter().enumerate().filter_map(screened).collect() });
    }
    let format = match (is_smos, is_smap) {
        (true, _) => "SMOS soil moisture as time series",
        (_, true) => "SMAP soil moisture as time series",
        _ => "soil moisture as time series",
    };
    Ok(Some(MoisturePoints { format, points }))
}
