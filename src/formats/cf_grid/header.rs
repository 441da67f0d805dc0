//! All that one netCDF file says of its variables, and its coordinates, read in one opening.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use netcdf::Variable;
use netcdf::types::NcVariableType;

use super::attributes::Attributes;
use super::file;
use super::packing::Packing;
use crate::error::{Error, Result};

/// The most values in a coordinate: hourly steps for a thousand years.
const MAX_AXIS_LENGTH: usize = 10_000_000;
/// A dimension whose name holds one of these counts sites, even if it has neither positions nor names.
const SITE_WORDS: [&str; 7] = ["site", "station", "location", "basin", "gauge", "point", "catchment"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    /// One-dimensional latitudes and longitudes, with or without time.
    Grid,
    /// Time series at one site or at many.
    Sites,
    Other,
}

/// What a dimension counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Latitude,
    Longitude,
    Time,
    /// The twelve months of a climatology.
    Month,
    Site,
    /// ERA5's final and preliminary versions, of which one has a value at each time.
    Version,
    Other,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Dimension {
    pub name: String,
    pub length: usize,
    pub role: Role,
}

#[derive(Clone, Debug, PartialEq)]
pub struct VariableInfo {
    pub name: String,
    pub standard_name: Option<String>,
    pub cell_methods: Option<String>,
    /// As the file spells them; empty if it gives none.
    pub units: String,
    pub has_time: bool,
    pub layout: Layout,
    pub attributes: Attributes,
    pub(super) dimensions: Vec<Dimension>,
    kind: NcVariableType,
    /// Latitude, longitude or time, if the variable holds one of them.
    pub(super) holds: Option<Role>,
}

impl VariableInfo {
    /// The roles and the layout are left open, since they depend on the other variables.
    fn of(variable: &Variable) -> Self {
        let attributes = Attributes::read(variable.attributes());
        let text = |name| attributes.text(name).map(String::from);
        let dimension = |dimension: &netcdf::Dimension| Dimension {
            name: dimension.name(),
            length: dimension.len(),
            role: Role::Other,
        };
        let mut info = Self {
            name: variable.name(),
            standard_name: text("standard_name"),
            cell_methods: text("cell_methods"),
            units: text("units").or(text("unit")).unwrap_or_default(),
            has_time: false,
            layout: Layout::Other,
            dimensions: variable.dimensions().iter().map(dimension).collect(),
            kind: variable.vartype(),
            holds: None,
            attributes,
        };
        info.holds = info.coordinate_held();
        info
    }

    fn coordinate_held(&self) -> Option<Role> {
        let (name, units) =
            (self.name.to_lowercase(), self.units.to_lowercase().replace("degrees", "degree"));
        let standard = self.standard_name.as_deref().unwrap_or_default().to_lowercase();
        let is = |names: [&str; 2], spellings: [&str; 3]| {
            names.contains(&name.trim_start_matches("site_").trim_start_matches("gauge_"))
                || standard == names[1]
                || spellings.contains(&units.replace(' ', "_").as_str())
        };
        let counts_time = [" since ", " after ", " from ", " ref ", "@", " as %y"].iter().any(|word| {
            units.split_once(word).is_some_and(|(_, origin)| {
                origin.trim().starts_with(|c: char| c == '%' || c.is_ascii_digit())
            })
        });
        if self.is_text() {
            None
        } else if is(["lat", "latitude"], ["degree_north", "degree_n", "degreen"]) {
            Some(Role::Latitude)
        } else if is(["lon", "longitude"], ["degree_east", "degree_e", "degreee"]) {
            Some(Role::Longitude)
        } else {
            (counts_time || name == "time" || standard == "time").then_some(Role::Time)
        }
    }

    /// The place of the variable's name among `names`, or else a later one for its standard name.
    pub fn rank_among(&self, names: &[&str]) -> Option<usize> {
        let named = names.iter().position(|name| self.name.eq_ignore_ascii_case(name));
        let standard = names.iter().position(|name| self.standard_name.as_deref() == Some(name));
        named.or(standard.map(|position| position + names.len()))
    }

    /// Whether the variable has no more than one step. CDO gives a fixed map a time of length 1.
    pub fn is_one_map(&self) -> bool {
        self.dimensions
            .iter()
            .all(|dimension| !matches!(dimension.role, Role::Time | Role::Month) || dimension.length == 1)
    }

    pub(super) fn is_text(&self) -> bool {
        matches!(self.kind, NcVariableType::String | NcVariableType::Char)
    }

    pub(super) fn packing(&self) -> Packing {
        Packing::new(&self.kind, &self.attributes)
    }

    pub(super) fn count(&self) -> usize {
        self.dimensions.iter().fold(1, |count, dimension| count.saturating_mul(dimension.length))
    }

    pub(super) fn dimension(&self, role: Role) -> Option<&Dimension> {
        self.dimensions.iter().find(|dimension| dimension.role == role)
    }

    /// Whether the variable is one number or one text.
    pub(super) fn is_single(&self) -> bool {
        self.dimensions.len() == usize::from(self.kind == NcVariableType::Char)
    }

    /// Whether the variable has one number or one text for each place along `dimension`.
    pub(super) fn lies_along(&self, dimension: &str) -> bool {
        let rank = 1 + usize::from(self.kind == NcVariableType::Char);
        self.dimensions.len() == rank && self.dimensions[0].name == dimension
    }
}

pub(super) struct Header {
    pub path: PathBuf,
    pub globals: Attributes,
    /// Those of the root group, in the file's order.
    pub variables: Vec<Arc<VariableInfo>>,
    /// The values of the latitudes, longitudes and times, and of their bounds.
    coordinates: HashMap<String, Arc<[f64]>>,
}

impl Header {
    /// What is the same as in the `previous` file is shared with it, since a series may have many thousands.
    pub fn read(path: &Path, file: &netcdf::File, previous: Option<&Self>) -> Self {
        let mut variables: Vec<VariableInfo> =
            file.variables().map(|variable| VariableInfo::of(&variable)).collect();
        let mut roles = HashMap::new();
        for dimension in variables.iter().flat_map(|info| &info.dimensions) {
            roles.entry(dimension.name.clone()).or_insert_with(|| role_of(dimension, &variables));
        }
        for info in &mut variables {
            info.dimensions.iter_mut().for_each(|dimension| dimension.role = roles[&dimension.name]);
            info.has_time = info.dimension(Role::Time).is_some();
        }
        let layouts: Vec<Layout> = variables.iter().map(|info| layout_of(info, &variables)).collect();
        let shared = |(at, (mut info, layout)): (usize, (VariableInfo, Layout))| {
            info.layout = layout;
            let earlier = previous.and_then(|previous| previous.variables.get(at));
            earlier.filter(|earlier| ***earlier == info).map_or_else(|| Arc::new(info), Arc::clone)
        };
        let mut header = Self {
            path: path.into(),
            globals: Attributes::read(file.attributes()),
            variables: variables.into_iter().zip(layouts).enumerate().map(shared).collect(),
            coordinates: HashMap::new(),
        };
        let axes = header.variables.iter().filter(|info| info.holds.is_some() && info.dimensions.len() <= 1);
        let with_bounds = axes.flat_map(|info| [Some(&**info), header.bounds_of(info)]).flatten();
        // A coordinate that cannot be read is a fault only if it is needed, and `values` then says why.
        let read = |info: &VariableInfo| {
            let values = read_whole(file, info).ok()?;
            let earlier = previous.and_then(|previous| previous.coordinates.get(&info.name));
            let same = earlier.filter(|earlier| earlier[..] == values[..]);
            Some((info.name.clone(), same.map_or_else(|| values.into(), Arc::clone)))
        };
        header.coordinates = with_bounds.filter_map(read).collect();
        header
    }

    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        Error::in_file(&self.path, message)
    }

    pub fn variable(&self, name: &str) -> Option<&Arc<VariableInfo>> {
        self.variables.iter().find(|info| info.name == name)
    }

    pub fn all(&self) -> impl Iterator<Item = &VariableInfo> + Clone {
        self.variables.iter().map(|info| &**info)
    }

    /// The variable that gives the latitudes, longitudes or times along a dimension.
    pub fn coordinate(&self, dimension: &str, role: Role) -> Option<&VariableInfo> {
        coordinate_among(self.all(), dimension, role)
    }

    /// The latitude, longitude or time of a file that has only one, beside its data and not as their dimension.
    pub fn lone(&self, role: Role) -> Option<&VariableInfo> {
        let lone = self.all().filter(|info| info.holds == Some(role) && info.count() == 1);
        lone.filter(|info| role != Role::Time || info.rank_among(&TIME_NAMES).is_some())
            .min_by_key(|info| info.rank_among(&TIME_NAMES))
    }

    /// The variable with the two ends of each of a coordinate's cells.
    pub fn bounds_of(&self, coordinate: &VariableInfo) -> Option<&VariableInfo> {
        let (name, stated) = (&coordinate.name, coordinate.attributes.text("bounds").unwrap_or_default());
        let names = [stated.into(), format!("{name}_bounds"), format!("{name}_bnds")];
        let in_pairs = |bounds: &&VariableInfo| {
            bounds.count() == coordinate.count().saturating_mul(2)
                && bounds.dimensions.len() <= 2
                && bounds.dimensions.iter().any(|dimension| dimension.length == 2)
        };
        names.iter().find_map(|name| self.variable(name).map(|info| &**info).filter(in_pairs))
    }

    /// The bounds of a coordinate in pairs, whichever way round the file has their dimensions.
    pub fn bounds(&self, coordinate: &VariableInfo) -> Result<Option<Vec<f64>>> {
        let Some(bounds) = self.bounds_of(coordinate) else { return Ok(None) };
        let (values, count) = (self.values(bounds)?, coordinate.count());
        let is_turned = matches!(&bounds.dimensions[..],
            [_, last] if last.length != 2 || coordinate.lies_along(&last.name));
        let place = |at: usize| if is_turned { at % 2 * count + at / 2 } else { at };
        Ok(Some((0..2 * count).map(|at| values[place(at)]).collect()))
    }

    /// The whole of a coordinate or of another small variable.
    pub fn values(&self, info: &VariableInfo) -> Result<Arc<[f64]>> {
        if let Some(values) = self.coordinates.get(&info.name) {
            return Ok(values.clone());
        }
        let values = read_whole(&file::open(&self.path)?, info);
        Ok(values.map_err(|problem| self.error(format!("{} {problem}", info.name)))?.into())
    }
}

/// In files made from GRIB, `time` is when the forecast began, and `valid_time` is when the value holds.
const TIME_NAMES: [&str; 3] = ["valid_time", "time", "date"];

fn coordinate_among<'a>(
    variables: impl Iterator<Item = &'a VariableInfo>,
    dimension: &str,
    role: Role,
) -> Option<&'a VariableInfo> {
    let rank = |info: &VariableInfo| match role {
        Role::Time if info.name == TIME_NAMES[0] => Some(0),
        _ if info.name == dimension => Some(1),
        Role::Time => info.rank_among(&TIME_NAMES).map(|rank| rank + 2),
        _ => Some(2),
    };
    let along = variables.filter(|info| info.holds == Some(role) && info.lies_along(dimension));
    along.filter_map(|info| Some((rank(info)?, info))).min_by_key(|(rank, _)| *rank).map(|(_, info)| info)
}

fn role_of(dimension: &Dimension, variables: &[VariableInfo]) -> Role {
    let name = dimension.name.to_lowercase();
    let own = variables.iter().find(|info| info.name == dimension.name && info.lies_along(&dimension.name));
    let has = |role| coordinate_among(variables.iter(), &dimension.name, role).is_some();
    let has_names = || variables.iter().any(|info| info.is_text() && info.lies_along(&dimension.name));
    match (own.and_then(|info| info.holds), has(Role::Latitude), has(Role::Longitude)) {
        (Some(role), ..) => role,
        _ if has(Role::Time) => Role::Time,
        (None, true, true) => Role::Site,
        _ if SITE_WORDS.iter().any(|word| name.contains(word)) => Role::Site,
        (None, true, false) => Role::Latitude,
        (None, false, true) => Role::Longitude,
        _ if name == "month" && dimension.length == 12 => Role::Month,
        _ if name == "expver" => Role::Version,
        _ if dimension.length > 1 && has_names() => Role::Site,
        _ => Role::Other,
    }
}

fn layout_of(info: &VariableInfo, variables: &[VariableInfo]) -> Layout {
    let has = |role| info.dimension(role).is_some();
    let is_bounds = info.name.ends_with("_bounds")
        || info.name.ends_with("_bnds")
        || variables.iter().any(|other| other.attributes.text("bounds") == Some(&info.name));
    let is_index = info.attributes.text("instance_dimension").is_some();
    let long = |role| {
        info.dimensions.iter().filter(|dimension| dimension.role == role && dimension.length != 1).count()
    };
    let is_stacked = long(Role::Other) > 0 || long(Role::Site) > 1;
    if info.is_text() {
        Layout::Other
    } else if has(Role::Latitude) && has(Role::Longitude) {
        Layout::Grid
    } else if info.holds.is_some() || is_bounds || is_index {
        Layout::Other
    } else if (info.has_time && !is_stacked) || own_times(info, variables.iter()).is_some() {
        Layout::Sites
    } else {
        Layout::Other
    }
}

/// The variable that gives each value of `info` its own time, in CF's incomplete array of time series.
pub(super) fn own_times<'a>(
    info: &VariableInfo,
    mut variables: impl Iterator<Item = &'a VariableInfo>,
) -> Option<&'a VariableInfo> {
    let is_table = !info.has_time && info.dimensions.len() == 2 && info.dimension(Role::Site).is_some();
    variables.find(|other| is_table && other.holds == Some(Role::Time) && other.dimensions == info.dimensions)
}

fn read_whole(file: &netcdf::File, info: &VariableInfo) -> Result<Vec<f64>, String> {
    if info.count() > MAX_AXIS_LENGTH * info.dimensions.len().max(1) {
        return Err(format!("has {} values; the limit is {MAX_AXIS_LENGTH}", info.count()));
    }
    let variable = file.variable(&info.name).ok_or("is no longer in the file")?;
    let mut values =
        variable.get_values::<f64, _>(..).map_err(|cause| format!("cannot be read ({cause})"))?;
    info.packing().without_range().unpack(&mut values);
    Ok(values)
}
