//! Reads the static field, and fits the climatology.

use tracing::{info, warn};

use crate::cluster::Cluster;
use crate::earth::seasonal::{SeasonalModel, Terms};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::field_file::FieldFile;
use crate::formats::level2;
use crate::gravity::climatology::Climatology;
use crate::gravity::field::Field;
use crate::gravity::normals::Degrees;
use crate::run::Inputs;
use crate::track::config::{Config, Observations};
use crate::track::day::reference::Reference;

/// A trend that is carried further beyond its fields than this gets a warning.
const LONGEST_EXTRAPOLATION_DAYS: f64 = 730.0;

/// Collective. `period` covers the days of the run.
pub fn open(
    config: &Config,
    degrees: Degrees,
    period: Span,
    inputs: &mut Inputs,
    cluster: &Cluster,
) -> Result<Reference> {
    let background = &config.background;
    let Some(path) = inputs.optional_file("background.static", background.static_field.as_ref())? else {
        if config.simulate.is_none() {
            warn!(
                "no background.static: the normal equations hold increments to a field that they do not name, so \
                 results are relative to whatever was removed from the data"
            );
        }
        return Ok(Reference::new(degrees, None, None));
    };
    let is_lgd = config.observations() == Observations::Lgd;
    let file = FieldFile::read(&path, if is_lgd { Some(degrees.max) } else { background.max_degree })?;
    let field = if file.varies_with_time() { frozen(&file, config)? } else { file.field()? };
    if field.max_degree < degrees.max {
        let message = format!("ends at degree {}, but input.max_degree is {}", field.max_degree, degrees.max);
        return Err(Error::in_file(&path, message).context("background.static"));
    }
    if background.climatology.is_empty() {
        return Ok(Reference::new(degrees, Some(field), None));
    }
    let settings = level2::Settings {
        fields: inputs.files("background.climatology", &background.climatology)?,
        max_degree: Some(degrees.max),
        ..Default::default()
    };
    let months = level2::read_solutions(&settings, cluster)
        .map_err(|error| error.context("background.climatology"))?;
    let climatology = fit_climatology(&months, &field, degrees, period);
    Ok(Reference::new(degrees, Some(field), Some(climatology)))
}

/// A model with a trend and seasons of its own, at the time that the settings give. That must not follow from the
/// days of the run, since days of different runs share a folder.
fn frozen(file: &FieldFile, config: &Config) -> Result<Field> {
    let Some(epoch) = config.background.static_epoch else {
        let message = "varies with time; say by background.static_epoch at which date to take it";
        return Err(Error::in_file(&file.path, message).context("background.static"));
    };
    file.at(epoch.days())
}

/// Whole fields count by their departure from the static one, and anomalies as they are.
fn fit_climatology(months: &[Field], static_field: &Field, degrees: Degrees, period: Span) -> Climatology {
    let times = Vec::from_iter(months.iter().filter_map(|field| field.span).map(Span::mid));
    let model = SeasonalModel::new(&times, Terms::SemiAnnual);
    let (first, last) = (times[0], times[times.len() - 1]);
    if model.terms() < Terms::Annual {
        warn!(
            "background.climatology: {} field(s) cannot show the seasons, so these are left in",
            times.len()
        );
    }
    let beyond = (first - period.start).max(period.end - last);
    if beyond > LONGEST_EXTRAPOLATION_DAYS {
        warn!(
            "background.climatology: its fields cover {}, far from some days of {period}",
            Span::new(first, last)
        );
    }
    // A trend through a few months is the season's slope, which must not be carried beyond them.
    let model = if model.terms() == Terms::Trend && beyond > 31.0 {
        SeasonalModel::new(&times, Terms::Bias)
    } else {
        model
    };
    let is_whole = months[0].is_whole();
    if !is_whole {
        info!("background.climatology holds anomalies, which are taken to be relative to background.static");
    }
    let fit = |index: usize| {
        let origin = if is_whole { static_field.coefficients[index] } else { 0.0 };
        model.fit(&Vec::from_iter(months.iter().map(|field| field.coefficients[index] - origin))).parameters
    };
    let terms = (degrees.offset()..degrees.offset() + degrees.count()).map(fit).collect();
    Climatology {
        epoch: times.iter().sum::<f64>() / times.len() as f64,
        fitted_days: Some(last - first),
        terms,
    }
}
