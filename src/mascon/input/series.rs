//! Where the data come from: Level-2 fields, files of normal equations, or a simulation.

use std::ops::Range;
use std::path::PathBuf;

use tracing::warn;

use super::centres::CentreWeights;
use super::fields::Level2Input;
use super::normals::{self, NormalsInput};
use super::{exclusion, weak};
use crate::cluster::{Cluster, partition};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::level2::{self, CorrectionFiles};
use crate::gravity::corrections::{Applied, Baseline};
use crate::gravity::normals::Degrees;
use crate::linalg::packed::{PackedSymmetric, triangle};
use crate::mascon::cells::{Fields, LoadOperator, MasconLayout, Stokes};
use crate::mascon::config::{Config, Input, Simulate};
use crate::mascon::data::{Data, distinct};
use crate::mascon::simulate::{self, Satellites, SimulatedEarth};
use crate::mascon::solver::EpochShare;
use crate::run::{Inputs, Monitor, ScratchBudget};

/// Parsing this many bytes takes as long as one byte of a matrix takes in all the iterations.
const READ_COST: f64 = 0.5;

enum Origin {
    Fields(Level2Input),
    Normals(NormalsInput),
    Simulated(Simulate),
}

pub struct InputSeries {
    origin: Origin,
    /// By mid-point; never empty.
    pub spans: Vec<Span>,
    pub degrees: Degrees,
    pub applied: Applied,
    /// The epochs whose mean is zero. `None` if there is no baseline, or it has epochs outside the run.
    pub baseline: Option<Range<usize>>,
}

/// What a rank holds of its own epochs.
pub struct OwnEpochs {
    pub data: Data,
    /// For simulated input, in cm.
    pub truth: Option<Fields>,
    pub simulated_model: Option<Fields>,
}

impl InputSeries {
    /// Collective: reads everything but normal matrices, and looks through those only to leave weak epochs out.
    pub fn open(config: &Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        let input = &config.input;
        let corrections = CorrectionFiles {
            degree1: inputs.optional_file("input.degree1", input.degree1.as_ref())?,
            low_degrees: inputs.optional_file("input.low_degrees", input.low_degrees.as_ref())?,
            gia: inputs.optional_file("input.gia", input.gia.as_ref())?,
            c30_from: input.c30_from,
        };
        let (spans, degrees, applied, origin) = if let Some(settings) = &config.simulate {
            let mut spans = simulate::spans(settings);
            spans.retain(|span| input.period().contains(span.mid()));
            if spans.is_empty() {
                return Err(Error::input("no simulated epoch lies between input.start and input.end"));
            }
            let degrees = Degrees { min: 1, max: input.max_degree };
            exclusion::leave_out_dates(&mut spans, input)?;
            if input.exclude_weak {
                let satellites = Satellites::new(settings.mission, degrees);
                let levels = weak::levels_of_matrices(spans.len(), degrees, cluster, |epoch| {
                    let mut matrix = PackedSymmetric::zeros(degrees.count());
                    satellites.during(spans[epoch]).fill_matrix(spans[epoch], matrix.values_mut());
                    Ok(matrix)
                })?;
                exclusion::leave_out_weak(&mut spans, &levels, input)?;
            }
            let baseline = Span::covering(input.baseline.members(&spans)?.iter().map(|&epoch| spans[epoch]));
            let save_normals =
                inputs.output_folder("simulate.save_normals", settings.save_normals.as_deref());
            let origin = Origin::Simulated(Simulate { save_normals, ..settings.clone() });
            (spans, degrees, Applied { baseline, ..Applied::default() }, origin)
        } else if !input.normals.is_empty() {
            let files = open_normals(&config.input, &corrections, inputs, cluster)?;
            (files.spans.clone(), files.degrees, files.applied.clone(), Origin::Normals(files))
        } else {
            let files = Level2Input::open(input, corrections, inputs, cluster)?;
            (files.series.spans.clone(), files.degrees, files.series.applied.clone(), Origin::Fields(files))
        };
        let members = input.baseline.members(&spans).unwrap_or_default();
        let is_inside = applied.baseline == Span::covering(members.iter().map(|&epoch| spans[epoch]));
        let baseline = members.first().filter(|_| is_inside).map(|&first| first..first + members.len());
        if spans.len() == 1 && baseline.is_some() && !matches!(origin, Origin::Fields(_)) {
            warn!("the only epoch is its own baseline, so the result is zero; set input.baseline = false");
        }
        Ok(Self { origin, spans, degrees, applied, baseline })
    }

    pub fn centres(&self) -> Option<CentreWeights> {
        let Origin::Fields(files) = &self.origin else { return None };
        files.centres.clone()
    }

    /// Collective: which of all epochs are weak. `data` are those of this rank's.
    pub fn weak_epochs(&self, data: &Data, share: &EpochShare) -> Vec<bool> {
        let levels = if let Origin::Fields(files) = &self.origin {
            files.noise_levels()
        } else {
            let level =
                |epoch: usize| weak::level_of_diagonal(&data.information.diagonal(epoch), self.degrees);
            share.cluster.all_gather(&(0..share.own.len()).map(level).collect::<Vec<_>>())
        };
        weak::flag(&self.spans, &levels, "flagged as weak (input.exclude_weak = true leaves them out)")
    }

    /// The epochs of each rank. Every epoch costs the same in an iteration, but a file costs its size to read.
    pub fn partition(&self, ranks: usize) -> Vec<Range<usize>> {
        let Origin::Normals(files) = &self.origin else { return partition::even(self.spans.len(), ranks) };
        let matrix = 4.0 * (self.degrees.count() as f64).powi(2);
        let bytes = |path: &PathBuf| path.metadata().map_or(0.0, |facts| facts.len() as f64);
        let costs = files
            .set
            .epochs
            .iter()
            .map(|epoch| matrix + epoch.files().iter().map(bytes).sum::<f64>() / READ_COST);
        partition::by_cost(&costs.collect::<Vec<_>>(), ranks)
    }

    /// How many of the `own` epochs have a full normal matrix.
    pub fn full_matrices(&self, own: &Range<usize>) -> usize {
        if matches!(self.origin, Origin::Fields(_)) { 0 } else { own.len() }
    }

    /// How many factors of the preconditioner a rank with the `own` epochs may have to hold.
    pub fn most_factors(&self, own: &Range<usize>) -> usize {
        let all = match &self.origin {
            Origin::Fields(files) => distinct(&files.factor_epochs).len(),
            _ => self.spans.len(),
        };
        (all * own.len()).div_ceil(self.spans.len()).max(1)
    }

    /// What reading holds beside the matrices that it keeps, when it reads so many files at once.
    pub fn bytes_to_read(&self, at_once: usize) -> usize {
        let matrix = 8 * triangle(self.degrees.count());
        match &self.origin {
            Origin::Fields(_) => 4 * 8 * self.degrees.count() * self.spans.len(),
            Origin::Normals(files) => at_once * (files.set.bytes_to_read() as usize + matrix) + 3 * matrix,
            Origin::Simulated(_) => (2 * at_once + 1) * matrix,
        }
    }

    /// Collective.
    pub fn read(
        &self,
        share: &EpochShare,
        layout: &MasconLayout,
        loads: &LoadOperator,
        budget: &ScratchBudget,
        monitor: &Monitor,
    ) -> Result<OwnEpochs> {
        let own = share.own.clone();
        let observed = |data| OwnEpochs { data, truth: None, simulated_model: None };
        match &self.origin {
            Origin::Fields(files) => Ok(observed(files.data(own))),
            Origin::Normals(files) => {
                monitor.phase("read")?;
                let progress = monitor.progress("reading normal equations", Some(own.len()));
                let advance = || {
                    progress.advance(1);
                    share.check_stop()
                };
                let mut data = share.cluster.agree(files.read(own, budget, &advance))?;
                if let Some(baseline) = &self.baseline {
                    normals::remove_static_field(&mut data, share, baseline)?;
                }
                Ok(observed(data))
            }
            Origin::Simulated(settings) => {
                monitor.phase("simulate")?;
                let earth = SimulatedEarth::new(layout, &self.spans, own.clone(), settings.seed);
                let mut truth = earth.truth();
                if let Some(baseline) = &self.baseline {
                    share.remove_mean(&mut truth, baseline);
                }
                let stokes = Stokes::new(loads.to_stokes(&truth), 1, loads.size());
                let spans = &self.spans[own];
                let data = simulate::observe(spans, self.degrees, &stokes, settings, budget, monitor);
                let data = share.cluster.agree(data)?;
                if let Some(folder) = &settings.save_normals {
                    share.cluster.agree(simulate::save(&data, spans, self.degrees, folder, monitor))?;
                }
                let simulated_model = settings.model_error.map(|error| earth.imperfect_hydrology(error));
                Ok(OwnEpochs { data, truth: Some(truth), simulated_model })
            }
        }
    }
}

fn open_normals(
    input: &Input,
    corrections: &CorrectionFiles,
    inputs: &mut Inputs,
    cluster: &Cluster,
) -> Result<NormalsInput> {
    let mut set = cluster.agree(inputs.normals(&input.normals_settings()))?;
    let origin = input.start.map_or(set.epochs[0].span.mid().floor(), |start| start.days());
    exclusion::leave_out_dates(&mut set.epochs, input)?;
    if let Some(length) = input.epoch_days {
        set.sum_into(length, origin).map_err(|error| error.context("input.epoch_days"))?;
    }
    if input.exclude_weak {
        let read = |epoch: usize| Ok(set.read(epoch)?.matrix);
        let levels = weak::levels_of_matrices(set.epochs.len(), set.degrees, cluster, read)?;
        exclusion::leave_out_weak(&mut set.epochs, &levels, input)?;
    }
    if let Some(warning) = set.reference_warning().filter(|_| input.baseline == Baseline::None) {
        warn!("{warning}");
    }
    let done = set.processing();
    level2::warn_if_filtered("input.normals", &done);
    let corrections = corrections.read_for(set.degrees.max, &done)?;
    NormalsInput::new(set, &corrections, input.baseline)
}
