//! Scores of the open loop and the analysis against series of observations.

use serde::Serialize;

use super::storage::Storage;
use crate::assimilate::ensemble::cell::Cell;
use crate::assimilate::ensemble::schedule::{self, Days, Pass, Segment, weight_in};
use crate::assimilate::w3::Output;
use crate::cluster::Cluster;
use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::linalg::dense::{add_scaled, dot};

/// The first probes are the means of these over the domain.
pub const DOMAIN_MEANS: [Output; 2] = [Output::Tws, Output::Wetness];

/// A weighted mean of one output over cells, followed day by day on rank 0.
pub struct Probe {
    pub output: Output,
    weights: Vec<f64>,
    /// The open loop's days, and then those of the analysis.
    pub daily: Vec<f64>,
}

/// [`Output::SIMULATED`] for each of this rank's cells and each day of the run.
pub type Truth = Vec<Vec<[f64; Output::SIMULATED.len()]>>;

/// Observations that the analysis never sees.
pub struct WithheldSeries {
    pub name: String,
    pub output: Output,
    /// `None` stands for the mean over the domain.
    pub cell: Option<usize>,
    pub values: Vec<(Span, f64)>,
}

/// A series of observations beside the model.
pub struct ScoredSeries {
    pub name: String,
    pub output: Output,
    /// Whether the analysis has seen it.
    pub assimilated: bool,
    pub times: Vec<f64>,
    pub observed: Vec<f64>,
    /// For each pass, the ensemble mean over each observation's span.
    pub modelled: Vec<Vec<f64>>,
    /// For each pass.
    pub scores: Vec<Scores>,
}

pub struct Skill<'a> {
    run: Days,
    withheld: &'a [WithheldSeries],
    storage: Option<&'a Storage>,
    /// The domain's means, then one for each withheld series, and last that of storage.
    pub probes: Vec<Probe>,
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

impl<'a> Skill<'a> {
    pub fn new(
        run: &Days,
        areas: &[f64],
        withheld: &'a [WithheldSeries],
        storage: Option<&'a Storage>,
    ) -> Self {
        let probe = |output: Output, mut weights: Vec<f64>| {
            let total: f64 = weights.iter().sum();
            weights.iter_mut().for_each(|weight| *weight /= total);
            Probe { output, weights, daily: vec![0.0; 2 * run.clone().count()] }
        };
        let mut probes = Vec::from(DOMAIN_MEANS.map(|output| probe(output, areas.to_vec())));
        for series in withheld {
            let only = |holder| (0..areas.len()).map(|cell| f64::from(cell == holder)).collect();
            probes.push(probe(series.output, series.cell.map_or_else(|| areas.to_vec(), only)));
        }
        if let Some(storage) = storage {
            let mut weights = vec![0.0; areas.len()];
            let observed = storage.footprints.iter().flat_map(|footprint| &footprint.cells);
            observed.for_each(|&(cell, _)| weights[cell] = areas[cell]);
            probes.push(probe(Output::Tws, weights));
        }
        Self { run: run.clone(), withheld, storage, probes }
    }

    /// The outputs that cells must report.
    pub fn outputs(&self) -> Vec<Output> {
        Output::ALL
            .into_iter()
            .filter(|&output| self.probes.iter().any(|probe| probe.output == output))
            .collect()
    }

    /// Collective: takes a segment's daily means from the cells. They are summed in the cells' order.
    pub fn gather(&mut self, cells: &mut [Cell], segment: &Segment, cluster: &Cluster) -> Result<()> {
        let (outputs, days) = (self.outputs(), segment.days.clone().count());
        let own: Vec<f64> = cells.iter_mut().flat_map(|cell| cell.probed.drain(..)).collect();
        let first = self.offset(segment.pass) + (segment.days.start - self.run.start) as usize;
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
    fn mean(&self, probe: usize, pass: Pass, span: Span) -> f64 {
        let daily = &self.probes[probe].daily[self.offset(pass)..];
        let days = span.start.floor() as i64..span.end.ceil() as i64;
        days.map(|day| weight_in(span, day) * daily[(day - self.run.start) as usize]).sum()
    }

    /// Each of [`DOMAIN_MEANS`], by pass and period.
    pub fn domain_means(&self, passes: &[Pass], periods: &[Days]) -> [Vec<f64>; DOMAIN_MEANS.len()] {
        std::array::from_fn(|probe| {
            let means = |&pass| periods.iter().map(move |days| self.mean(probe, pass, schedule::span(days)));
            passes.iter().flat_map(means).collect()
        })
    }

    /// The mean of the observed storage, in the epochs in which every footprint has a value, and then
    /// the withheld series.
    pub fn scored(&self, passes: &[Pass], storage_offsets: &[f64]) -> Vec<ScoredSeries> {
        let mut all = Vec::new();
        if let Some(storage) = self.storage {
            let (probe, mut means) = (self.probes.len() - 1, vec![0.0; storage.spans.len()]);
            for (footprint, offset) in storage.footprints.iter().zip(storage_offsets) {
                let weight = footprint.cells.iter().map(|&(cell, _)| self.probes[probe].weights[cell]).sum();
                add_scaled(
                    &mut means,
                    weight,
                    &Vec::from_iter(footprint.values.iter().map(|value| value + offset)),
                );
            }
            let values: Vec<_> =
                storage.spans.iter().copied().zip(means).filter(|(_, mean)| mean.is_finite()).collect();
            if !values.is_empty() {
                let assimilated = passes.contains(&Pass::Analysis);
                all.push(ScoredSeries { assimilated, ..self.score("storage", probe, &values, passes) });
            }
        }
        let withheld = self.withheld.iter().zip(DOMAIN_MEANS.len()..);
        all.extend(withheld.map(|(series, probe)| self.score(&series.name, probe, &series.values, passes)));
        all
    }

    fn score(&self, name: &str, probe: usize, values: &[(Span, f64)], passes: &[Pass]) -> ScoredSeries {
        let (times, observed): (Vec<f64>, Vec<f64>) =
            values.iter().map(|&(span, value)| (span.mid(), value)).unzip();
        let means = |&pass| values.iter().map(|&(span, _)| self.mean(probe, pass, span)).collect();
        let modelled: Vec<Vec<f64>> = passes.iter().map(means).collect();
        let scores = modelled.iter().map(|modelled| Scores::new(&times, modelled, &observed)).collect();
        let output = self.probes[probe].output;
        ScoredSeries { name: name.into(), output, assimilated: false, times, observed, modelled, scores }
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
            rmse: (dot(&errors, &errors) / times.len() as f64).sqrt(),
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
