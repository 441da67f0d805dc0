//! Where the data come from: Level-2 fields, files of normal equations, or a simulation.

mod fields;
pub mod normals;
pub mod simulated;
mod truth;

use std::ops::Range;

use tracing::warn;

use self::fields::FieldSource;
use self::normals::NormalsSource;
use self::truth::SimulatedEarth;
use super::config::{Config, Simulate};
use super::data::Data;
use super::layout::MasconLayout;
use super::loading::Loading;
use super::share::EpochShare;
use super::store::Room;
use crate::cluster::Cluster;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::level2::{self, CorrectionFiles};
use crate::formats::normals::{NormalsOptions, NormalsSet};
use crate::gravity::corrections::{Applied, Baseline};
use crate::gravity::normals::Degrees;
use crate::run::{Inputs, Run};

pub enum Origin {
    Fields(FieldSource),
    Normals(NormalsSource),
    Simulated(Simulate),
}

pub struct Source {
    pub origin: Origin,
    /// By mid-point; never empty.
    pub spans: Vec<Span>,
    pub degrees: Degrees,
    pub applied: Applied,
    /// The epochs whose mean is zero. `None` if there is no baseline, or it has epochs outside the run.
    pub baseline: Option<Range<usize>>,
}

/// What a rank holds of its own epochs.
pub struct Loaded {
    pub data: Data,
    /// For simulated input, in cm.
    pub truth: Option<Vec<f64>>,
    pub simulated_model: Option<Vec<f64>>,
}

impl Source {
    /// Collective: reads everything but normal matrices.
    pub fn open(config: &Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        let input = &config.input;
        let corrections = CorrectionFiles {
            degree1: inputs.optional_file("input.degree1", input.degree1.as_ref())?,
            low_degrees: inputs.optional_file("input.low_degrees", input.low_degrees.as_ref())?,
            gia: inputs.optional_file("input.gia", input.gia.as_ref())?,
            c30_from: input.c30_from,
        };
        let (spans, degrees, applied, origin) = if let Some(settings) = &config.simulate {
            let mut spans = simulated::spans(settings);
            spans.retain(|span| input.period().contains(span.mid()));
            if spans.is_empty() {
                return Err(Error::input("no simulated epoch lies between input.start and input.end"));
            }
            let baseline = Span::covering(input.baseline.members(&spans)?.iter().map(|&epoch| spans[epoch]));
            let degrees = Degrees { min: 1, max: input.max_degree };
            (spans, degrees, Applied { baseline, ..Applied::default() }, Origin::Simulated(settings.clone()))
        } else if input.fields.is_empty() {
            let source = open_normals(config, &corrections, inputs)?;
            (source.spans.clone(), source.degrees, source.applied.clone(), Origin::Normals(source))
        } else {
            let settings = level2::Settings {
                fields: inputs.files("input.fields", &input.fields)?,
                max_degree: Some(input.max_degree),
                start: input.start,
                end: input.end,
                baseline: input.baseline,
                corrections,
            };
            let source = FieldSource::new(level2::load(&settings, cluster)?, input.low_degrees.is_some());
            (
                source.series.spans.clone(),
                source.degrees,
                source.series.applied.clone(),
                Origin::Fields(source),
            )
        };
        let members = input.baseline.members(&spans).unwrap_or_default();
        let is_inside = applied.baseline == Span::covering(members.iter().map(|&epoch| spans[epoch]));
        let baseline = members.first().filter(|_| is_inside).map(|&first| first..first + members.len());
        if spans.len() == 1 && baseline.is_some() && !matches!(origin, Origin::Fields(_)) {
            warn!("the only epoch is its own baseline, so the result is zero; set input.baseline = false");
        }
        Ok(Self { origin, spans, degrees, applied, baseline })
    }

    /// Collective.
    pub fn load(
        &self,
        run: &Run,
        share: &EpochShare,
        layout: &MasconLayout,
        loading: &Loading,
        room: &Room,
    ) -> Result<Loaded> {
        let (own, cells) = (share.own.clone(), layout.grid.cell_count());
        let observed = |data| Loaded { data, truth: None, simulated_model: None };
        match &self.origin {
            Origin::Fields(source) => Ok(observed(source.data(own))),
            Origin::Normals(source) => {
                run.phase("read")?;
                let progress = run.progress("reading normal equations", Some(own.len()));
                let mut data = share.cluster.agree(source.read(own, room, &|| progress.advance(1)))?;
                if let Some(baseline) = &self.baseline {
                    normals::remove_static_field(&mut data, share, baseline)?;
                }
                Ok(observed(data))
            }
            Origin::Simulated(settings) => {
                run.phase("simulate")?;
                let earth = SimulatedEarth::new(
                    &layout.grid,
                    &layout.builtin,
                    &self.spans,
                    own.clone(),
                    settings.seed,
                );
                let mut truth = earth.truth();
                if let Some(baseline) = &self.baseline {
                    share.remove_mean(&mut truth, cells, baseline);
                }
                let stokes = loading.to_stokes(&truth);
                let data = simulated::observe(&self.spans[own], self.degrees, &stokes, settings.seed, room);
                let simulated_model = settings.model_error.map(|error| earth.imperfect_hydrology(error));
                Ok(Loaded { data: share.cluster.agree(data)?, truth: Some(truth), simulated_model })
            }
        }
    }
}

fn open_normals(
    config: &Config,
    corrections: &CorrectionFiles,
    inputs: &mut Inputs,
) -> Result<NormalsSource> {
    let input = &config.input;
    let options = NormalsOptions {
        max_degree: Some(input.max_degree),
        cut: input.cut,
        apriori: inputs.optional_file("input.apriori", input.apriori.as_ref())?,
        spans: inputs.optional_file("input.spans", input.spans.as_ref())?,
        period: Some(input.period()),
        ordering: input.ordering,
        constants: input.constants,
    };
    let set = NormalsSet::open(&inputs.files("input.normals", &input.normals)?, &options)?;
    set.files().iter().try_for_each(|path| inputs.add(path))?;
    if let Some(warning) = set.reference_warning().filter(|_| input.baseline == Baseline::None) {
        warn!("{warning}");
    }
    let corrections = corrections.read(set.degrees.max)?;
    NormalsSource::new(set, &corrections, input.baseline)
}
