//! The flags that change series, derive something from them, or add terms to their fit.

use std::path::{Path, PathBuf};

use crate::earth::regions::BuiltinRegion;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::mascon_result::is_mascon_result;
use crate::formats::text::quoted;
use crate::series::{self, Derived, FitOptions, Place, Series, Source, Subtrahend, Summary};

const GLACIERS_NOTE: &str = "A glacier region's series is its total water storage, with snow, soil, lakes and \
                             groundwater. For the glaciers alone, take a land model away with --subtract.";

#[derive(clap::Args)]
pub struct Changes {
    /// Take away a land model, another result or a lake's table: FILE, FILE#VARIABLE+VARIABLE, or for a lake
    /// FILE#COLUMN,units=m,area_km2=NUMBER; may be repeated
    #[arg(long, value_name = "FILE[#VARIABLE]", value_parser = Subtrahend::parse)]
    pub subtract: Vec<Subtrahend>,
    /// Remove the mean between these dates, and take the climatology from them
    #[arg(long, value_name = "START,END", value_parser = parse_baseline)]
    baseline: Option<Span>,
    /// Remove the fitted trend
    #[arg(long)]
    detrend: bool,
    /// Multiply a grid by the gain factors in its variable scale_factor, or in that of FILE
    #[arg(long, value_name = "FILE", require_equals = true)]
    pub gain: Option<Option<PathBuf>>,
}

#[derive(clap::Args)]
#[group(multiple = false, conflicts_with_all = ["json", "against"])]
pub struct Derivation {
    /// Print the mean of each calendar month
    #[arg(long)]
    climatology: bool,
    /// Print the departures from the climatology
    #[arg(long)]
    anomalies: bool,
    /// Print the drought severity index of Zhao et al. (2017)
    #[arg(long)]
    drought_index: bool,
    /// Print the rate of storage change, per month
    #[arg(long)]
    rate: bool,
}

#[derive(clap::Args)]
#[group(requires = "json")]
pub struct FitFlags {
    /// Weight each epoch of the fit by the inverse of its variance
    #[arg(long)]
    weighted: bool,
    /// Also fit an acceleration
    #[arg(long)]
    acceleration: bool,
    /// Also fit a step on this date; may be repeated
    #[arg(long = "step", value_name = "DATE")]
    steps: Vec<Date>,
    /// Also fit the 161-day alias of the S2 tide
    #[arg(long)]
    alias: bool,
}

fn parse_baseline(text: &str) -> Result<Span, String> {
    let (start, end) = text.split_once(',').ok_or("expected two dates, such as 2004-01-01,2010-01-01")?;
    let span = Span::from_dates(start.parse()?, end.parse()?);
    if span.length() > 0.0 { Ok(span) } else { Err("the baseline must end after it starts".into()) }
}

impl Changes {
    pub fn are_none(&self) -> bool {
        self.subtract.is_empty() && self.baseline.is_none() && !self.detrend && self.gain.is_none()
    }

    pub fn baseline_or(&self, period: Span) -> Span {
        self.baseline.unwrap_or(period)
    }

    /// The changed series of one result, over `period` and the baseline.
    pub fn read(
        &self,
        result: &Path,
        variable: Option<&str>,
        places: &[Place],
        period: Span,
    ) -> Result<Vec<Series>> {
        let gain = self.gain.as_ref().map(|file| file.as_deref().unwrap_or(result));
        let mut all = series::read_from(&Source { paths: &[result.into()], variable, gain }, places)?;
        let baseline = self.baseline_or(period);
        for series in &mut all {
            if !series.spans.iter().any(|span| period.contains(span.mid())) {
                let problem =
                    format!("runs from {}: no epoch is between --start and --end", series.whole_span());
                return Err(Error::in_file(result, problem));
            }
            series.keep(Span::new(period.start.min(baseline.start), period.end.max(baseline.end)));
            if self.subtract.is_empty() && series.is_water() && is_glacier_region(&series.name) {
                series.notes.push(GLACIERS_NOTE.into());
            }
        }
        // A mascon result's own regions are looked up by name in what is subtracted.
        let own: Vec<Place> = all.iter().map(|series| Place::named(&series.name)).collect();
        let is_by_name = places.is_empty() && !self.subtract.is_empty() && is_mascon_result(result);
        for subtrahend in &self.subtract {
            series::subtract(&mut all, if is_by_name { &own[..] } else { places }, subtrahend)?;
        }
        for series in &mut all {
            if self.detrend {
                series.remove_trend();
                series.notes.push(format!("The trend of {} is removed.", series.whole_span()));
            }
            if self.baseline.is_some() || !self.subtract.is_empty() {
                remove_mean(series, baseline)?;
            }
        }
        Ok(all)
    }
}

fn is_glacier_region(name: &str) -> bool {
    name.eq_ignore_ascii_case("glaciers")
        || BuiltinRegion::named("glaciers").is_some_and(|glaciers| glaciers.includes(&name.to_lowercase()))
}

fn remove_mean(series: &mut Series, baseline: Span) -> Result<()> {
    let epochs = series.remove_mean(baseline);
    let Some(span) = Span::covering(epochs.iter().map(|&epoch| series.spans[epoch])) else {
        return Err(Error::at_key("--baseline", format!("{} has no value in it", quoted(&series.name))));
    };
    series.notes.push(format!("The mean of the {} epochs from {span} is removed.", epochs.len()));
    Ok(())
}

impl Derivation {
    pub fn chosen(&self) -> Option<Derived> {
        [
            (self.climatology, Derived::Climatology),
            (self.anomalies, Derived::Anomalies),
            (self.drought_index, Derived::DroughtIndex),
            (self.rate, Derived::Rate),
        ]
        .into_iter()
        .find_map(|(is_chosen, derived)| is_chosen.then_some(derived))
    }
}

impl FitFlags {
    pub fn are_none(&self) -> bool {
        !(self.weighted || self.acceleration || self.alias) && self.steps.is_empty()
    }

    /// Fails if a series lacks the errors for weights, or the epochs for a step.
    pub fn options_for(&self, all: &[Series]) -> Result<FitOptions> {
        let mut steps = self.steps.clone();
        steps.sort();
        steps.dedup();
        let options =
            FitOptions { weighted: self.weighted, acceleration: self.acceleration, alias: self.alias, steps };
        for series in all.iter().filter(|_| !self.are_none()) {
            let name = quoted(&series.name);
            let has_sigma = |epoch: &usize| series.sigmas.get(*epoch).is_some_and(|&sigma| sigma > 0.0);
            if self.weighted && (series.draws.len() == 1 || !series.observed_epochs().iter().all(has_sigma)) {
                let problem =
                    format!("{name} needs an error for every epoch, from sigmas or from several draws");
                return Err(Error::at_key("--weighted", problem));
            }
            let summary = Summary::with(series, &options);
            if let Some((date, _)) = summary.steps.iter().find(|(_, size)| size.value.is_nan()) {
                let problem = format!(
                    "the epochs of {name}, from {}, cannot determine a step on {date}: \
                     it needs some on either side, and between it and the next step",
                    series.whole_span()
                );
                return Err(Error::at_key("--step", problem));
            }
        }
        Ok(options)
    }
}
