//! Preconditioned conjugate gradients, for several right-hand sides at once.
//!
//! A vector is a run of blocks, and each block holds one piece of every system in turn, so that an
//! operator finds all the pieces that meet one of its matrices side by side.
//!
//! An operator may offer faster products in single precision. They serve until the steps near the tolerance. What
//! they left out is then taken from the residual, and the iteration ends in double precision.

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::dense::{add_scaled, dot};
use super::lanczos::{self, Step};
use super::memory;
use super::split::Digits;
use crate::error::Result;

/// Rounded products end once the step is within this factor of the tolerance, which leaves one or two iterations.
const LAST_ROUNDED_STEP: f64 = 2.5;
/// Or sooner, so that the correction is this many times smaller than the step and leaves the directions conjugate.
const CORRECTION_MARGIN: f64 = 100.0;

/// A symmetric positive definite matrix.
pub trait Operator {
    /// `target = A · source`.
    fn apply(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()>;
    /// Adds partial inner products over all the processes that hold a part of the vectors.
    fn sum_over_parts(&self, partial: &mut [f64]);

    /// The share of the solution by which rounded products may change it, if the operator has such products.
    fn rounding_error(&self) -> Option<f64> {
        None
    }

    /// As `apply`. An operator without a `rounding_error` is asked for all its digits alone.
    fn apply_digits(&self, _: Digits, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        self.apply(systems, source, target)
    }
}

/// A symmetric positive definite approximation of an operator's inverse.
pub trait Preconditioner {
    /// `target = M⁻¹ · source`.
    fn solve(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stop {
    /// |step| / |solution| met the tolerance in every system.
    Tolerance,
    IterationLimit,
    IndefiniteOperator,
    IndefinitePreconditioner,
    NotFinite,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// On |step| / |solution|.
    pub tolerance: f64,
    pub iterations: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub systems: usize,
    /// The length of one system's piece of a block.
    pub piece: usize,
}

/// What one iteration found in one system. Checkpoints hold the fields in this order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Record {
    /// The step length α.
    pub alpha: f64,
    /// rᵀ M⁻¹ r before the step.
    pub residual_energy: f64,
    /// |step| / |solution|.
    pub step_norm: f64,
    /// |r| after the step.
    pub residual_norm: f64,
}

/// Everything needed to go on from an iteration.
#[derive(Clone, Debug)]
pub struct Pcg {
    pub layout: Layout,
    pub solution: Vec<f64>,
    pub residual: Vec<f64>,
    pub direction: Vec<f64>,
    /// By iteration, then by system.
    pub history: Vec<Vec<Record>>,
    work: Vec<f64>,
}

impl Pcg {
    /// Starts from zero.
    pub fn start(layout: Layout, right_side: Vec<f64>) -> Self {
        let length = right_side.len();
        Self::resume(layout, memory::zeros(length), right_side, memory::zeros(length), Vec::new())
    }

    pub fn resume(
        layout: Layout,
        solution: Vec<f64>,
        residual: Vec<f64>,
        direction: Vec<f64>,
        history: Vec<Vec<Record>>,
    ) -> Self {
        Self { layout, work: memory::zeros(solution.len()), solution, residual, direction, history }
    }

    /// Iterates until there is a reason to stop, calling `between` from each iteration to the next.
    pub fn iterate(
        &mut self,
        operator: &impl Operator,
        preconditioner: &impl Preconditioner,
        limits: Limits,
        mut between: impl FnMut(&Self) -> Result<()>,
    ) -> Result<Stop> {
        loop {
            match self.step(operator, preconditioner, limits)? {
                Some(stop) => return Ok(stop),
                None => between(self)?,
            }
        }
    }

    /// Takes one iteration, and says why to stop if that is due.
    fn step(
        &mut self,
        operator: &impl Operator,
        preconditioner: &impl Preconditioner,
        limits: Limits,
    ) -> Result<Option<Stop>> {
        let Layout { systems, piece } = self.layout;
        preconditioner.solve(systems, &self.residual, &mut self.work)?;
        let energy = self.layout.inner_products(operator, &[(&self.residual, &self.work)]);
        // A system whose residual has vanished stands still while the others go on.
        let first = self.history.first();
        let moving: Vec<bool> = (0..systems)
            .map(|system| {
                energy[system].abs() > 1e-60 * first.map_or(0.0, |first| first[system].residual_energy)
            })
            .collect();
        if let Some(stop) = breakdown(&energy, &moving, Stop::IndefinitePreconditioner) {
            return Ok(Some(stop));
        }
        let beta = |system: usize| match self.history.last() {
            Some(last) if moving[system] && last[system].alpha > 0.0 => {
                energy[system] / last[system].residual_energy
            }
            _ => 0.0,
        };
        self.direction.par_chunks_mut(piece).zip(self.work.par_chunks(piece)).enumerate().for_each(
            |(index, (direction, preconditioned))| {
                let beta = beta(index % systems);
                for (direction, preconditioned) in direction.iter_mut().zip(preconditioned) {
                    *direction = preconditioned + beta * *direction;
                }
            },
        );

        // The history tells whether the correction has been made, so a checkpoint need not.
        let last_rounded = operator
            .rounding_error()
            .map_or(1.0, |error| (CORRECTION_MARGIN * error).max(LAST_ROUNDED_STEP * limits.tolerance));
        let is_early = |records: &Vec<Record>| records.iter().any(|record| record.step_norm > last_rounded);
        let is_rounded = last_rounded < 0.1 && self.history.iter().all(is_early);
        let digits = if is_rounded { Digits::Rounded } else { Digits::All };
        operator.apply_digits(digits, systems, &self.direction, &mut self.work)?;
        let curvature = self.layout.inner_products(operator, &[(&self.direction, &self.work)]);
        if let Some(stop) = breakdown(&curvature, &moving, Stop::IndefiniteOperator) {
            return Ok(Some(stop));
        }
        let alpha: Vec<f64> = (0..systems)
            .map(|system| if moving[system] { energy[system] / curvature[system] } else { 0.0 })
            .collect();
        self.layout.add_scaled(&mut self.solution, |system| alpha[system], &self.direction);
        self.layout.add_scaled(&mut self.residual, |system| -alpha[system], &self.work);

        let pairs =
            [&self.direction, &self.solution, &self.residual].map(|vector| (&vector[..], &vector[..]));
        let squares = self.layout.inner_products(operator, &pairs);
        let records: Vec<Record> = (0..systems)
            .map(|system| {
                let [direction, solution, residual] =
                    [0, 1, 2].map(|pair| squares[pair * systems + system].sqrt());
                let step_norm = if moving[system] { alpha[system] * direction / solution } else { 0.0 };
                Record {
                    alpha: alpha[system],
                    residual_energy: energy[system],
                    step_norm,
                    residual_norm: residual,
                }
            })
            .collect();
        if is_rounded && !is_early(&records) {
            operator.apply_digits(Digits::Remainder, systems, &self.solution, &mut self.work)?;
            self.layout.add_scaled(&mut self.residual, |_| -1.0, &self.work);
        }
        let met = !is_rounded && records.iter().all(|record| record.step_norm <= limits.tolerance);
        self.history.push(records);
        Ok(if met {
            Some(Stop::Tolerance)
        } else {
            (self.history.len() >= limits.iterations).then_some(Stop::IterationLimit)
        })
    }
}

fn breakdown(products: &[f64], moving: &[bool], indefinite: Stop) -> Option<Stop> {
    if products.iter().any(|product| !product.is_finite()) {
        return Some(Stop::NotFinite);
    }
    products.iter().zip(moving).any(|(&product, &moving)| moving && product <= 0.0).then_some(indefinite)
}

impl Layout {
    /// The inner products of each pair of vectors, by pair and then by system.
    pub fn inner_products(self, operator: &impl Operator, pairs: &[(&[f64], &[f64])]) -> Vec<f64> {
        let mut sums = vec![0.0; pairs.len() * self.systems];
        for ((left, right), sums) in pairs.iter().zip(sums.chunks_mut(self.systems)) {
            // Pieces are added in order, so that the sum does not depend on the threads.
            let pieces: Vec<f64> = left
                .par_chunks(self.piece)
                .zip(right.par_chunks(self.piece))
                .map(|(a, b)| dot(a, b))
                .collect();
            for (index, piece) in pieces.iter().enumerate() {
                sums[index % self.systems] += piece;
            }
        }
        operator.sum_over_parts(&mut sums);
        sums
    }

    pub fn add_scaled(self, target: &mut [f64], scale: impl Fn(usize) -> f64 + Sync, source: &[f64]) {
        let pieces = target.par_chunks_mut(self.piece).zip(source.par_chunks(self.piece));
        pieces.enumerate().for_each(|(index, (target, source))| {
            add_scaled(target, scale(index % self.systems), source);
        });
    }
}

/// What the coefficients of one system's iterations say about its accuracy.
#[derive(Clone, Copy, Debug)]
pub struct Accuracy {
    /// Of the preconditioned operator. It approaches the true value from below.
    pub condition: f64,
    /// |solution − exact| / |solution|.
    pub error: f64,
}

impl Accuracy {
    pub fn estimate(records: &[Record]) -> Self {
        let moved = records.iter().take_while(|record| record.alpha > 0.0);
        let steps: Vec<Step> =
            moved.map(|&Record { alpha, residual_energy, .. }| Step { alpha, residual_energy }).collect();
        let Some(last) = records.last().filter(|last| last.step_norm > 0.0 || !steps.is_empty()) else {
            return Self { condition: 1.0, error: 0.0 };
        };
        if steps.is_empty() {
            // Conjugate residuals record no step lengths. Their residual falls by ρ an iteration, as below, and
            // the error is up to √κ times the residual.
            let later = &records[records.len() / 2..];
            let fall =
                (last.step_norm / later[0].step_norm).powf(1.0 / (later.len() - 1).max(1) as f64).min(0.99);
            let root = if later.len() > 1 { (1.0 + fall) / (1.0 - fall) } else { 1.0 };
            return Self { condition: root * root, error: root * last.step_norm };
        }
        let (smallest, largest) = lanczos::extreme_eigenvalues(&steps);
        let condition = (largest / smallest).max(1.0);
        // The error is the sum of the steps not taken. They shrink by ρ = (√κ − 1) / (√κ + 1) each,
        // and so add up to ρ / (1 − ρ) times the last.
        Self { condition, error: last.step_norm * (condition.sqrt() - 1.0) / 2.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::testing::relative_error;
    use crate::linalg::random;

    struct Diagonal(Vec<f64>);

    impl Operator for Diagonal {
        fn apply(&self, _: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
            for ((target, source), scale) in target.iter_mut().zip(source).zip(self.0.iter().cycle()) {
                *target = source * scale;
            }
            Ok(())
        }

        fn sum_over_parts(&self, _: &mut [f64]) {}
    }

    impl Preconditioner for Diagonal {
        fn solve(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
            self.apply(systems, source, target)
        }
    }

    fn run(operator: &Diagonal, preconditioner: f64, right: &[f64], limits: Limits) -> (Pcg, Stop) {
        let layout = Layout { systems: right.len() / operator.0.len(), piece: operator.0.len() };
        let mut pcg = Pcg::start(layout, right.to_vec());
        let stop = pcg.iterate(operator, &Diagonal(vec![preconditioner]), limits, |_| Ok(())).unwrap();
        (pcg, stop)
    }

    const TIGHT: Limits = Limits { tolerance: 1e-13, iterations: 100 };

    #[test]
    fn three_eigenvalues_take_three_iterations_and_a_zero_system_stays_zero() {
        let operator = Diagonal(vec![1.0, 2.0, 5.0, 5.0]);
        let (pcg, stop) = run(&operator, 1.0, &[1.0, 2.0, 5.0, 10.0, 0.0, 0.0, 0.0, 0.0], TIGHT);
        assert_eq!((stop, pcg.history.len()), (Stop::Tolerance, 4));
        assert!(relative_error(&pcg.solution, &[1.0, 1.0, 1.0, 2.0, 0.0, 0.0, 0.0, 0.0]) < 1e-14);
    }

    /// A diagonal matrix whose rounded entries are off by a millionth.
    struct Rounding(Diagonal, std::cell::RefCell<Vec<Digits>>);

    impl Operator for Rounding {
        fn apply(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
            self.0.apply(systems, source, target)
        }

        fn sum_over_parts(&self, _: &mut [f64]) {}

        fn rounding_error(&self) -> Option<f64> {
            Some(1e-6)
        }

        fn apply_digits(
            &self,
            digits: Digits,
            systems: usize,
            source: &[f64],
            target: &mut [f64],
        ) -> Result<()> {
            self.1.borrow_mut().push(digits);
            self.apply(systems, source, target)?;
            for (index, value) in target.iter_mut().enumerate() {
                let lost = 1e-6 * (index as f64).sin();
                *value *= [1.0, 1.0 - lost, lost][digits as usize];
            }
            Ok(())
        }
    }

    #[test]
    fn rounded_products_are_corrected_once_and_leave_no_error() {
        let operator =
            Rounding(Diagonal((0..500).map(|i| 1.0 + f64::from(i) / 50.0).collect()), [].to_vec().into());
        let mut pcg = Pcg::start(Layout { systems: 1, piece: 500 }, operator.0.0.clone());
        assert_eq!(pcg.iterate(&operator, &Diagonal(vec![1.0]), TIGHT, |_| Ok(())).unwrap(), Stop::Tolerance);
        assert!(relative_error(&pcg.solution, &[1.0; 500]) < 1e-12);
        let asked = operator.1.take();
        let runs: Vec<_> = asked.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() > 1)).collect();
        assert_eq!(runs, [(Digits::Rounded, true), (Digits::Remainder, false), (Digits::All, true)]);
    }

    #[test]
    fn every_failure_has_its_reason() {
        let right = [1.0, 3.0];
        let good = Diagonal(vec![1.0, 2.0]);
        assert_eq!(run(&Diagonal(vec![1.0, -2.0]), 1.0, &right, TIGHT).1, Stop::IndefiniteOperator);
        assert_eq!(run(&good, -1.0, &right, TIGHT).1, Stop::IndefinitePreconditioner);
        assert_eq!(run(&good, 1.0, &[1.0, f64::NAN], TIGHT).1, Stop::NotFinite);
        assert_eq!(run(&good, 1.0, &right, Limits { iterations: 1, ..TIGHT }).1, Stop::IterationLimit);
    }

    #[test]
    fn the_estimates_follow_the_true_condition_and_error() {
        let size = 2000;
        let operator = Diagonal((0..size).map(|i| 1.0 + 399.0 * i as f64 / (size - 1) as f64).collect());
        let exact = random::normals(&mut random::stream(1, "exact", 0, 0), size);
        let right: Vec<f64> = exact.iter().zip(&operator.0).map(|(x, a)| x * a).collect();
        let (pcg, _) = run(&operator, 1.0, &right, Limits { tolerance: 1e-3, iterations: 500 });
        let accuracy = Accuracy::estimate(&pcg.history.concat());
        let error = relative_error(&pcg.solution, &exact);
        assert!(error > 3e-3, "the stopping rule alone understates the error: {error}");
        assert!((0.5..2.0).contains(&(accuracy.error / error)), "{accuracy:?} against {error}");
        assert!(accuracy.condition < 400.0, "the estimate comes from below: {accuracy:?}");
        let (pcg, _) = run(&operator, 1.0, &right, Limits { tolerance: 1e-10, iterations: 500 });
        let condition = Accuracy::estimate(&pcg.history.concat()).condition;
        assert!((399.0..400.1).contains(&condition), "{condition}");
    }
}
