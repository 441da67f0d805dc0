//! A population of points in the unit cube, which finds the basins of a misfit, samples them, and homes in on the best.

use std::slice::from_mut;

use crate::assimilate::ensemble::noise::{Key, QUANTILES};

/// The standard deviation of an exploring step, as a share of a parameter's range.
const REACH: f64 = 0.2;
/// The share of the population among which each candidate picks one to move towards.
const ELITE: f64 = 0.15;
/// The chance that a coordinate of an evolving candidate changes.
const CROSSOVER: f64 = 0.9;
/// What a chain's step adds at random, so that it can move where all chains agree.
const JITTER: f64 = 1e-3;
/// The prior's standard deviation about the starting values, as a share of each parameter's range.
const PRIOR_WIDTH: f64 = 0.35;
/// So low that the prior only settles what the observations leave open.
const SEARCH_TEMPERATURE: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// The starting values, and a Latin hypercube.
    Scatter,
    /// A dynamically dimensioned search (Tolson and Shoemaker 2007) by each candidate alone, so that they end in
    /// different basins. It holds the chance that a coordinate changes.
    Explore(f64),
    /// Differential evolution (Storn and Price 1997), as current-to-pbest/1/bin (Zhang and Sanderson 2009).
    Evolve,
    /// A step of differential evolution Markov chains (ter Braak 2006), along some of the axes.
    Sample,
}

/// The chains sample exp(−misfit / temperature) times a normal prior that the cube cuts off.
pub struct Population {
    /// The centre of the prior.
    pub start: Vec<f64>,
    /// By candidate and axis.
    positions: Vec<f64>,
    misfits: Vec<f64>,
    /// Of all trials so far.
    pub best: Vec<f64>,
    least_cost: f64,
    /// Of the sampling.
    pub temperature: f64,
    /// The chains' last states, by rising cost.
    pub sampled: Vec<f64>,
}

impl Population {
    pub fn new(start: Vec<f64>, size: usize) -> Self {
        let (positions, misfits) = (start.repeat(size), vec![f64::INFINITY; size]);
        let (best, sampled) = (start.clone(), positions.clone());
        Self {
            start,
            positions,
            misfits,
            best,
            least_cost: f64::INFINITY,
            temperature: SEARCH_TEMPERATURE,
            sampled,
        }
    }

    fn position(&self, candidate: usize) -> &[f64] {
        &self.positions[candidate * self.start.len()..][..self.start.len()]
    }

    /// What a checkpoint holds.
    pub fn lasting(&mut self) -> [&mut [f64]; 6] {
        let Self { positions, misfits, best, least_cost, temperature, sampled, .. } = self;
        [positions, misfits, best, from_mut(least_cost), from_mut(temperature), sampled]
    }

    /// Minus the logarithm of the density.
    fn cost(&self, stage: Stage, position: &[f64], misfit: f64) -> f64 {
        let squares: f64 =
            position.iter().zip(&self.start).map(|(along, start)| (along - start).powi(2)).sum();
        let temperature = if stage == Stage::Sample { self.temperature } else { SEARCH_TEMPERATURE };
        misfit / temperature + 0.5 * squares / PRIOR_WIDTH.powi(2)
    }

    /// The candidates, by rising cost.
    fn ranked(&self, stage: Stage) -> Vec<usize> {
        let cost = |candidate: usize| self.cost(stage, self.position(candidate), self.misfits[candidate]);
        let costs = Vec::from_iter((0..self.misfits.len()).map(cost));
        let mut order = Vec::from_iter(0..costs.len());
        order.sort_by(|&a, &b| costs[a].total_cmp(&costs[b]));
        order
    }

    /// One trial for each candidate, end to end. `key` is that of the generation.
    pub fn propose(&self, stage: Stage, key: Key) -> Vec<f64> {
        if stage == Stage::Scatter {
            return self.scattered(key);
        }
        let (size, axes, ranked) = (self.misfits.len(), self.start.len(), self.ranked(stage));
        let mut trials = Vec::with_capacity(self.positions.len());
        for candidate in 0..size {
            let (own, key) = (self.position(candidate), key.at(candidate as i64));
            let [first, second, leader, scale, surely, share] =
                [1, 2, 3, 4, 5, 6].map(|draw| key.at(-draw).uniform());
            // Two other candidates, which differ from each other.
            let first = (first * (size - 1) as f64) as usize;
            let second = (first + 1 + (second * (size - 2) as f64) as usize) % (size - 1);
            let [a, b] = [first, second].map(|other| self.position((candidate + 1 + other) % size));
            let leader = self.position(ranked[(leader * ELITE * size as f64) as usize]);
            let share = match stage {
                Stage::Explore(share) => share,
                Stage::Evolve => CROSSOVER,
                _ => share.powi(3),
            };
            let moves = |axis: usize| {
                axis == (surely * axes as f64) as usize || key.at(axis as i64).uniform() < share
            };
            let moving = (0..axes).filter(|&axis| moves(axis)).count();
            trials.extend((0..axes).map(|axis| match stage {
                _ if !moves(axis) => own[axis],
                Stage::Explore(_) => {
                    let moved = (own[axis] + REACH * key.at(axis as i64).at(0).normals(&QUANTILES)[0]).abs();
                    moved.min(2.0 - moved)
                }
                Stage::Evolve => {
                    let moved =
                        own[axis] + (0.4 + 0.5 * scale) * (leader[axis] - own[axis] + a[axis] - b[axis]);
                    if (0.0..=1.0).contains(&moved) {
                        moved
                    } else {
                        0.5 * (own[axis] + moved.clamp(0.0, 1.0))
                    }
                }
                _ => {
                    // 2.38 / √(2d) suits a normal density, and one basin among several needs shorter steps.
                    let factor = 20f64.powf(-scale) * 2.38 / (2.0 * moving as f64).sqrt();
                    let jitter = JITTER * (2.0 * key.at(axis as i64).at(0).uniform() - 1.0);
                    // Wrapping around keeps a step as likely as the step back, which mirroring would not.
                    (own[axis] + factor * (a[axis] - b[axis]) + jitter).rem_euclid(1.0)
                }
            }));
        }
        trials
    }

    fn scattered(&self, key: Key) -> Vec<f64> {
        let (size, axes, mut trials) = (self.misfits.len(), self.start.len(), self.positions.clone());
        for axis in 0..axes {
            let draw = |candidate: usize| key.at(candidate as i64).at(axis as i64).uniform();
            let mut order = Vec::from_iter(1..size);
            order.sort_by(|&a, &b| draw(a).total_cmp(&draw(b)));
            for (stratum, candidate) in order.into_iter().enumerate() {
                trials[candidate * axes + axis] = (stratum as f64 + 0.5) / (size - 1) as f64;
            }
        }
        trials
    }

    /// Takes the trials that are better, and in sampling some worse ones by the rule of Metropolis.
    pub fn accept(&mut self, stage: Stage, key: Key, trials: &[f64], misfits: &[f64]) {
        let axes = self.start.len();
        for (candidate, (trial, &misfit)) in trials.chunks(axes).zip(misfits).enumerate() {
            let allowed =
                if stage == Stage::Sample { -key.at(candidate as i64).at(-7).uniform().ln() } else { 0.0 };
            let own = self.cost(stage, self.position(candidate), self.misfits[candidate]);
            if self.cost(stage, trial, misfit) <= own + allowed {
                self.positions[candidate * axes..][..axes].copy_from_slice(trial);
                self.misfits[candidate] = misfit;
            }
            let cost = self.cost(Stage::Evolve, trial, misfit);
            if cost < self.least_cost {
                (self.best, self.least_cost) = (trial.to_vec(), cost);
            }
        }
        if stage == Stage::Sample {
            self.sampled =
                self.ranked(stage).into_iter().flat_map(|chain| self.position(chain)).copied().collect();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assimilate::observations::scores::variance;
    use crate::linalg::statistics::mean;

    fn run(population: &mut Population, stages: &[(Stage, usize)], misfit: impl Fn(&[f64]) -> f64) {
        let generations = stages.iter().flat_map(|&(stage, count)| std::iter::repeat_n(stage, count));
        for (generation, stage) in generations.enumerate() {
            let key = Key::new(stages.len() as u64, "test").at(generation as i64);
            let trials = population.propose(stage, key);
            let misfits = Vec::from_iter(trials.chunks(population.start.len()).map(&misfit));
            population.accept(stage, key, &trials, &misfits);
        }
    }

    #[test]
    fn evolution_follows_the_valley_of_rosenbrock_to_its_end() {
        let valley = |position: &[f64]| {
            let x = Vec::from_iter(position.iter().map(|along| 4.0 * along - 2.0));
            x.windows(2).map(|x| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)).sum()
        };
        let mut population = Population::new(vec![0.2; 5], 48);
        run(&mut population, &[(Stage::Scatter, 1), (Stage::Evolve, 300)], valley);
        assert!(population.best.iter().all(|along| (along - 0.75).abs() < 0.01), "{:?}", population.best);
    }

    #[test]
    fn exploring_candidates_end_in_both_of_two_equal_basins() {
        let wells = |x: &[f64]| ((x[0] - 0.5).abs() - 0.3).powi(2) * 100.0;
        let mut population = Population::new(vec![0.5], 100);
        run(&mut population, &[(Stage::Scatter, 1), (Stage::Explore(1.0), 100)], wells);
        for bottom in [0.2, 0.8] {
            assert!(population.positions.iter().filter(|&x| (x - bottom).abs() < 0.02).count() > 30);
        }
    }

    #[test]
    fn chains_spread_from_the_best_point_to_a_known_density() {
        // The first two axes lie on a narrow ridge, and the third has only its prior.
        let ridge = |x: &[f64]| 0.5 * (((x[0] + x[1] - 1.0) / 0.01).powi(2) + ((x[0] - x[1]) / 0.1).powi(2));
        let mut population = Population::new(vec![0.5, 0.5, 0.0], 600);
        run(&mut population, &[(Stage::Scatter, 1), (Stage::Evolve, 60)], ridge);
        population.temperature = 1.0;
        run(&mut population, &[(Stage::Sample, 200)], ridge);
        let along = |weights: [f64; 3]| {
            Vec::from_iter(population.positions.chunks(3).map(|x| crate::linalg::dense::dot(x, &weights)))
        };
        let found = [
            variance(&along([1.0, 1.0, 0.0])).sqrt(),
            variance(&along([1.0, -1.0, 0.0])).sqrt(),
            mean(along([0.0, 0.0, 1.0])),
        ];
        // The prior narrows the ridge by 2 %, and half a normal density that ends at 1 has a mean of 0.276.
        for (found, expected) in found.into_iter().zip([0.01, 0.098, 0.276]) {
            assert!((found / expected - 1.0).abs() < 0.1, "{found} for {expected}");
        }
    }
}
