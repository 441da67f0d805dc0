//! The prior that the config asks for, with its earthquakes and the settings of an earlier run.

use std::path::Path;
use std::sync::{Mutex, PoisonError};

use crate::earth::earthquakes::{self, Earthquake};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::result_reader::ResultReader;
use crate::gravity::normals::Degrees;
use crate::mascon::cells::MasconLayout;
use crate::mascon::config::{Config, Earthquakes};
use crate::mascon::prior::{ComponentsPrior, Prior, SabakaPrior};
use crate::run::Inputs;

const EARTHQUAKES: &str = "prior.earthquakes";
/// Each adds up to a few hundred unknowns to a dense factor.
const MOST_EARTHQUAKES: usize = 40;
/// An earthquake that is 30 years older than the data is left out.
const LONGEST_RELAXATION_DAYS: f64 = 30.0 * 365.25;

pub fn read_prior(
    config: &Config,
    layout: &MasconLayout,
    spans: &[Span],
    degrees: Degrees,
    inputs: &mut Inputs,
) -> Result<Box<dyn Prior>> {
    let Some(settings) = config.learnt_prior() else { return Ok(Box::new(SabakaPrior::new(config, layout))) };
    let mut earthquakes = read_earthquakes(&settings.earthquakes, inputs)?;
    earthquakes.retain(|quake| spans.iter().any(|span| quake.date.days() + 1.0 < span.end));
    earthquakes.retain(|quake| spans[0].start - quake.date.days() < LONGEST_RELAXATION_DAYS);
    let is_twice = |at: &usize| {
        let key = |quake: &Earthquake| (quake.date, quake.lat_deg, quake.lon_deg);
        earthquakes[..*at].iter().any(|earlier| key(earlier) == key(&earthquakes[*at]))
    };
    if let Some(at) = (0..earthquakes.len()).find(is_twice) {
        return Err(Error::at_key(
            EARTHQUAKES,
            format!("{:?} has the date and the place of another", earthquakes[at].name),
        ));
    }
    if earthquakes.len() > MOST_EARTHQUAKES {
        let message = format!(
            "{} come before the end of the data, and at most {MOST_EARTHQUAKES} can be estimated",
            earthquakes.len()
        );
        return Err(Error::at_key(EARTHQUAKES, message));
    }
    let prior = ComponentsPrior::new(layout, degrees, earthquakes, config.solver);
    let given = inputs.optional_file("prior.file", settings.file.as_ref())?;
    let (key, path) = match (&config.uncertainty.add_to, given) {
        (Some(finished), _) => ("uncertainty.add_to", inputs.resolve(finished)),
        (None, Some(path)) => ("prior.file", path),
        (None, None) => return Ok(Box::new(prior)),
    };
    Ok(Box::new(with_earlier_settings(prior, &path, config, degrees).map_err(|error| error.context(key))?))
}

fn read_earthquakes(setting: &Earthquakes, inputs: &mut Inputs) -> Result<Vec<Earthquake>> {
    match setting {
        Earthquakes::Switch(false) => Ok(Vec::new()),
        Earthquakes::Named(path) if path != "builtin" => {
            crate::formats::earthquakes::read(&inputs.file(EARTHQUAKES, path)?)
        }
        Earthquakes::Switch(true) | Earthquakes::Named(_) => Ok(earthquakes::builtin()),
        Earthquakes::Listed(listed) => {
            match listed.iter().find_map(|quake| Some((&quake.name, quake.fault()?))) {
                Some((name, fault)) => Err(Error::at_key(EARTHQUAKES, format!("{name:?}: {fault}"))),
                None => Ok(listed.clone()),
            }
        }
    }
}

fn with_earlier_settings(
    prior: ComponentsPrior,
    path: &Path,
    config: &Config,
    degrees: Degrees,
) -> Result<ComponentsPrior> {
    // HDF5 can crash if a file with strings is open twice in a process and the first opener closes it, as when
    // runs side by side take one prior.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    let file = ResultReader::open(path)?;
    if !file.has("prior_sigma") {
        return Err(file.error("holds no learnt prior: it is not the result of a mascon run with [prior]"));
    }
    let number = |name: &str| file.number(name).map_or("unknown".into(), |value| value.to_string());
    let settings = [
        ("grid.resolution_deg", number("resolution_deg"), config.resolution_deg().to_string()),
        ("input.max_degree", number("max_degree"), degrees.max.to_string()),
        ("grid.shape", file.text("shape").unwrap_or_default(), config.shape().name().into()),
    ];
    if let Some((key, then, now)) = settings.iter().find(|(_, then, now)| then != now) {
        return Err(file.error(format!("its prior was learnt with {key} = {then}, but this run has {now}")));
    }
    file.check_mascons(&crate::earth::grid::Grid::equal_area(config.resolution_deg()))?;
    let read = |name: &str| match file.number(name) {
        Some(value) => Ok(vec![value]),
        // A run without earthquakes writes nothing of them.
        None if name.starts_with("earthquake") && !file.has(name) => Ok(Vec::new()),
        None if file.has(name) => file.values(name),
        None => Err(Error::input(format!("{name} is missing"))),
    };
    prior.with_settings(read).map_err(|error| file.error(error))
}
