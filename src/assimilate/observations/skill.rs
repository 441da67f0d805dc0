//! The open loop and the analysis as means over cells: beside series of observations, and over catchments.

use super::member_sums::MemberSums;
use super::probe::Probe;
use super::scored_period::ScoredPeriod;
use super::scores::Scores;
use super::storage::Storage;
use crate::assimilate::domain::Domain;
use crate::assimilate::ensemble::cell::Cell;
use crate::assimilate::ensemble::members::Members;
use crate::assimilate::ensemble::schedule::{self, Days, Pass, Segment};
use crate::assimilate::w3::Output;
use crate::cluster::Cluster;
use crate::earth::time::Span;
use crate::error::Result;
use crate::linalg::dense::add_scaled;

/// The means of these over the domain are kept.
pub const DOMAIN_MEANS: [Output; 2] = [Output::Tws, Output::Wetness];
/// The means of these over each catchment are kept, with their spreads.
pub const CATCHMENT_MEANS: [Output; 4] =
    [Output::Streamflow, Output::Evaporation, Output::Tws, Output::Groundwater];

/// [`Output::SIMULATED`] for each of this rank's cells and each day of the run.
pub type Truth = Vec<Vec<[f64; Output::SIMULATED.len()]>>;

/// Observations that the analysis never sees.
pub struct WithheldSeries {
    pub name: String,
    pub output: Output,
    /// The cells of which it is the mean, rising, with weights that add up to 1.
    pub cells: Vec<(usize, f64)>,
    /// In the order of their starts.
    pub values: Vec<(Span, f64)>,
}

/// A series of observations beside the model.
pub struct ScoredSeries {
    pub name: String,
    pub output: Output,
    pub cells: Vec<(usize, f64)>,
    /// Whether the analysis has seen it.
    pub assimilated: bool,
    pub times: Vec<f64>,
    pub observed: Vec<f64>,
    /// Whether each observation lies in the scored period.
    pub is_scored: Vec<bool>,
    /// For each pass, the ensemble mean over each observation's span.
    pub modelled: Vec<Vec<f64>>,
    /// The standard deviation of the members' means, laid out alike.
    pub sigmas: Vec<Vec<f64>>,
    /// For each pass.
    pub scores: Vec<Scores>,
}

pub struct Skill<'a> {
    withheld: &'a [WithheldSeries],
    storage: Option<&'a Storage>,
    members: Members,
    /// The domain's means, then the withheld series, then storage, and last each catchment's means.
    probes: Vec<Probe>,
}

impl<'a> Skill<'a> {
    /// `periods` are the steps of the result.
    pub fn new(
        periods: &[Days],
        domain: &Domain,
        members: Members,
        withheld: &'a [WithheldSeries],
        storage: Option<&'a Storage>,
    ) -> Self {
        let run = periods[0].start..periods[periods.len() - 1].end;
        let mut probes =
            Vec::from(DOMAIN_MEANS.map(|output| Probe::new(output, domain.whole(), &run, Vec::new())));
        for series in withheld {
            let spans = series.values.iter().map(|value| value.0).collect();
            probes.push(Probe::new(series.output, series.cells.clone(), &run, spans));
        }
        if let Some(storage) = storage {
            let observed = storage.footprints.iter().flat_map(|footprint| &footprint.cells);
            let mut cells = Vec::from_iter(observed.map(|&(cell, _)| cell));
            cells.sort_unstable();
            // The error of a mean over many footprints is not known, so its spread would be of no use.
            let spans = if storage.footprints.len() == 1 { storage.spans.clone() } else { Vec::new() };
            probes.push(Probe::new(Output::Tws, domain.by_area(&cells), &run, spans));
        }
        for catchment in &domain.catchments {
            let spans = || periods.iter().map(schedule::span).collect();
            probes.extend(
                CATCHMENT_MEANS.map(|output| Probe::new(output, catchment.cells.clone(), &run, spans())),
            );
        }
        Self { withheld, storage, members, probes }
    }

    /// The outputs that cells must report.
    pub fn outputs(&self) -> Vec<Output> {
        Output::ALL
            .into_iter()
            .filter(|&output| self.probes.iter().any(|probe| probe.output == output))
            .collect()
    }

    /// What the `cells` of the domain must add their members to.
    pub fn member_sums(&self, cells: usize) -> MemberSums {
        let spread = self.probes.iter().filter(|probe| !probe.spans.is_empty());
        MemberSums::new(
            self.members,
            cells,
            &Vec::from_iter(spread.map(|probe| (probe.output, &probe.cells[..]))),
        )
    }

    /// Collective: takes a segment's daily means from the cells. They are summed in the cells' order.
    pub fn gather(
        &mut self,
        cells: &mut [Cell],
        sums: &MemberSums,
        segment: &Segment,
        cluster: &Cluster,
    ) -> Result<()> {
        let (outputs, days, members) = (self.outputs(), segment.days.clone().count(), self.members.count);
        let totals = sums.take(&segment.days, cluster);
        for (sum, probe) in self.probes.iter_mut().filter(|probe| !probe.spans.is_empty()).enumerate() {
            let first =
                |day: i64| (day - segment.days.start) as usize * (totals.len() / days) + sum * members;
            probe.add_members(segment, |day| &totals[first(day)..][..members]);
        }
        let own: Vec<f64> = cells.iter_mut().flat_map(|cell| cell.probed.drain(..)).collect();
        let width = days * outputs.len();
        cluster.stream_to_root(&own, width, |first_cell, rows| {
            for probe in &mut self.probes {
                let place = outputs
                    .iter()
                    .position(|&output| output == probe.output)
                    .expect("it is among the outputs");
                let first = probe.place_of(segment.pass, segment.days.start);
                let [from, to] = [first_cell, first_cell + rows.len() / width]
                    .map(|limit| probe.cells.partition_point(|&(cell, _)| cell < limit));
                for &(cell, weight) in &probe.cells[from..to] {
                    let means =
                        rows[(cell - first_cell) * width..][place..width].iter().step_by(outputs.len());
                    probe.daily[first..].iter_mut().zip(means).for_each(|(sum, mean)| *sum += weight * mean);
                }
            }
            Ok(())
        })
    }

    /// What a checkpoint holds. The spreads come last, since those of the first release end before them.
    pub fn saved(&self) -> Vec<f64> {
        let mut values = Vec::from_iter(self.probes.iter().flat_map(|probe| &probe.daily).copied());
        self.probes.iter().for_each(|probe| probe.save_spread(&mut values));
        values
    }

    pub fn restore(&mut self, saved: Vec<f64>) {
        let mut values = saved.into_iter();
        let slots = self.probes.iter_mut().flat_map(|probe| &mut probe.daily);
        slots.zip(&mut values).for_each(|(slot, value)| *slot = value);
        self.probes.iter_mut().for_each(|probe| probe.restore_spread(&mut values, self.members.count));
    }

    /// The mean over the domain by day, on rank 0. The days of the analysis follow.
    pub fn open_loop_storage(&self) -> &[f64] {
        &self.probes[0].daily
    }

    /// Each of [`DOMAIN_MEANS`], by pass and period.
    pub fn domain_means(&self, passes: &[Pass], periods: &[Days]) -> [Vec<f64>; DOMAIN_MEANS.len()] {
        std::array::from_fn(|probe| {
            let means =
                |&pass| periods.iter().map(move |days| self.probes[probe].mean(pass, schedule::span(days)));
            passes.iter().flat_map(means).collect()
        })
    }

    /// The mean and the sigma of each of [`CATCHMENT_MEANS`], by period and catchment.
    pub fn catchment_means(&self, pass: Pass, periods: usize) -> [[Vec<f64>; 2]; CATCHMENT_MEANS.len()] {
        let first = DOMAIN_MEANS.len() + self.withheld.len() + usize::from(self.storage.is_some());
        std::array::from_fn(|output| {
            let probes = || self.probes.iter().skip(first + output).step_by(CATCHMENT_MEANS.len());
            let of_period = |period: usize| {
                probes().map(move |probe| (probe.mean(pass, probe.spans[period]), probe.sigmas(pass)[period]))
            };
            (0..periods).flat_map(of_period).unzip::<_, _, Vec<_>, Vec<_>>().into()
        })
    }

    /// The mean of the observed storage, in the epochs in which every footprint has a value, and then
    /// the withheld series.
    pub fn scored(
        &self,
        passes: &[Pass],
        storage_offsets: &[f64],
        period: ScoredPeriod,
    ) -> Vec<ScoredSeries> {
        let storage =
            self.storage.and_then(|storage| self.scored_storage(storage, passes, storage_offsets, period));
        let of_withheld = |(series, probe): (&WithheldSeries, &Probe)| {
            let samples = series.values.iter().enumerate();
            let samples = samples.map(|(index, &(span, value))| Sample { index, span, value, sigma: 0.0 });
            score(&series.name, probe, &Vec::from_iter(samples), passes, period)
        };
        storage
            .into_iter()
            .chain(self.withheld.iter().zip(&self.probes[DOMAIN_MEANS.len()..]).map(of_withheld))
            .collect()
    }

    fn scored_storage(
        &self,
        storage: &Storage,
        passes: &[Pass],
        offsets: &[f64],
        period: ScoredPeriod,
    ) -> Option<ScoredSeries> {
        let (probe, mut means) =
            (&self.probes[DOMAIN_MEANS.len() + self.withheld.len()], vec![0.0; storage.spans.len()]);
        let weight_of = |cell: usize| probe.cells[probe.cells.partition_point(|own| own.0 < cell)].1;
        for (footprint, offset) in storage.footprints.iter().zip(offsets) {
            let weight = footprint.cells.iter().map(|&(cell, _)| weight_of(cell)).sum();
            add_scaled(
                &mut means,
                weight,
                &Vec::from_iter(footprint.values.iter().map(|value| value + offset)),
            );
        }
        let sample = |(index, (&span, value)): (usize, (&Span, f64))| {
            value.is_finite().then(|| Sample {
                index,
                span,
                value,
                sigma: storage.footprints[0].total_sigma(index),
            })
        };
        let samples = Vec::from_iter(storage.spans.iter().zip(means).enumerate().filter_map(sample));
        let mut series = (!samples.is_empty()).then(|| score("storage", probe, &samples, passes, period))?;
        series.assimilated = passes.contains(&Pass::Analysis);
        // Anomalies take their mean from the model, so scores that divide by that mean would say nothing.
        series.scores.iter_mut().for_each(|scores| (scores.kge, scores.percent_bias) = (f64::NAN, f64::NAN));
        // The spread holds the error of that mean too, so it would cover any anomaly.
        if storage.holds_anomalies() {
            series.scores.iter_mut().for_each(|scores| scores.within_two_sigmas = f64::NAN);
        }
        Some(series)
    }
}

/// An observation, with its place among its probe's spans and its own error.
struct Sample {
    index: usize,
    span: Span,
    value: f64,
    sigma: f64,
}

fn score(
    name: &str,
    probe: &Probe,
    samples: &[Sample],
    passes: &[Pass],
    period: ScoredPeriod,
) -> ScoredSeries {
    let each = |value: &dyn Fn(&Sample) -> f64| Vec::from_iter(samples.iter().map(value));
    let (times, observed) = (each(&|sample| sample.span.mid()), each(&|sample| sample.value));
    let is_scored = Vec::from_iter(samples.iter().map(|sample| period.holds(sample.span)));
    let kept = |values: &[f64]| {
        Vec::from_iter(values.iter().zip(&is_scored).filter(|pair| *pair.1).map(|pair| *pair.0))
    };
    let (mut modelled, mut sigmas, mut scores) = (Vec::new(), Vec::new(), Vec::new());
    for &pass in passes {
        let spread = |sample: &Sample| probe.sigmas(pass).get(sample.index).copied().unwrap_or(f64::NAN);
        let (means, expected) = (
            each(&|sample| probe.mean(pass, sample.span)),
            each(&|sample| spread(sample).hypot(sample.sigma)),
        );
        scores.push(Scores::new(&kept(&times), &kept(&means), &kept(&expected), &kept(&observed)));
        modelled.push(means);
        sigmas.push(each(&spread));
    }
    let (name, output, cells) = (name.into(), probe.output, probe.cells.clone());
    ScoredSeries {
        name,
        output,
        cells,
        assimilated: false,
        times,
        observed,
        is_scored,
        modelled,
        sigmas,
        scores,
    }
}
