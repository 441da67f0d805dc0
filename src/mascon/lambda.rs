//! λ by variance components: the fixed point of λ = γ / xᵀ P x.
//!
//! γ = tr(A⁻¹ Lᵀ N L) counts the parameters that the data determine. It is estimated from one probe, solved
//! beside the data: with w of random signs and D = √diag(N), γ is the mean of (D w)ᵀ L A⁻¹ Lᵀ N D⁻¹ w.

use rand::RngExt;

use super::solver::{Problem, System};
use crate::error::Result;
use crate::linalg::dense::dot;
use crate::linalg::random;

/// The search ends when a round changes λ by less than this factor.
const CLOSE_ENOUGH: f64 = 1.25;
const MOST_ROUNDS: usize = 8;
/// The largest factor by which one round may change λ.
const LONGEST_STEP: f64 = 30.0;
/// γ and xᵀ P x settle long before the solution does.
pub const TOLERANCE: f64 = 1e-2;

/// Two significant figures, so that λ does not depend on how the ranks' sums were rounded.
pub fn rounded(lambda: f64) -> f64 {
    format!("{lambda:.1e}").parse().unwrap_or(lambda)
}

/// D^`power` w for each of this rank's epochs.
fn probes(problem: Problem, power: i32) -> Vec<f64> {
    let of_epoch = |(index, epoch): (usize, usize)| {
        let mut stream = random::stream(0, "trace probe", 0, epoch as u64);
        problem.information.diagonal(index).into_iter().map(move |information| {
            let sign = if stream.random() { 1.0 } else { -1.0 };
            if information > 0.0 { sign * information.sqrt().powi(power) } else { 0.0 }
        })
    };
    problem.share.own.clone().enumerate().flat_map(of_epoch).collect()
}

/// Two systems an epoch: the data, whose b_k are `right_sides`, and the probe.
pub fn right_sides(problem: Problem, right_sides: &[f64]) -> Result<Vec<f64>> {
    let size = problem.loading.size();
    let probes = problem.weigh(0, 1, &probes(problem, -1))?;
    let both: Vec<&[f64]> =
        right_sides.chunks_exact(size).zip(probes.chunks_exact(size)).flat_map(<[_; 2]>::from).collect();
    Ok(problem.cells(&both.concat()))
}

/// Collective: γ / xᵀ P x, from the solution for [`right_sides`].
pub fn suggested(system: &System, solution: &[f64]) -> f64 {
    let (problem, cells) = (system.problem, system.constraint.cell_count());
    let of_system =
        |which: usize| solution.chunks_exact(cells).skip(which).step_by(2).collect::<Vec<_>>().concat();
    let mascons = of_system(0);
    let mut rough = vec![0.0; mascons.len()];
    system.constraint.apply(problem.share, 1.0, 1, &mascons, &mut rough);
    let mut sums = [dot(&probes(problem, 1), &problem.stokes(&of_system(1))), dot(&mascons, &rough)];
    problem.share.cluster.sum(&mut sums);
    tracing::debug!(
        "lambda {:e}: {:.0} effective parameters, roughness {:e}",
        system.lambda,
        sums[0],
        sums[1]
    );
    // Data without signal suggest nothing.
    if sums[0] > 0.0 && sums[1] > 1e-12 { sums[0] / sums[1] } else { system.lambda }
}

/// Finds the fixed point by secant steps on log λ. `suggest` solves with one λ and returns [`suggested`].
pub fn search(start: f64, mut suggest: impl FnMut(usize, f64) -> Result<f64>) -> Result<f64> {
    let mut lambda = start;
    let mut before: Option<(f64, f64)> = None;
    for round in 0..MOST_ROUNDS {
        let (at, change) = (lambda.ln(), (suggest(round, lambda)? / lambda).ln());
        // The change falls as λ rises, at a slope between −1 and 0. Bounds keep noise from steering.
        let slope = before
            .map_or(-0.6, |(last, last_change)| ((change - last_change) / (at - last)).clamp(-1.0, -0.2));
        let step = (-change / slope).clamp(-LONGEST_STEP.ln(), LONGEST_STEP.ln());
        lambda = rounded((at + step).exp());
        if step.abs() < CLOSE_ENOUGH.ln() {
            return Ok(lambda);
        }
        before = Some((at, change));
    }
    tracing::warn!("lambda had not settled after {MOST_ROUNDS} rounds; going on with {lambda:e}");
    Ok(lambda)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_a_fixed_point_from_either_side() {
        for start in [1e-6, 0.03, 50.0] {
            let mut rounds = 0;
            let found = search(start, |_, lambda| {
                rounds += 1;
                Ok(0.02 * (lambda / 0.02).powf(0.55))
            });
            assert_eq!(found.unwrap(), 0.02);
            assert!(rounds <= 5, "{rounds} rounds from {start}");
        }
    }
}
