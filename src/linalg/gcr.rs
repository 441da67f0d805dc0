//! Generalised conjugate residuals (Eisenstat, Elman and Schultz 1983), for operators that are not symmetric.
//!
//! Each step makes rᵀ M⁻¹ r least over the directions since the last restart. The state is that of conjugate
//! gradients, so checkpoints need nothing new: a resumed run restarts.

use super::pcg::{Limits, Operator, Pcg, Preconditioner, Record, Stop};
use crate::error::Result;

/// Each direction that is kept takes three vectors.
pub const MOST_DIRECTIONS: usize = 20;
/// M⁻¹ r is updated rather than computed, so it drifts by the preconditioner's rounding. A restart is due
/// when rᵀ M⁻¹ r has fallen by this factor.
const MOST_FALL: f64 = 1e-6;

/// A direction p, with q = A p and M⁻¹ q.
struct Direction {
    vectors: [Vec<f64>; 3],
    /// qᵀ M⁻¹ q of each system.
    energy: Vec<f64>,
}

/// As [`Pcg::iterate`]. The tolerance is on the residual's norm under M⁻¹ over its first, and so is `step_norm`.
pub fn iterate(
    state: &mut Pcg,
    operator: &impl Operator,
    preconditioner: &impl Preconditioner,
    limits: Limits,
    mut between: impl FnMut(&Pcg) -> Result<()>,
) -> Result<Stop> {
    let (layout, length) = (state.layout, state.residual.len());
    let inner = |left: &[f64], right: &[f64]| layout.inner_products(operator, &[(left, right)]);
    let over = |above: f64, below: f64| if below > 0.0 { above / below } else { 0.0 };
    loop {
        let mut preconditioned = vec![0.0; length];
        preconditioner.solve(layout.systems, &state.residual, &mut preconditioned)?;
        let at_restart = inner(&state.residual, &preconditioned);
        let (mut energy, mut directions) = (at_restart.clone(), Vec::<Direction>::new());
        let is_fresh =
            |energy: &[f64]| energy.iter().zip(&at_restart).all(|(now, then)| *now >= MOST_FALL * then);
        while directions.is_empty() || directions.len() < MOST_DIRECTIONS && is_fresh(&energy) {
            let (mut product, mut solved) = (vec![0.0; length], vec![0.0; length]);
            operator.apply(layout.systems, &preconditioned, &mut product)?;
            preconditioner.solve(layout.systems, &product, &mut solved)?;
            let mut vectors = [preconditioned.clone(), product, solved];
            for earlier in &directions {
                let overlap = inner(&vectors[1], &earlier.vectors[2]);
                for (vector, other) in vectors.iter_mut().zip(&earlier.vectors) {
                    layout.add_scaled(vector, |system| -over(overlap[system], earlier.energy[system]), other);
                }
            }
            let [direction, product, solved] = &vectors;
            let (size, along) = (inner(product, solved), inner(&state.residual, solved));
            if size.iter().chain(&along).any(|value| !value.is_finite()) {
                return Ok(Stop::NotFinite);
            }
            let step = |system: usize| over(along[system], size[system]);
            layout.add_scaled(&mut state.solution, step, direction);
            layout.add_scaled(&mut state.residual, |system| -step(system), product);
            layout.add_scaled(&mut preconditioned, |system| -step(system), solved);
            let before = std::mem::replace(&mut energy, inner(&state.residual, &preconditioned));
            let squares = inner(&state.residual, &state.residual);
            let record = |system: usize| {
                let first =
                    state.history.first().map_or(before[system], |first| first[system].residual_energy);
                let step_norm = over(energy[system].abs(), first).sqrt();
                Record {
                    alpha: 0.0,
                    residual_energy: before[system],
                    step_norm,
                    residual_norm: squares[system].sqrt(),
                }
            };
            let records: Vec<Record> = (0..layout.systems).map(record).collect();
            let is_met = records.iter().all(|record| record.step_norm <= limits.tolerance);
            state.history.push(records);
            directions.push(Direction { vectors, energy: size });
            match (is_met, state.history.len() >= limits.iterations) {
                (true, _) => return Ok(Stop::Tolerance),
                (_, true) => return Ok(Stop::IterationLimit),
                _ => between(state)?,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::testing::relative_error;
    use crate::linalg::pcg::{Accuracy, Layout};
    use crate::linalg::random;

    const SIZE: usize = 500;

    /// A diagonal from 1 to 30, and a term that ties each unknown to the next alone.
    struct Lopsided;

    impl Operator for Lopsided {
        fn apply(&self, _: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
            for (at, target) in target.iter_mut().enumerate() {
                *target = (1.0 + 29.0 * (at % SIZE) as f64 / SIZE as f64) * source[at]
                    + 0.3 * source[at / SIZE * SIZE + (at + 1) % SIZE];
            }
            Ok(())
        }

        fn sum_over_parts(&self, _: &mut [f64]) {}
    }

    impl Preconditioner for Lopsided {
        fn solve(&self, _: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
            target.copy_from_slice(source);
            Ok(())
        }
    }

    fn solved(exact: &[f64], tolerance: f64) -> Pcg {
        let mut right = vec![0.0; exact.len()];
        Lopsided.apply(0, exact, &mut right).unwrap();
        let mut state = Pcg::start(Layout { systems: exact.len() / SIZE, piece: SIZE }, right);
        let stop =
            iterate(&mut state, &Lopsided, &Lopsided, Limits { tolerance, iterations: 500 }, |_| Ok(()));
        assert_eq!(stop.unwrap(), Stop::Tolerance);
        state
    }

    #[test]
    fn a_system_that_is_not_symmetric_is_solved_across_restarts_and_its_error_is_estimated() {
        let exact = random::normals(&mut random::stream(1, "exact", 0, 0), SIZE);
        let with_zeros = [exact.clone(), vec![0.0; SIZE]].concat();
        let tight = solved(&with_zeros, 1e-12);
        assert!(
            tight.history.len() > 2 * MOST_DIRECTIONS && relative_error(&tight.solution, &with_zeros) < 1e-10
        );
        let loose = solved(&exact, 1e-3);
        let ratio =
            Accuracy::estimate(&loose.history.concat()).error / relative_error(&loose.solution, &exact);
        assert!((0.3..3.0).contains(&ratio), "{ratio}");
    }
}
