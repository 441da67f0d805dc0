//! Opening a netCDF file, and telling what its dimensions and variables are.

use std::io::Read;
use std::path::Path;

use netcdf::{AttributeValue, Variable};

use super::soundness::has_sound_header;
use crate::error::{Error, InFile, Result};

/// The most values in a coordinate: hourly steps for a thousand years.
const MAX_AXIS_LENGTH: usize = 10_000_000;

/// A variable that lies on a latitude-longitude grid.
#[derive(Clone, Debug)]
pub struct VariableInfo {
    pub name: String,
    pub standard_name: Option<String>,
    pub cell_methods: Option<String>,
    pub has_time: bool,
}

fn magic(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(4).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn is_classic(magic: &[u8]) -> bool {
    matches!(magic, [b'C', b'D', b'F', 1 | 2 | 5])
}

/// Whether the file starts as netCDF (or any HDF5) does.
pub fn is_netcdf(path: &Path) -> bool {
    magic(path).is_ok_and(|magic| is_classic(&magic) || magic == b"\x89HDF")
}

pub fn open(path: &Path) -> Result<netcdf::File> {
    let magic = magic(path).in_file(path)?;
    if magic.starts_with(&[0x1f, 0x8b]) || magic.starts_with(b"PK") {
        return Err(Error::in_file(path, "is compressed; unpack it, since netCDF is read in pieces"));
    }
    // HDF5 must be told on each thread not to print the errors that netCDF provokes on purpose.
    hdf5::silence_errors(true);
    // An absolute path, because the library takes some relative ones for URLs.
    let file = netcdf::open(std::path::absolute(path).in_file(path)?)
        .map_err(|cause| Error::in_file(path, format!("cannot be read as netCDF ({cause})")))?;
    if !has_sound_header(&file) {
        return Err(Error::in_file(path, "is damaged: its names or attributes cannot be read"));
    }
    crate::formats::version::check_netcdf(path, &file)?;
    if is_classic(&magic) {
        // The library reads past the end of a classic file as zeros.
        let bytes = |variable: Variable| {
            variable.dimensions().iter().map(|d| d.len() as f64).product::<f64>()
                * variable.vartype().size() as f64
        };
        let (needed, found) =
            (file.variables().map(bytes).sum::<f64>(), path.metadata().in_file(path)?.len());
        if needed > found as f64 {
            return Err(Error::in_file(
                path,
                format!("is cut short: {found} bytes, but its data take {needed}"),
            ));
        }
    }
    Ok(file)
}

/// The gridded variables of a file, in its order.
pub fn list_variables(path: &Path) -> Result<Vec<VariableInfo>> {
    let file = open(path)?;
    let describe = |variable: Variable| {
        let roles = roles(&file, &variable);
        (roles.contains(&Role::Latitude) && roles.contains(&Role::Longitude)).then(|| VariableInfo {
            name: variable.name(),
            standard_name: text_attribute(&variable, "standard_name"),
            cell_methods: text_attribute(&variable, "cell_methods"),
            has_time: roles.contains(&Role::Time),
        })
    };
    Ok(file.variables().filter_map(describe).collect())
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Latitude,
    Longitude,
    Time,
    /// The twelve months of a climatology.
    Month,
    Other,
}

pub(super) fn roles(file: &netcdf::File, variable: &Variable) -> Vec<Role> {
    let role = |dimension: &netcdf::Dimension| {
        let name = dimension.name().to_lowercase();
        let coordinate = coordinate(file, &dimension.name());
        let attribute =
            |key| coordinate.as_ref().and_then(|c| text_attribute(c, key)).unwrap_or_default().to_lowercase();
        let (units, standard_name) =
            (attribute("units").replace("degrees", "degree"), attribute("standard_name"));
        let is = |names: [&str; 2], spellings: [&str; 3]| {
            coordinate.is_some()
                && (names.contains(&name.as_str())
                    || standard_name == names[1]
                    || spellings.contains(&units.as_str()))
        };
        if is(["lat", "latitude"], ["degree_north", "degree_n", "degreen"]) {
            Role::Latitude
        } else if is(["lon", "longitude"], ["degree_east", "degree_e", "degreee"]) {
            Role::Longitude
        } else if units.contains(" since ")
            || (coordinate.is_some() && (name == "time" || standard_name == "time"))
        {
            Role::Time
        } else if name == "month" && dimension.len() == 12 {
            Role::Month
        } else {
            Role::Other
        }
    };
    variable.dimensions().iter().map(role).collect()
}

/// The variable that gives a dimension's values: the one of its name, or else a `lat` or `lon` that lies along it alone.
pub(super) fn coordinate<'f>(file: &'f netcdf::File, dimension: &str) -> Option<Variable<'f>> {
    let along = |variable: &Variable| matches!(variable.dimensions(), [only] if only.name() == dimension);
    [dimension, "lat", "latitude", "lon", "longitude", "time"]
        .iter()
        .find_map(|name| file.variable(name).filter(along))
}

/// A coordinate's values, and its cells' bounds in pairs if it has any.
pub(super) fn coordinate_values(
    file: &netcdf::File,
    coordinate: &Variable,
) -> Result<(Vec<f64>, Option<Vec<f64>>), String> {
    let (name, length) = (coordinate.name(), coordinate.len());
    if length > MAX_AXIS_LENGTH {
        return Err(format!("has {length} values; the limit is {MAX_AXIS_LENGTH}"));
    }
    let read = |variable: &Variable| {
        let mut values = variable.get_values::<f64, _>(..).map_err(|cause| cause.to_string())?;
        Packing::of(variable).unpack(&mut values);
        Ok::<_, String>(values)
    };
    let names =
        [text_attribute(coordinate, "bounds"), Some(format!("{name}_bounds")), Some(format!("{name}_bnds"))];
    let in_pairs = |bounds: &Variable| matches!(bounds.dimensions(), [cells, ends] if cells.len() == length && ends.len() == 2);
    let bounds = names.iter().flatten().find_map(|name| file.variable(name).filter(in_pairs));
    Ok((read(coordinate)?, bounds.as_ref().map(read).transpose()?))
}

/// Letter case is ignored: CSR spells `Units` with a capital.
fn attribute(variable: &Variable, name: &str) -> Option<AttributeValue> {
    variable.attributes().find(|attribute| attribute.name().eq_ignore_ascii_case(name))?.value().ok()
}

/// What a file says in words: the names and texts of its global attributes and those of one variable.
pub fn descriptions(path: &Path, variable: &str) -> Result<Vec<(String, String)>> {
    let file = open(path)?;
    let variable = file.variable(variable);
    let own = variable.iter().flat_map(|variable| variable.attributes());
    let text = |attribute: netcdf::Attribute| match attribute.value().ok()? {
        AttributeValue::Str(text) => Some((attribute.name().to_owned(), text)),
        AttributeValue::Strs(texts) => Some((attribute.name().to_owned(), texts.join(" "))),
        flag => Some((attribute.name().to_owned(), f64::try_from(flag).ok()?.to_string())),
    };
    Ok(own.filter_map(text).chain(file.attributes().filter_map(text)).collect())
}

pub(super) fn text_attribute(variable: &Variable, name: &str) -> Option<String> {
    let text = match attribute(variable, name)? {
        AttributeValue::Str(text) => text,
        AttributeValue::Strs(texts) => texts.join(" "),
        _ => return None,
    };
    Some(text.trim_matches([' ', '\0']).to_string())
}

fn numbers(variable: &Variable, name: &str) -> Vec<f64> {
    macro_rules! widen {
        ($($one:ident $many:ident),*) => {
            match attribute(variable, name) {
                $(Some(AttributeValue::$one(value)) => vec![value as f64],
                Some(AttributeValue::$many(values)) => values.into_iter().map(|value| value as f64).collect(),)*
                Some(AttributeValue::Str(text)) => text.trim().parse().into_iter().collect(),
                Some(AttributeValue::Strs(_)) | None => Vec::new(),
            }
        };
    }
    widen!(Uchar Uchars, Schar Schars, Ushort Ushorts, Short Shorts, Uint Uints, Int Ints, Ulonglong Ulonglongs,
        Longlong Longlongs, Float Floats, Double Doubles)
}

/// How stored numbers become physical ones.
pub struct Packing {
    missing: Vec<f64>,
    valid: [f64; 2],
    /// What to add to a negative number in a signed type that is marked `_Unsigned`.
    wrap: f64,
    scale: f64,
    offset: f64,
}

impl Packing {
    pub fn of(variable: &Variable) -> Self {
        use netcdf::types::{FloatType, IntType, NcVariableType};
        let first = |name| numbers(variable, name).first().copied();
        let kind = variable.vartype();
        let unwritten = match kind {
            NcVariableType::Int(IntType::I16) => Some(-32767.0),
            NcVariableType::Int(IntType::I32) => Some(-2147483647.0),
            NcVariableType::Float(_) => Some(9.969209968386869e36),
            _ => None,
        };
        let mut missing = numbers(variable, "missing_value");
        missing.extend(first("_FillValue").or(unwritten));
        if matches!(kind, NcVariableType::Float(FloatType::F32)) {
            missing.iter_mut().for_each(|value| *value = f64::from(*value as f32));
        }
        let (scale, offset) = (first("scale_factor").unwrap_or(1.0), first("add_offset").unwrap_or(0.0));
        let unsigned = text_attribute(variable, "_Unsigned").is_some_and(|text| text == "true");
        // Writers disagree on whether the valid range of packed values is itself packed.
        let valid = match numbers(variable, "valid_range")[..] {
            _ if unsigned || scale != 1.0 || offset != 0.0 => [f64::MIN, f64::MAX],
            [least, most] => [least, most],
            _ => [first("valid_min").unwrap_or(f64::MIN), first("valid_max").unwrap_or(f64::MAX)],
        };
        let wrap = if unsigned { 256f64.powi(kind.size() as i32) } else { 0.0 };
        Self { missing, valid, wrap, scale, offset }
    }

    pub fn unpack(&self, values: &mut [f64]) {
        for value in values {
            let present = (self.valid[0]..=self.valid[1]).contains(value) && !self.missing.contains(value);
            let stored = if *value < 0.0 { *value + self.wrap } else { *value };
            *value = if present { stored * self.scale + self.offset } else { f64::NAN };
        }
    }
}
