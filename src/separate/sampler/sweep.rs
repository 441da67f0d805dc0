//! The Gibbs sweeps of up to eight chains, side by side in vector lanes. No lane ever reads another.

use std::ops::Range;

use rand::RngExt;

use super::chains::{CYCLE, Sampler};
use super::hamiltonian::{self, Tuning};
use super::kalman::Filter;
use super::lane::{fill_normals, get_lane, packs, set_lane};
use super::model::Cell;
use super::record::draw;
use super::series::{Series, path_packs};
use super::settings::{Constraint, CovarianceUpdate};
use super::square::Square;
use super::wishart::InverseWishart;
use super::{constraint, greedy, jump, paths};
use crate::linalg::lanes::Pack;
use crate::linalg::random::{Stream, stream};

/// Chains start with Q between one and this many times a draw from its prior.
const DISPERSION: f64 = 1e4;

/// Jumps tried between two trajectories; the burn-in, which must find the main mode early, tries twice as many.
const JUMPS: usize = 6;

/// Fills the record of a chain that has not yet run.
pub fn start(sampler: &Sampler, unit: usize, record: &mut [f64]) {
    let (model, layout) = (&sampler.model, &sampler.layout);
    let mut stream = stream(sampler.settings.seed, "separate start", unit as u64, 0);
    let root = if sampler.settings.covariance_update == CovarianceUpdate::Fixed {
        Square::scaled_identity(model.factors, model.innovation_scale.sqrt())
    } else {
        let scale = model.innovation_scale * DISPERSION.powf(stream.random());
        InverseWishart::new(model.factors, model.degrees_of_freedom)
            .draw_root(&Square::scaled_identity(model.factors, scale), &mut stream)
    };
    write_root(&root, &mut record[layout.root.clone()]);
    Tuning::initial(model).write(&mut record[layout.tuning.clone()]);
    record[layout.best_ranks.clone()].fill(f64::NEG_INFINITY);
}

fn write_root(root: &Square, values: &mut [f64]) {
    for (at, value) in values.iter_mut().enumerate() {
        *value = root[(at / root.size, at % root.size)];
    }
}

/// Working memory, used for one set of records after another.
pub struct Sweeper<'a> {
    sampler: &'a Sampler,
    conditional: InverseWishart,
    series: Series,
    filter: Filter,
    path: Vec<Pack>,
    proposal: Vec<Pack>,
    scatter: Vec<Pack>,
    sums: Vec<Pack>,
    /// What `greedy` ranks the proposal by.
    moments: Vec<[Pack; 2]>,
    // One of each of these for every lane in use.
    cells: Vec<&'a Cell>,
    roots: Vec<Square>,
    tunings: Vec<Tuning>,
    streams: Vec<Stream>,
    accepted: Vec<f64>,
    best_ranks: Vec<Vec<f64>>,
}

impl<'a> Sweeper<'a> {
    pub fn new(sampler: &'a Sampler) -> Self {
        let model = &sampler.model;
        let series = Series::new(model, sampler.settings.constraint);
        Self {
            sampler,
            conditional: InverseWishart::new(model.factors, model.degrees_of_freedom + model.epochs() as f64),
            filter: Filter::new(&series),
            path: packs(path_packs(model)),
            proposal: packs(path_packs(model)),
            scatter: packs(series.shape.triangle()),
            sums: packs(sampler.layout.sums.len()),
            moments: vec![[Pack::ZERO; 2]; sampler.layout.best_ranks.len()],
            series,
            cells: Vec::new(),
            roots: Vec::new(),
            tunings: Vec::new(),
            streams: Vec::new(),
            accepted: Vec::new(),
            best_ranks: Vec::new(),
        }
    }

    /// Takes consecutive `records`, of which the first is `first_unit`, through `iterations`.
    pub fn advance(&mut self, first_unit: usize, records: &mut [f64], iterations: Range<usize>) {
        let Sampler { layout, settings, .. } = self.sampler;
        self.load(first_unit, records);
        for iteration in iterations {
            let units = first_unit..first_unit + self.cells.len();
            self.streams.clear();
            self.streams.extend(
                units.map(|unit| stream(settings.seed, "separate sweep", unit as u64, iteration as u64)),
            );
            self.update_path(iteration);
            if settings.covariance_update != CovarianceUpdate::Fixed {
                self.draw_covariance();
            }
            if let Some(index) = iteration.checked_sub(settings.burn_in) {
                paths::add_to_sums(&self.series, &self.path, &mut self.sums);
                for (lane, record) in records.chunks_exact_mut(layout.length()).enumerate() {
                    if let Some(slot) = layout.slot(record, index) {
                        self.store_draw(lane, slot);
                    }
                }
            }
        }
        self.save(records);
    }

    fn load(&mut self, first_unit: usize, records: &[f64]) {
        let Sampler { model, layout, cells, error_patterns, .. } = self.sampler;
        let own_share = error_patterns.as_ref().map_or(1.0, |patterns| patterns.own_share);
        let size = model.factors;
        let records = records.chunks_exact(layout.length());
        self.cells = (0..records.len()).map(|lane| &cells[(first_unit + lane) % cells.len()]).collect();
        self.accepted = vec![1.0; records.len()];
        self.best_ranks = records.clone().map(|record| record[layout.best_ranks.clone()].to_vec()).collect();
        self.roots.clear();
        self.tunings.clear();
        for (lane, record) in records.enumerate() {
            let shared_errors = &record[layout.shared_errors.clone()];
            self.series.set_cell(lane, self.cells[lane], shared_errors, own_share);
            self.roots.push(Square::from_fn(size, |i, j| record[layout.root.start + i * size + j]));
            self.tunings.push(Tuning::read(&record[layout.tuning.clone()]));
            set_lane(&mut self.path, lane, &record[layout.path.clone()]);
            set_lane(&mut self.sums, lane, &record[layout.sums.clone()]);
        }
    }

    fn save(&self, records: &mut [f64]) {
        let layout = &self.sampler.layout;
        for (lane, record) in records.chunks_exact_mut(layout.length()).enumerate() {
            write_root(&self.roots[lane], &mut record[layout.root.clone()]);
            self.tunings[lane].write(&mut record[layout.tuning.clone()]);
            get_lane(&self.path, lane, &mut record[layout.path.clone()]);
            get_lane(&self.sums, lane, &mut record[layout.sums.clone()]);
            record[layout.best_ranks.clone()].copy_from_slice(&self.best_ranks[lane]);
        }
    }

    /// Draws a path, in some iterations after moving Q with the old path integrated out.
    ///
    /// Under `metropolis` that move is part of the proposal. The pair is reversible under the posterior given
    /// GRACE alone, so it is still accepted on the GNSS likelihood ratio; and Q need not be put back after
    /// a refusal, because it is drawn afresh from the path that stands.
    fn update_path(&mut self, iteration: usize) {
        let Sampler { model, settings, .. } = self.sampler;
        let moves = settings.has_trajectories();
        let every = if iteration < settings.burn_in { CYCLE } else { settings.trajectory_every };
        if moves && (iteration + 1).is_multiple_of(every) {
            let adapting = (iteration < settings.burn_in).then_some(iteration / CYCLE);
            let Self { series, filter, roots, tunings, streams, .. } = self;
            hamiltonian::update(model, series, filter, roots, tunings, streams, adapting);
        } else if moves && iteration.is_multiple_of(every) {
            let tries = if iteration < settings.burn_in { 2 * JUMPS } else { JUMPS };
            jump::update(model, &self.series, &mut self.filter, &mut self.roots, &mut self.streams, tries);
        }
        for (lane, root) in self.roots.iter().enumerate() {
            root.to_lane(&mut self.filter.root, lane);
        }
        fill_normals(&mut self.filter.noise, &mut self.streams);
        self.filter.draw_path(&self.series, &mut self.proposal);
        let is_greedy = settings.constraint == Constraint::Greedy;
        if is_greedy {
            greedy::backward_moments(
                &self.series,
                &self.filter.covariance,
                &self.proposal,
                &mut self.moments,
            );
        }
        // The first draw has no rival, but `greedy` must know its rank.
        if iteration > 0 || is_greedy {
            for lane in 0..self.cells.len() {
                self.accepted[lane] = self.constrain(lane);
            }
        }
        std::mem::swap(&mut self.path, &mut self.proposal);
    }

    /// Puts back what GNSS refuses of one lane's proposal, and returns the share that is left.
    fn constrain(&mut self, lane: usize) -> f64 {
        let (model, cell) = (&self.sampler.model, self.cells[lane]);
        match self.sampler.settings.constraint {
            Constraint::Joint | Constraint::None => 1.0,
            Constraint::Greedy => {
                let Self { moments, path, best_ranks, proposal, .. } = self;
                greedy::keep_best((model, cell, lane), moments, path, &mut best_ranks[lane], proposal)
            }
            Constraint::Metropolis => {
                let gain = constraint::log_likelihood(model, cell, &self.proposal, lane)
                    - constraint::log_likelihood(model, cell, &self.path, lane);
                if self.streams[lane].random::<f64>() < gain.exp() {
                    return 1.0;
                }
                for (proposed, old) in self.proposal.iter_mut().zip(&self.path) {
                    proposed.0[lane] = old.0[lane];
                }
                0.0
            }
        }
    }

    /// The paper's equations 15 and 16.
    fn draw_covariance(&mut self) {
        let model = &self.sampler.model;
        paths::scatter(model.factors, &self.path, &mut self.scatter);
        for (lane, root) in self.roots.iter_mut().enumerate() {
            let mut scale = Square::from_lane(model.factors, &self.scatter, lane);
            for i in 0..model.factors {
                scale[(i, i)] += model.innovation_scale;
            }
            let drawn = self.conditional.draw_root(&scale, &mut self.streams[lane]);
            // Steps 1e8 times those of the prior leave a scale that rounding has made singular.
            if (0..model.factors).all(|i| drawn[(i, i)] > 0.0) {
                *root = drawn;
            }
        }
    }

    fn store_draw(&self, lane: usize, slot: &mut [f64]) {
        let (model, cell) = (&self.sampler.model, self.cells[lane]);
        let state = |at: usize| self.path[at].0[lane];
        let signal = |t: usize, k: usize| {
            let at = t * model.factors + k;
            cell.signal_loadings()[at] * state(at + model.factors)
        };
        slot[draw::REBOUND_RATE] = model.trend(|t| signal(t, model.rebound()));
        slot[draw::GROUNDWATER_RATE] =
            model.groundwater.map_or(0.0, |store| model.trend(|t| signal(t, store)));
        let (squares, count) = (0..model.epochs())
            .filter_map(|t| cell.misfit(model, t, state))
            .fold((0.0, 0.0), |(squares, count), misfit| (squares + misfit * misfit, count + 1.0));
        slot[draw::MISFIT] = squares / count;
        slot[draw::ACCEPTED] = self.accepted[lane];
        slot[draw::TRAJECTORY_ACCEPTANCE] = self.tunings[lane].acceptance;
        slot[draw::STEP_SIZE] = self.tunings[lane].step_size;
        for i in 0..model.factors {
            slot[draw::INNOVATION + i] = (0..=i).map(|j| self.roots[lane][(i, j)].powi(2)).sum();
        }
    }
}
