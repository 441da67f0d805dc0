//! The course of a run: checks, data, one inversion or the two of a hybrid, and what is added afterwards.

use std::ops::Range;

use tracing::warn;

use super::config::Config;
use super::constraint::{Pattern, Tiles};
use super::forward::{self, HydrologyModel};
use super::inversion::{Estimate, Inversion};
use super::journal::Journal;
use super::layout::MasconLayout;
use super::leakage::Load;
use super::loading::Loading;
use super::memory::{self, Needs};
use super::meter::Meter;
use super::output::{self, Products};
use super::share::EpochShare;
use super::solver::Problem;
use super::source::{Loaded, Origin, Source};
use crate::cluster::{Cluster, partition};
use crate::error::Result;
use crate::formats::level2;
use crate::gravity::corrections::Baseline;
use crate::gravity::field::Field;
use crate::linalg::dense::add_scaled;
use crate::run::{Inputs, Job, Outcome, Plan, Run};

pub struct Mascon {
    pub(super) config: Config,
    pub(super) source: Source,
    pub(super) layout: MasconLayout,
    /// Of the spatial constraint, for each variant.
    pub(super) patterns: Vec<Pattern>,
    pub(super) loads: Vec<Load>,
    model: Option<HydrologyModel>,
    /// A field for each epoch, or none.
    gad: Vec<Field>,
}

impl Job for Mascon {
    const NAME: &'static str = "mascon";
    const ABOUT: &'static str = "GRACE fields or normal equations to mascons";
    const TEMPLATE: &'static str = include_str!("../../configs/mascon.toml");
    const MAY_CHANGE_ON_RESUME: &'static [&'static str] = &["solver.max_iterations", "output"];
    const REUSES_FREED_MEMORY: bool = true;

    type Config = Config;

    fn prepare(config: Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        config.check()?;
        let layout = MasconLayout::new(&config.grid, inputs)?;
        let mut loads = Vec::new();
        for entry in &config.leakage.regions {
            loads.extend(layout.loads(entry, inputs)?);
        }
        let source = Source::open(&config, inputs, cluster)?;
        let model = match inputs.files("forward.model", &config.forward.model)? {
            paths if paths.is_empty() => None,
            paths => Some(HydrologyModel::open(&paths, &config.forward.variables, &source.spans)?),
        };
        let gad = match inputs.files("input.gad", &config.input.gad)? {
            paths if paths.is_empty() => Vec::new(),
            paths => level2::load_gad(&paths, &source.spans, None, cluster)?,
        };
        let (cells, size) = (layout.grid.cell_count(), source.degrees.count());
        if cells < size {
            warn!(
                "{cells} mascons cannot resolve {size} coefficients; lower input.max_degree or grid.resolution_deg"
            );
        }
        let pattern =
            |distance_km| Pattern::new(Tiles::new(&layout.grid, &layout.regions.of_cell), distance_km);
        let patterns =
            config.variants().iter().map(|variant| pattern(variant.constraint.distance_km)).collect();
        Ok(Self { config, source, layout, patterns, loads, model, gad })
    }

    fn plan(&self, ranks: usize, threads: usize) -> Plan {
        let (epochs, cells) = (self.source.spans.len(), self.layout.grid.cell_count());
        Plan {
            sizes: vec![
                ("epochs", epochs),
                ("mascons", cells),
                ("parameters", epochs * cells),
                ("max_degree", self.source.degrees.max),
                ("regions", self.layout.regions.names.len()),
            ],
            unit: "epochs",
            shares: self.deal(ranks).into_iter().map(|own| Needs::of(self, own, threads).share()).collect(),
            shared_memory_bytes: memory::shared_bytes(self),
            advice: "lower input.max_degree or uncertainty.samples, or coarsen grid.resolution_deg",
        }
    }

    fn run(self, run: &Run) -> Result<Outcome> {
        let (cluster, cells) = (run.cluster(), self.layout.grid.cell_count());
        run.phase("setup")?;
        let share = EpochShare::new(cluster, &self.deal(cluster.size()));
        let needs = Needs::of(&self, share.own.clone(), cluster.threads());
        let (normals_room, factors_room) = needs.rooms(run.memory_per_rank(), run.scratch());
        let loading = Loading::new(&self.layout.grid, self.source.degrees);
        let mut journal = cluster.agree(Journal::open(run, &share, cells))?;
        let read_model = |model: &HydrologyModel| {
            model.on_mascons(&self.layout.grid, &self.source.spans[share.own.clone()])
        };
        let model = cluster.agree(self.model.as_ref().map(read_model).transpose())?;
        let Loaded { data, truth, simulated_model } =
            self.source.load(run, &share, &self.layout, &loading, &normals_room)?;
        let model = model.or(simulated_model).map(|fields| self.as_forward_model(fields, &share));

        let meter = Meter::default();
        let problem =
            Problem { share: &share, loading: &loading, information: &data.information, meter: &meter };
        let (config, spans, loads, room) =
            (&self.config, &self.source.spans[..], &self.loads[..], &factors_room);
        let inversions: Vec<Inversion> = (config.variants().into_iter().zip(&self.patterns))
            .map(|(variant, pattern)| Inversion { problem, config, variant, pattern, spans, loads, room })
            .collect();
        let model_of = |inversion: &Inversion| model.as_deref().filter(|_| inversion.variant.forward_model);
        for inversion in &inversions {
            let remove = |model| data.without(&loading.to_stokes(model), loading.size());
            let rest = cluster.agree(model_of(inversion).map(remove).transpose())?;
            inversion.solve(rest.as_ref().unwrap_or(&data.right_sides), &mut journal)?;
        }

        run.phase("write")?;
        let restored = |inversion: &Inversion| {
            let mut estimate = inversion.estimate(&mut journal);
            model_of(inversion).inspect(|model| add_scaled(&mut estimate.mascons, 1.0, model));
            estimate
        };
        let mut estimates: Vec<Estimate> = inversions.iter().map(restored).collect();
        self.complete(&mut estimates, &share);
        run.record("work", meter.totals(cluster));
        run.record("total_iterations", journal.step);
        let products = Products { estimates, truth, model, shortfall: journal.shortfall };
        output::write(&self, run, &share, products)
    }
}

impl Mascon {
    /// Every epoch costs the same in an iteration, but a text file costs its size to read.
    fn deal(&self, ranks: usize) -> Vec<Range<usize>> {
        /// Parsing this many bytes takes as long as one byte of a matrix takes in all the iterations.
        const READ_COST: f64 = 0.5;
        let Origin::Normals(source) = &self.source.origin else {
            return partition::even(self.source.spans.len(), ranks);
        };
        let matrix = 4.0 * (self.source.degrees.count() as f64).powi(2);
        let file_bytes = |path: &std::path::PathBuf| path.metadata().map_or(0.0, |facts| facts.len() as f64);
        let costs = source
            .set
            .epochs
            .iter()
            .map(|epoch| matrix + epoch.file.files().iter().map(file_bytes).sum::<f64>() / READ_COST);
        partition::by_cost(&costs.collect::<Vec<_>>(), ranks)
    }

    /// Collective: a model's storage as the anomalies that are removed and restored.
    fn as_forward_model(&self, mut fields: Vec<f64>, share: &EpochShare) -> Vec<f64> {
        let epochs = self.source.baseline.clone().unwrap_or(0..share.total);
        share.remove_mean(&mut fields, self.layout.grid.cell_count(), &epochs);
        forward::mask_ice(&mut fields, &self.layout.builtin);
        forward::close_mass(&mut fields, &self.layout.builtin);
        fields
    }

    /// Collective: makes the first estimate the whole result. It takes the sea from the second, if there is
    /// one, and GAD; and the constraint has left a small mean over the baseline, which is taken out.
    fn complete(&self, estimates: &mut [Estimate], share: &EpochShare) {
        let (cells, is_sea) = (self.layout.grid.cell_count(), self.layout.sea_cells());
        let (whole, others) = estimates.split_first_mut().expect("there is a variant");
        for ocean in others {
            let fields = [(&mut whole.mascons, &ocean.mascons), (&mut whole.leakage, &ocean.leakage)];
            for (whole, ocean) in fields.into_iter().chain(whole.errors.iter_mut().zip(&ocean.errors)) {
                let at_sea = whole.iter_mut().zip(ocean).zip(is_sea.iter().cycle()).filter(|(_, sea)| **sea);
                at_sea.for_each(|((whole, ocean), _)| *whole = *ocean);
            }
        }
        if !self.gad.is_empty() {
            let mut pressure =
                forward::bottom_pressure(&self.gad, share.own.clone(), &self.layout.grid, &is_sea);
            if self.source.baseline.is_none() && self.config.input.baseline != Baseline::None {
                warn!("the baseline reaches outside the run, so GAD is restored about its mean over the run");
                share.remove_mean(&mut pressure, cells, &(0..share.total));
            }
            add_scaled(&mut whole.mascons, 1.0, &pressure);
        }
        if let Some(baseline) = &self.source.baseline {
            share.remove_mean(&mut whole.mascons, cells, baseline);
            for (draws, samples) in
                whole.errors.iter_mut().zip(super::sampling::batches(self.config.uncertainty.samples))
            {
                share.remove_mean(draws, samples.len() * cells, baseline);
            }
        }
    }
}
