//! λ by variance components: the fixed point of λ = tr(Σ H) / xᵀ Σ P x.
//!
//! H = A⁻¹ Lᵀ N L says how far the data determine each mascon, and under the prior the mean of λ x (P x)ᵀ is H.
//! Any diagonal Σ therefore gives λ. Ours holds the cells' σ², since errors lie where the constraint is loose;
//! without it the many quiet cells of the ocean would choose λ for the land.
//!
//! The trace comes from one probe, solved beside the data: with w = ±σ at random, it is the mean of wᵀ H w.

use rand::RngExt;

use super::operator::System;
use crate::error::Result;
use crate::linalg::dense::dot;
use crate::linalg::random;
use crate::mascon::cells::{Fields, Stokes};

/// The search ends when a round changes λ by less than this factor.
const CLOSE_ENOUGH: f64 = 1.25;
const MOST_ROUNDS: usize = 8;
/// The largest factor by which one round may change λ.
const LONGEST_STEP: f64 = 30.0;
/// The trace and the roughness settle long before the solution does.
pub const TOLERANCE: f64 = 1e-2;

/// Two significant figures, so that λ does not depend on how the ranks' sums were rounded.
pub fn rounded(lambda: f64) -> f64 {
    format!("{lambda:.1e}").parse().unwrap_or(lambda)
}

/// w for each of this rank's epochs.
fn probes(system: &System) -> Fields {
    let of_epoch = |epoch: usize| {
        let mut stream = random::stream(0, "trace probe", 0, epoch as u64);
        system.constraint.weights.iter().map(move |weight| if stream.random() { 1.0 } else { -1.0 } / weight)
    };
    Fields::new(system.data.share.own.clone().flat_map(of_epoch).collect(), 1, system.constraint.cell_count())
}

/// Two systems an epoch: the data, whose b_k are `right_sides`, and the probe.
pub fn right_sides(system: &System, right_sides: &Stokes) -> Result<Fields> {
    let probes = system.data.weigh(0, &system.data.to_stokes(&probes(system)))?;
    Ok(system.data.to_cells(&Stokes::side_by_side(right_sides, &probes)))
}

/// Collective: tr(Σ H) / xᵀ Σ P x, from the solution for [`right_sides`].
pub fn suggested(system: &System, solutions: &Fields) -> f64 {
    let (share, weights) = (system.data.share, &system.constraint.weights);
    let (mascons, of_probe) = (solutions.system(0), solutions.system(1));
    let mut rough = vec![0.0; mascons.len()];
    system.constraint.apply(share, 1.0, 1, &mascons, &mut rough);
    rough.iter_mut().zip(weights.iter().cycle()).for_each(|(value, weight)| *value /= weight * weight);
    let mut sums = [dot(&probes(system), &of_probe), dot(&mascons, &rough)];
    share.cluster.sum(&mut sums);
    let [trace, roughness] = sums;
    tracing::debug!("lambda {:e}: trace {trace:e}, roughness {roughness:e}", system.lambda);
    // Data without signal suggest nothing.
    if trace > 0.0 && roughness > 1e-12 { trace / roughness } else { system.lambda }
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
