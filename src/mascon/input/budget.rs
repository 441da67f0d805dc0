//! From other rebound models and tables of low degrees to the perturbations of the error budget.

use std::ops::Range;
use std::path::{Path, PathBuf};

use tracing::warn;

use super::series::InputSeries;
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::harmonics::count;
use crate::earth::seasonal::{SeasonalModel, Terms, design_row};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::gia::read_rates;
use crate::formats::technical_note::Note;
use crate::gravity::corrections::{ReplacementTable, best_overlap, default_c30_from};
use crate::gravity::field::{C20, C30, Field};
use crate::gravity::normals::Degrees;
use crate::linalg::dense::dot;
use crate::mascon::cells::Stokes;
use crate::mascon::config::Config;
use crate::mascon::errors::{Budget, Perturbation, Source};
use crate::run::Inputs;

/// C10, C11 and S11.
const DEGREE_ONE: [usize; 3] = [1, 2, 3];

/// Changes of the input at all epochs, small enough for every rank to hold.
pub struct Alternatives {
    changes: Vec<(Source, String, Change)>,
    /// The epochs of the data.
    spans: Vec<Span>,
    /// The epochs whose mean the data have lost; none if they have no baseline.
    baseline: Vec<Span>,
    degrees: Degrees,
    rebound_share: f64,
    notes: Vec<String>,
}

enum Change {
    /// Of every coefficient, a year.
    Rates(Field),
    /// Of a few coefficients: the index of each, and its change in each epoch of the data.
    Series(Vec<(usize, Vec<f64>)>),
}

impl Alternatives {
    /// `None` if the config asks for no errors.
    pub fn read(config: &Config, series: &InputSeries, inputs: &mut Inputs) -> Result<Option<Self>> {
        let Some(settings) = config.budget() else { return Ok(None) };
        let mut all = Self {
            changes: Vec::new(),
            spans: series.spans.clone(),
            baseline: series.applied.baseline_epochs.clone(),
            degrees: series.degrees,
            rebound_share: 0.0,
            notes: Vec::new(),
        };
        if config.simulate.is_some() {
            all.notes.push("Simulated data have no error of rebound or of the low degrees.".into());
            return Ok(Some(all));
        }
        let (input, share) = (&config.input, settings.share);
        let own = inputs.optional_file("input.gia", input.gia.as_ref())?;
        let mut others = inputs.files("uncertainty.gia", &settings.gia)?;
        if own.is_some() || !series.applied.rebound_removed {
            let others = without(own.as_deref(), others);
            all.add_rebound(own, &others, share)?;
        } else if others.is_empty() {
            let note = "Rebound is left out of the budget: the fields came without it. List the model that their maker \
                        removed first in uncertainty.gia.";
            all.notes.push(note.into());
        } else {
            let own = others.remove(0);
            all.notes.push(format!(
                "The fields came without rebound, and {} is taken for their model.",
                file_name(&own)
            ));
            all.add_rebound(Some(own), &others, share)?;
        }

        let of_centres = input.centres.iter().filter_map(|centre| centre.degree1.as_ref());
        let own = inputs.optional_file("input.degree1", input.degree1.iter().chain(of_centres).next())?;
        let others = without(own.as_deref(), inputs.files("uncertainty.degree1", &settings.degree1)?);
        all.add_degree_one(own, &others, share)?;

        let own = inputs.optional_file("input.low_degrees", input.low_degrees.as_ref())?;
        let others = without(own.as_deref(), inputs.files("uncertainty.low_degrees", &settings.low_degrees)?);
        let c30_from = input.c30_from.unwrap_or_else(default_c30_from).days();
        all.add_zonals(own, &others, c30_from, &series.applied.zonal_changes, share)?;
        Ok(Some(all))
    }

    pub fn count(&self) -> usize {
        self.changes.len()
    }

    fn add_rebound(&mut self, own: Option<PathBuf>, others: &[PathBuf], share: f64) -> Result<()> {
        let max_degree = self.degrees.max;
        // A table of degree 1 has had its own rebound model removed.
        let rates = |path: &Path| {
            let mut rates = read_rates(path, Some(max_degree))?;
            rates.resize(max_degree);
            rates.drop_below(2);
            Ok::<_, Error>(rates)
        };
        let own_rates = own.as_deref().map_or(Ok(Field::zeros(2, max_degree, None)), rates)?;
        let power = |rates: &Field| rates.water_cm().map(|cm| cm * cm).sum::<f64>();
        let mut spread = 0.0;
        for path in others {
            let mut change = own_rates.clone();
            change.add_scaled(-1.0, &rates(path)?);
            spread += power(&change) / others.len() as f64;
            self.changes.push((Source::ReboundModel, file_name(path), Change::Rates(change)));
        }
        let Some(own) = own.filter(|_| power(&own_rates) > 0.0) else {
            self.notes.push(match others {
                [] => "Rebound is left out of the budget, since the run removed no model of it.".into(),
                _ => format!("Rebound: the run removed none, so its error is the rms of {}.", listed(others)),
            });
            return Ok(());
        };
        // Models of one family differ by far less than they err, so their spread is made up to the stated share.
        let relative = (spread / power(&own_rates)).sqrt();
        self.rebound_share = (share * share - relative * relative).max(0.0).sqrt();
        let of_correction = format!("{} of the correction", percent(self.rebound_share));
        self.notes.push(match others {
            [] => format!(
                "Rebound: there is only one model, {}, so its error is taken as {of_correction}, both as a whole and \
                 region by region; uncertainty.gia takes other models.",
                file_name(&own)
            ),
            _ if self.rebound_share == 0.0 => format!("Rebound: the rms change with {}.", listed(others)),
            _ => format!(
                "Rebound: the rms change with {}, and {of_correction}, since the models differ by only {}.",
                listed(others),
                percent(relative)
            ),
        });
        if self.rebound_share > 0.0 {
            let mut correction = Field::zeros(2, max_degree, None);
            correction.add_scaled(-1.0, &own_rates);
            self.changes.push((Source::ReboundCorrection, file_name(&own), Change::Rates(correction)));
        }
        Ok(())
    }

    fn add_degree_one(&mut self, own: Option<PathBuf>, others: &[PathBuf], share: f64) -> Result<()> {
        let Some(own) = own else {
            self.notes.push("Degree 1 is left out of the budget, since the run has no table of it.".into());
            return refuse_others("degree1", others);
        };
        let own = Note::Degree1.read(&own)?;
        if others.is_empty() {
            self.add_share("degree 1", "degree1", &DEGREE_ONE, share, |index, span| {
                value_in(&own, index, span)
            });
            return Ok(());
        }
        let others = others.iter().map(|path| Note::Degree1.read(path)).collect::<Result<Vec<_>>>()?;
        self.add_tables("Degree 1", &own, &others, &DEGREE_ONE, |_, _| true)
    }

    /// `changes` are what the run's table did to C20 and C30 in each epoch.
    fn add_zonals(
        &mut self,
        own: Option<PathBuf>,
        others: &[PathBuf],
        c30_from: f64,
        changes: &[(Span, [f64; 2])],
        share: f64,
    ) -> Result<()> {
        let Some(own) = own else {
            let note = "The lasting errors of C20 and C30 are left out of the budget, since the run has no table of them.";
            self.notes.push(note.into());
            return refuse_others("low_degrees", others);
        };
        let indices: Vec<usize> =
            [C20, C30].into_iter().filter(|&index| index < count(self.degrees.max)).collect();
        if others.is_empty() {
            let spans: Vec<Span> = changes.iter().map(|&(span, _)| span).collect();
            let change =
                |index, span| Some(changes[best_overlap(span, &spans)?].1[usize::from(index == C30)]);
            self.add_share("C20 and C30", "low_degrees", &indices, share, change);
            return Ok(());
        }
        let others = others.iter().map(|path| Note::LowDegrees.read(path)).collect::<Result<Vec<_>>>()?;
        let is_replaced = |index, span: Span| index != C30 || span.mid() >= c30_from;
        self.add_tables("C20 and C30", &Note::LowDegrees.read(&own)?, &others, &indices, is_replaced)
    }

    /// A share of the trend and the seasons of a correction. Its scatter is in the table's sigmas, and so in the
    /// solution's own error.
    fn add_share(
        &mut self,
        what: &str,
        key: &str,
        indices: &[usize],
        share: f64,
        correction: impl Fn(usize, Span) -> Option<f64>,
    ) {
        let of_index = |&index: &usize| {
            let curve = self.fitted(|span| correction(index, span));
            (index, self.anomalies(|span| share * curve(span)))
        };
        let change = Change::Series(indices.iter().map(of_index).collect());
        self.changes.push((
            Source::LowDegrees,
            format!("{} of the correction of {what}", percent(share)),
            change,
        ));
        self.notes.push(format!(
            "Low degrees: there is only one table of {what}, so its error is taken as {} of the trend and the seasons of \
             the correction; uncertainty.{key} takes other tables.",
            percent(share)
        ));
    }

    fn add_tables(
        &mut self,
        what: &str,
        own: &ReplacementTable,
        others: &[ReplacementTable],
        indices: &[usize],
        is_replaced: impl Fn(usize, Span) -> bool,
    ) -> Result<()> {
        let weight = (others.len() as f64).sqrt().recip();
        for other in others {
            let lacking =
                self.spans.iter().filter(|&&span| best_overlap(span, &other.spans).is_none()).count();
            let lack = format!("has nothing for {lacking} of the run's {} epochs", self.spans.len());
            if 2 * lacking > self.spans.len() {
                return Err(Error::in_file(&other.path, format!("{lack}; take it out of [uncertainty]")));
            } else if lacking > 0 {
                warn!(
                    "{}: {lack}; there the budget goes on with its trend and seasons",
                    other.path.display()
                );
            }
            let of_index = |&index: &usize| {
                let change = |span| Some(value_in(other, index, span)? - value_in(own, index, span)?);
                let curve = self.fitted(change);
                let at = |span| weight * change(span).unwrap_or_else(|| curve(span));
                (index, self.anomalies(|span| if is_replaced(index, span) { at(span) } else { 0.0 }))
            };
            let change = Change::Series(indices.iter().map(of_index).collect());
            self.changes.push((Source::LowDegrees, file_name(&other.path), change));
        }
        let paths: Vec<PathBuf> = others.iter().map(|other| other.path.clone()).collect();
        self.notes.push(format!("{what}: the rms change with {}.", listed(&paths)));
        Ok(())
    }

    /// The trend and seasons of the values that the epochs of the data have; zero if none has one.
    fn fitted<F: Fn(Span) -> Option<f64>>(&self, value: F) -> impl Fn(Span) -> f64 + use<F> {
        let known = self.spans.iter().filter_map(|&span| Some((span.mid(), value(span)?)));
        let (times, values): (Vec<f64>, Vec<f64>) = known.unzip();
        let mean_time = mean(times.iter().copied());
        let fit = (!times.is_empty()).then(|| SeasonalModel::new(&times, Terms::SemiAnnual).fit(&values));
        move |span| fit.as_ref().map_or(0.0, |fit| dot(&fit.parameters, &design_row(span.mid(), mean_time)))
    }

    /// The values at the epochs of the data, less their mean over the baseline.
    fn anomalies(&self, value: impl Fn(Span) -> f64) -> Vec<f64> {
        let level = mean(self.baseline.iter().map(|&span| value(span)));
        self.spans.iter().map(|&span| value(span) - level).collect()
    }

    /// The perturbations at the `own` epochs.
    pub fn at(self, own: Range<usize>) -> Budget {
        let centred_on = if self.baseline.is_empty() { &self.spans } else { &self.baseline };
        let (origin, offset) = (mean(centred_on.iter().map(|span| span.mid())), self.degrees.offset());
        let perturbation = |(source, name, change): (Source, String, Change)| {
            let mut stokes = Stokes::zeros(own.len(), 1, self.degrees.count());
            for (epoch, vector) in own.clone().zip(stokes.epochs_mut()) {
                let years = (self.spans[epoch].mid() - origin) / DAYS_PER_YEAR;
                match &change {
                    Change::Rates(rates) => {
                        let rates = &rates.coefficients[offset..];
                        vector.iter_mut().zip(rates).for_each(|(value, rate)| *value = years * rate);
                    }
                    Change::Series(each) => {
                        let observed = each.iter().filter(|(index, _)| *index >= offset);
                        observed.for_each(|(index, values)| vector[index - offset] = values[epoch]);
                    }
                }
            }
            Perturbation { source, name, stokes }
        };
        let perturbations = self.changes.into_iter().map(perturbation).collect();
        Budget { perturbations, origin, rebound_share: self.rebound_share, notes: self.notes }
    }
}

/// A glob may match the run's own file too, whose change of zero would lower the rms.
fn without(own: Option<&Path>, mut others: Vec<PathBuf>) -> Vec<PathBuf> {
    if let Some(own) = own.and_then(|path| path.canonicalize().ok()) {
        others.retain(|path| !path.canonicalize().is_ok_and(|path| path == own));
    }
    others
}

fn refuse_others(key: &str, others: &[PathBuf]) -> Result<()> {
    match others {
        [] => Ok(()),
        _ => Err(Error::at_key(&format!("uncertainty.{key}"), format!("needs input.{key}, to compare with"))),
    }
}

fn value_in(table: &ReplacementTable, index: usize, span: Span) -> Option<f64> {
    let row = &table.rows[best_overlap(span, &table.spans)?];
    row.iter().find(|replacement| replacement.index == index).map(|replacement| replacement.value)
}

/// Zero if there are no values.
fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len().max(1) as f64;
    values.sum::<f64>() / count
}

fn percent(share: f64) -> String {
    format!("{:.0} %", 100.0 * share)
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn listed(paths: &[PathBuf]) -> String {
    paths.iter().map(|path| file_name(path)).collect::<Vec<_>>().join(", ")
}
