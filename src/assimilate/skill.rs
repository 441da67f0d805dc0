//! Scores of the open loop and the analysis against series of observations.

use serde::Serialize;

use super::cell::Cell;
use super::config::Withheld;
use super::domain::Domain;
use super::observations::{Storage, within_run};
use super::quantities::Output;
use super::schedule::{Block, Days, Pass, weight_in};
use crate::cluster::Cluster;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::dated_series::DatedSeries;
use crate::run::Inputs;

/// The first probes are the means of these over the domain.
pub const DOMAIN_MEANS: [Output; 2] = [Output::Tws, Output::Wetness];

/// A weighted mean of one output over cells, followed day by day on rank 0.
pub struct Probe {
    pub output: Output,
    weights: Vec<f64>,
    /// The open loop's days, and then those of the analysis.
    pub daily: Vec<f64>,
}

pub struct Scored {
    pub name: String,
    /// Whether the analysis has seen it.
    pub assimilated: bool,
    pub probe: usize,
    pub values: Vec<(Span, f64)>,
}

pub struct Skill {
    run: Days,
    pub probes: Vec<Probe>,
    pub series: Vec<Scored>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Scores {
    pub correlation: f64,
    /// After each series has lost its own mean of each calendar month; NaN for under two years.
    pub anomaly_correlation: f64,
    pub rmse: f64,
    /// Model less observations.
    pub bias: f64,
}

impl Skill {
    pub fn read(withheld: &[Withheld], domain: &Domain, run: &Days, inputs: &mut Inputs) -> Result<Self> {
        let mut skill = Self { run: run.clone(), probes: Vec::new(), series: Vec::new() };
        for output in DOMAIN_MEANS {
            skill.add_probe(output, domain.areas.clone());
        }
        for (index, settings) in withheld.iter().enumerate() {
            let key = format!("withheld[{index}]");
            let path = inputs.file(&format!("{key}.file"), &settings.file)?;
            let scale = settings.scale.unwrap_or(1.0);
            if !scale.is_normal() {
                return Err(Error::at_key(&format!("{key}.scale"), "must be a finite number other than 0"));
            }
            let mut series = DatedSeries::read(&path, settings.column.as_deref())?;
            if series.records.iter().any(|record| record.place != series.records[0].place) {
                return Err(Error::in_file(&path, "holds several places, but a withheld series is of one"));
            }
            let is_amount = matches!(settings.variable, Output::Streamflow | Output::Wetness);
            if let Some(record) = series.records.iter().find(|record| is_amount && record.value < -5.0) {
                let message =
                    format!("{} is no {}; mark gaps as missing", record.value, settings.variable.name());
                return Err(Error::at_line(&path, record.line, message));
            }
            if settings.variable == Output::Tws {
                series.widen_monthly_dates();
            }
            let weights = match (settings.latitude, settings.longitude, series.records[0].place) {
                (None, None, None) => domain.areas.clone(),
                (Some(lat), Some(lon), _) | (None, None, Some((lat, lon))) => {
                    let outside = || {
                        Error::at_key(
                            &key,
                            format!("latitude {lat}, longitude {lon} is outside the model's {domain}"),
                        )
                    };
                    let holder = domain.cell_at(lat, lon).ok_or_else(outside)?;
                    (0..domain.len()).map(|cell| f64::from(cell == holder)).collect()
                }
                _ => return Err(Error::at_key(&key, "needs both latitude and longitude, or neither")),
            };
            let records = within_run(series.records, |record| record.span, run, &path)?;
            let stem = || path.file_stem().unwrap_or_default().to_string_lossy().into();
            let (name, probe) =
                (settings.name.clone().unwrap_or_else(stem), skill.add_probe(settings.variable, weights));
            let values = records.iter().map(|record| (record.span, scale * record.value)).collect();
            skill.series.push(Scored { name, assimilated: false, probe, values });
        }
        Ok(skill)
    }

    fn add_probe(&mut self, output: Output, mut weights: Vec<f64>) -> usize {
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        self.probes.push(Probe { output, weights, daily: vec![0.0; 2 * self.run.clone().count()] });
        self.probes.len() - 1
    }

    /// Adds a probe over the cells that storage is observed in, for [`Self::add_storage`].
    pub fn probe_storage(&mut self, storage: &Storage, domain: &Domain) {
        let mut weights = vec![0.0; domain.len()];
        storage
            .footprints
            .iter()
            .flat_map(|footprint| &footprint.cells)
            .for_each(|&(cell, _)| weights[cell] = domain.areas[cell]);
        self.add_probe(Output::Tws, weights);
    }

    /// Scores the mean of the observed storage, in the epochs in which every footprint has a value.
    pub fn add_storage(&mut self, storage: &Storage, assimilated: bool) {
        let probe = self.probes.len() - 1;
        let mut means = vec![0.0; storage.spans.len()];
        for footprint in &storage.footprints {
            let weight = footprint.cells.iter().map(|&(cell, _)| self.probes[probe].weights[cell]).sum();
            crate::linalg::dense::add_scaled(&mut means, weight, &footprint.values);
        }
        let values: Vec<_> =
            storage.spans.iter().copied().zip(means).filter(|(_, mean)| mean.is_finite()).collect();
        if !values.is_empty() {
            self.series.insert(0, Scored { name: "storage".into(), assimilated, probe, values });
        }
    }

    /// The outputs that cells must report.
    pub fn outputs(&self) -> Vec<Output> {
        Output::ALL
            .into_iter()
            .filter(|&output| self.probes.iter().any(|probe| probe.output == output))
            .collect()
    }

    /// Collective: takes a block's daily means from the cells. They are summed in the cells' order.
    pub fn gather(&mut self, cells: &mut [Cell], block: &Block, cluster: &Cluster) -> Result<()> {
        let (outputs, days) = (self.outputs(), block.days.clone().count());
        let own: Vec<f64> = cells.iter_mut().flat_map(|cell| cell.probed.drain(..)).collect();
        let first = self.offset(block.pass) + (block.days.start - self.run.start) as usize;
        cluster.stream_to_root(&own, days * outputs.len(), |first_cell, rows| {
            for probe in &mut self.probes {
                let place = outputs
                    .iter()
                    .position(|&output| output == probe.output)
                    .expect("it is among the outputs");
                for (row, &weight) in rows.chunks(days * outputs.len()).zip(&probe.weights[first_cell..]) {
                    let means = row[place..].iter().step_by(outputs.len());
                    probe.daily[first..].iter_mut().zip(means).for_each(|(sum, mean)| *sum += weight * mean);
                }
            }
            Ok(())
        })
    }

    fn offset(&self, pass: Pass) -> usize {
        if pass == Pass::Analysis { self.run.clone().count() } else { 0 }
    }

    /// A probe's mean over a span within the run.
    pub fn mean(&self, probe: usize, pass: Pass, span: Span) -> f64 {
        let daily = &self.probes[probe].daily[self.offset(pass)..];
        let days = span.start.floor() as i64..span.end.ceil() as i64;
        days.map(|day| weight_in(span, day) * daily[(day - self.run.start) as usize]).sum()
    }

    pub fn modelled(&self, series: &Scored, pass: Pass) -> Vec<f64> {
        series.values.iter().map(|&(span, _)| self.mean(series.probe, pass, span)).collect()
    }

    pub fn scores(&self, series: &Scored, pass: Pass) -> Scores {
        let (times, observed): (Vec<f64>, Vec<f64>) =
            series.values.iter().map(|&(span, value)| (span.mid(), value)).unzip();
        Scores::new(&times, &self.modelled(series, pass), &observed)
    }
}

impl Scores {
    pub const NAMES: [&str; 4] = ["correlation", "anomaly_correlation", "rmse", "bias"];

    fn new(times: &[f64], modelled: &[f64], observed: &[f64]) -> Self {
        let errors: Vec<f64> =
            modelled.iter().zip(observed).map(|(modelled, observed)| modelled - observed).collect();
        let months: Vec<usize> =
            times.iter().map(|&time| Date::from_days(time).month() as usize - 1).collect();
        let has_two_years = times[times.len() - 1] - times[0] > 690.0;
        Self {
            correlation: correlation_within(&vec![0; times.len()], modelled, observed),
            anomaly_correlation: if has_two_years {
                correlation_within(&months, modelled, observed)
            } else {
                f64::NAN
            },
            rmse: (crate::linalg::dense::dot(&errors, &errors) / times.len() as f64).sqrt(),
            bias: errors.iter().sum::<f64>() / times.len() as f64,
        }
    }

    pub fn values(self) -> [f64; 4] {
        [self.correlation, self.anomaly_correlation, self.rmse, self.bias]
    }
}

/// The correlation of what is left when each of up to twelve groups has lost its mean.
fn correlation_within(groups: &[usize], a: &[f64], b: &[f64]) -> f64 {
    let [a, b] = [a, b].map(|values| {
        let mut sums = [[0.0; 2]; 12];
        for (&group, value) in groups.iter().zip(values) {
            sums[group] = [sums[group][0] + (value - values[0]), sums[group][1] + 1.0];
        }
        Vec::from_iter(
            groups
                .iter()
                .zip(values)
                .map(|(&group, value)| value - values[0] - sums[group][0] / sums[group][1]),
        )
    });
    let dot = crate::linalg::dense::dot;
    dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shared_season_raises_the_correlation_but_not_that_of_the_anomalies() {
        let times = Vec::from_iter((0..48).map(|month| 15.0 + 30.4 * f64::from(month)));
        let series = |sign: f64| {
            Vec::from_iter((0..48).map(|month| [3.0, -3.0][month % 2] + sign * [1.0, -1.0][month / 24]))
        };
        let scores = Scores::new(&times, &series(1.0), &series(-1.0));
        // The season has a variance of 9, and the anomalies, which are opposed, have 1.
        for (found, expected) in scores.values().into_iter().zip([0.8, -1.0, 2.0, 0.0]) {
            assert!((found - expected).abs() < 1e-12, "{scores:?}");
        }
    }
}
