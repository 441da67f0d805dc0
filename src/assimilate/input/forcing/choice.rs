//! Which variable or column gives each quantity, and which others look as if they might.

use super::field::{Field, Partner};
use super::files::Files;
use super::quantity::{Quantity, TEMPERATURE_NAMES};
use super::variable::Variable;
use crate::assimilate::config::Variables;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::VariableInfo;
use crate::formats::cf_grid::units::canonical;

/// Names of precipitation that may be of its liquid part alone.
const RAIN: [&str; 7] = ["rain", "rainfall", "rain_day", "total_rain", "rainf", "rainf_tavg", "prra"];
const SNOW: [&str; 8] =
    ["snowfall", "snow", "total_snow", "snowf", "snowf_tavg", "prsn", "sf", "snowfall_sum"];
const WIND_COMPONENTS: [[&str; 2]; 6] = [
    ["u10", "v10"],
    ["uas", "vas"],
    ["wind_e", "wind_n"],
    ["u10m", "v10m"],
    ["u_component_of_wind_10m", "v_component_of_wind_10m"],
    ["u_component_of_wind_10m_mean", "v_component_of_wind_10m_mean"],
];
const SNOW_KEY: &str = "forcing.variables.snowfall";
/// Beside Fahrenheit, less than this in a year is inches. Few places have under 130 mm, or over 130 inches.
const MOST_INCHES: f64 = 130.0;

/// The names that mark a table's header.
pub fn expected_names(settings: &Variables) -> Vec<&str> {
    let names =
        Quantity::ALL.map(|quantity| quantity.mapping(settings).name.as_deref().unwrap_or(quantity.name()));
    names.into_iter().chain(settings.date.as_deref()).collect()
}

/// The required quantities first, in their order.
pub fn open_fields(files: &Files) -> Result<Vec<Field>> {
    let (settings, mut fields) = (&files.settings.variables, Vec::new());
    let rain = name_of(files, Quantity::Precipitation)?.map(|(name, _)| name).unwrap_or_default();
    for quantity in &Quantity::ALL[1..] {
        let Some((name, is_tentative)) = name_of(files, *quantity)? else { continue };
        match open_field(files, *quantity, &name) {
            Ok(mut field) => {
                field.is_tentative = is_tentative;
                fields.push(field);
            }
            Err(error) if is_tentative => tracing::warn!("{name} is not used: {error}"),
            Err(error) => return Err(error),
        }
    }
    let variable = files.variable(&rain)?;
    let is_fahrenheit =
        Quantity::Tmax.conversion(&fields[1].units, 1) == Quantity::Tmax.conversion("degF", 1);
    let usual_units = usual_rain_units(&variable, is_fahrenheit && settings.precipitation.units.is_none())?;
    let field = Field::new(Quantity::Precipitation, variable, usual_units, settings)?;
    fields.insert(0, add_snow(files, field, &rain)?);
    name_the_unused(files, &fields);
    Ok(fields)
}

/// The name under which the files hold a quantity, and whether it is tentative.
fn name_of(files: &Files, quantity: Quantity) -> Result<Option<(String, bool)>> {
    let mapping = quantity.mapping(&files.settings.variables);
    let held = |names: &[&str]| {
        names.iter().find(|name| files.spelling(name).is_some()).map(|name| name.to_string())
    };
    let described = |fits: &dyn Fn(&VariableInfo) -> bool| {
        files.described().into_iter().find(|info| fits(info)).map(|info| info.name.clone())
    };
    let firm = match &mapping.name {
        Some(name) => held(&[name]),
        None => held(quantity.names()).or_else(|| described(&|info| quantity.is_described_by(info))),
    };
    let further = || match quantity {
        Quantity::Precipitation => held(&RAIN).or_else(|| described(&|info| is_called(info, "rainfall_"))),
        Quantity::Tmin | Quantity::Tmax => {
            held(&TEMPERATURE_NAMES).or_else(|| described(&is_mean_temperature))
        }
        Quantity::Wind => held(&WIND_COMPONENTS.map(|[east, _]| east)),
        _ => None,
    };
    let other = || held(quantity.other_names()).or_else(further).filter(|_| mapping.name.is_none());
    let is_needed = quantity.is_required() || mapping.name.is_some() || mapping.units.is_some();
    match firm.map(|name| (name, false)).or_else(|| other().map(|name| (name, !is_needed))) {
        None if is_needed => {
            let name = mapping.name.as_deref().unwrap_or(quantity.name());
            Err(files.lacks(name, &format!(". Give the name in {}", quantity.key())))
        }
        found => Ok(found),
    }
}

fn is_mean_temperature(info: &VariableInfo) -> bool {
    let words = format!("{} {}", info.name, info.cell_methods.as_deref().unwrap_or_default()).to_lowercase();
    info.standard_name.as_deref() == Some("air_temperature")
        && !words.contains("max")
        && !words.contains("min")
}

fn is_called(info: &VariableInfo, start: &str) -> bool {
    info.standard_name.as_deref().is_some_and(|standard| standard.starts_with(start))
}

fn open_field(files: &Files, quantity: Quantity, name: &str) -> Result<Field> {
    // APSIM's radiation has this unit whether the file says so or not.
    let usual_units = if name == "radn" { "MJ m-2" } else { quantity.units() };
    let field = Field::new(quantity, files.variable(name)?, usual_units, &files.settings.variables)?;
    let northward = WIND_COMPONENTS.iter().find(|[east, _]| east.eq_ignore_ascii_case(name));
    if let Some([_, north]) = northward.filter(|_| quantity == Quantity::Wind) {
        if field.variable.steps_per_day() == 1 {
            assumed(
                files.path,
                "the wind's speed is that of the day's mean components, which is on the low side",
            );
        }
        return field.with(Partner::Component, files.variable(north)?);
    }
    if name.eq_ignore_ascii_case("srad") && canonical(&field.units) == "w m-2" {
        if files.spelling("dayl").is_none() {
            assumed(
                files.path,
                format!("{name} is a mean over 24 hours; Daymet's is over daylight, and needs its dayl"),
            );
            return Ok(field);
        }
        let length = files.variable("dayl")?;
        if length.units.as_ref().is_some_and(|units| !["s", "s d-1"].contains(&canonical(units).as_str())) {
            return Err(Error::in_file(length.path(), format!("{} must be in seconds", length.name)));
        }
        assumed(
            files.path,
            format!("{name} is a mean over the seconds of daylight in dayl, as in Daymet and CAMELS"),
        );
        return field.with(Partner::DayLength, length);
    }
    Ok(field)
}

/// The units of precipitation that comes without any.
fn usual_rain_units(variable: &Variable, is_beside_fahrenheit: bool) -> Result<&'static str> {
    let millimetres = if variable.steps_per_day() == 1 { "mm/d" } else { "mm" };
    if variable.units.is_some() || variable.grid().is_some() || !is_beside_fahrenheit {
        return Ok(millimetres);
    }
    let mut values = variable.read(0..variable.steps().len(), &[0])?;
    values.retain(|value| !value.is_nan());
    let yearly = values.iter().sum::<f64>() / values.len() as f64 * variable.steps_per_day() as f64 * 365.25;
    let (units, words) =
        if yearly < MOST_INCHES { ("in", "inches") } else { (millimetres, "mm, not inches") };
    tracing::warn!(
        "{} has no units. It comes to {yearly:.0} a year beside temperatures in Fahrenheit, and is taken for {words}; \
         set forcing.variables.precipitation.units",
        variable.name
    );
    Ok(units)
}

/// Adds snowfall to rain, unless the config names the precipitation and no snowfall.
fn add_snow(files: &Files, rain: Field, rain_name: &str) -> Result<Field> {
    let settings = &files.settings.variables;
    let described = files.described();
    let standard = |name: &str| {
        let info = described.iter().find(|info| info.name.eq_ignore_ascii_case(name));
        info.and_then(|info| info.standard_name.as_deref()).unwrap_or_default()
    };
    // A variable called snow may be the snow that lies on the ground.
    let is_falling = |name: &&str| files.spelling(name).is_some() && !standard(name).contains("surface_snow");
    let by_standard_name =
        described.iter().find(|info| is_called(info, "snowfall_")).map(|info| info.name.as_str());
    let found = SNOW.into_iter().find(is_falling).or(by_standard_name);
    let is_total = Quantity::Precipitation.other_names().contains(&rain_name)
        || standard(rain_name).contains("precipitation");
    let is_liquid = !is_total
        && (RAIN.contains(&rain_name.to_lowercase().as_str())
            || standard(rain_name).starts_with("rainfall_"));
    let is_asked_for = settings.snowfall.units.is_some();
    let name = match (settings.snowfall.name.as_deref(), found) {
        (Some(name), _) => name,
        (None, None) if is_asked_for => {
            return Err(files.lacks("snowfall", &format!(". Give the name in {SNOW_KEY}.name")));
        }
        (None, None) => return Ok(rain),
        (None, Some(name)) if is_asked_for || (is_liquid && settings.precipitation.name.is_none()) => name,
        (None, Some(name)) => {
            let (rain_name, name) = (&rain.name, files.spelling(name).unwrap_or_default());
            if is_liquid {
                tracing::warn!(
                    "{name} is not added to {rain_name}; name it in {SNOW_KEY}.name if it should be"
                );
            } else {
                assumed(files.path, format!("{rain_name} includes the snowfall, so {name} is not added"));
            }
            return Ok(rain);
        }
    };
    let snow = files.variable(name)?;
    let units = settings.snowfall.units.as_ref().or(snow.units.as_ref()).unwrap_or(&rain.units);
    let fault = |problem: String| Error::in_file(snow.path(), format!("{}: {problem}", snow.name));
    if !is_asked_for && ["cm", "in"].contains(&canonical(units).split(' ').next().unwrap_or_default()) {
        return Err(fault(format!(
            "in {units} it may be the depth of new snow, and not its water. Set {SNOW_KEY}.units to that of its water: \
             \"mm\" takes each cm of new snow for 1 mm"
        )));
    }
    let [factor, _] = (Quantity::Precipitation.conversion(units, snow.steps_per_day()))
        .map_err(|problem| fault(format!("{problem}; set {SNOW_KEY}.units")))?;
    if !is_asked_for {
        assumed(
            snow.path(),
            format!("{} is snowfall as water in {units}, to be added to {}", snow.name, rain.name),
        );
    }
    let ratio = factor / rain.factor();
    rain.with(Partner::Snow(ratio), snow)
}

/// Warns of variables that look like a quantity which the run has to do without.
fn name_the_unused(files: &Files, fields: &[Field]) {
    let mut unused = files.names();
    unused.retain(|name| !fields.iter().flat_map(Field::sources).any(|used| used == name));
    // These share words with our quantities, but cannot stand for them.
    unused.retain(|name| {
        !["thermal", "longwave", "dewpoint"].iter().any(|word| name.to_lowercase().contains(word))
    });
    let like = |words: &[&str]| {
        let is_like = |name: &&String| words.iter().any(|word| name.to_lowercase().contains(word));
        Some(Vec::from_iter(unused.iter().filter(is_like).map(String::as_str)).join(", "))
            .filter(|list| !list.is_empty())
    };
    let is_one_temperature = fields[1].name == fields[2].name;
    if is_one_temperature && fields[1].variable.steps_per_day() == 1 {
        assumed(
            files.path,
            format!("{} is both the lowest and the highest temperature of each day", fields[1].name),
        );
    }
    for quantity in Quantity::ALL {
        let is_lacking = match quantity {
            Quantity::Tmin | Quantity::Tmax => is_one_temperature,
            _ => fields.iter().all(|field| field.quantity != quantity),
        };
        if let Some(names) = like(quantity.hints()).filter(|_| is_lacking) {
            let (name, key) = (
                if quantity == Quantity::Shortwave { "downward shortwave" } else { quantity.name() },
                quantity.key(),
            );
            tracing::warn!(
                "{}: not used: {names}; if one is the {name}, name it in {key}",
                files.path.display()
            );
        }
    }
    if let Some(names) = like(&["rain", "precip", "prcp", "snow"]) {
        tracing::info!("the precipitation is {}; not used: {names}", fields[0].name);
    }
}
