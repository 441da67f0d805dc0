//! Normal equations from GRACE-like orbits over a known truth.

use rand::seq::index::sample;

use crate::earth::time::Span;
use crate::error::Result;
use crate::gravity::normals::Degrees;
use crate::gravity::simulator::OrbitSimulator;
use crate::linalg::packed::triangle;
use crate::linalg::random;
use crate::mascon::cells::Stokes;
use crate::mascon::config::Simulate;
use crate::mascon::data::{Data, Dense, Information};
use crate::run::{Monitor, ScratchBudget};

/// Orbits do not see degree 1. It is observed directly, about as well as TN-13 gives it.
const DEGREE_1_SIGMA: f64 = 5e-11;

/// Epochs end to end, less the gaps, which spare the first and the last.
pub fn spans(settings: &Simulate) -> Vec<Span> {
    let gaps = if settings.epochs > 1 { settings.gaps } else { 0 };
    let slots = settings.epochs + gaps;
    let mut present = vec![true; slots];
    for gap in sample(&mut random::stream(settings.seed, "gaps", 0, 0), slots.saturating_sub(2), gaps) {
        present[gap + 1] = false;
    }
    let edge = |slot: usize| settings.start.days() + (slot * settings.epoch_days) as f64;
    (0..slots).filter(|&slot| present[slot]).map(|slot| Span::new(edge(slot), edge(slot + 1))).collect()
}

/// The equations of `spans`, whose true coefficients are `stokes`. `degrees` start at 1.
pub fn observe(
    spans: &[Span],
    degrees: Degrees,
    stokes: &Stokes,
    seed: u64,
    budget: &ScratchBudget,
    monitor: &Monitor,
) -> Result<Data> {
    let (simulator, size) = (OrbitSimulator::new(degrees), degrees.count());
    let names = spans.iter().map(|span| format!("simulated epoch {span}")).collect();
    let (dense, right_sides) = Dense::build(size, names, budget, |epoch, matrix| {
        monitor.check_stop()?;
        let (span, truth) = (spans[epoch], &stokes[epoch * size..][..size]);
        let mut noise = random::stream(seed, "range rates", 0, span.start.to_bits());
        simulator.fill_matrix(span, matrix);
        let mut right_side = simulator.right_side(span, truth, Some(&mut noise));
        for index in degrees.range_of(1) {
            matrix[triangle(index) + index] += DEGREE_1_SIGMA.powi(-2);
            right_side[index] +=
                (truth[index] / DEGREE_1_SIGMA + random::normal(&mut noise)) / DEGREE_1_SIGMA;
        }
        Ok(right_side)
    })?;
    Ok(Data { information: Information::Dense(dense), right_sides })
}
