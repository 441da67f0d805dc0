//! Tests whether the days bring more news than the process model and the equations' own noise allow.
//!
//! The χ² of a day's innovation is the sum of two misfits: that of the estimate to the data, and that of its
//! step to the process model. Normal equations do not give the first as a whole, so each is tested by a
//! bound that holds exactly under the model:
//!
//! - What the estimate leaves of the right side, g = b − N x, has the covariance N − N P N. So the mean of
//!   g_i² / N_ii is at most 1.
//! - The smoother's step w = x_t − B x_(t−1) has a covariance of at most Q, so wᵀ Q⁻¹ w is at most n on average.
//!   For the filter's step, wᵀ g is its square in the metric of the prediction, with the same bound.

use faer::Par;
use serde::Serialize;

use super::departures::Departures;
use crate::cluster::Cluster;
use crate::daily::smoother::dynamics::Dynamics;
use crate::daily::smoother::elimination::Information;
use crate::daily::smoother::estimates::{Estimate, Estimates};
use crate::daily::smoother::time_block::Observations;
use crate::error::Result;
use crate::linalg::dense::{add_product, columns, columns_mut, dot};
use crate::linalg::packed::{add_packed_product, triangle};

/// Each day that is tested is read once more, so one in this many is, within these limits.
const ONE_DAY_IN: usize = 8;
const TESTED_DAYS: [usize; 2] = [12, 200];
/// Chance makes a true model fail with a probability under e to minus this.
const SURPRISE: f64 = 7.0;
/// A smaller ratio passes however certain it is, since no real model is exact.
const LEAST_LIMIT: f64 = 1.15;

/// Each ratio is the rms of a misfit over the most that the model expects of it.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Innovations {
    pub days_tested: usize,
    pub data_ratio: f64,
    pub process_ratio: f64,
    /// The ratio above which either fails.
    pub limit: f64,
}

impl Innovations {
    /// Collective. `None` if no day has data.
    pub fn test(
        departures: &Departures,
        dynamics: &Dynamics,
        (estimates, estimate): (&Estimates, Estimate),
        cluster: &Cluster,
    ) -> Result<Option<Self>> {
        let (days, size) = (departures.days, departures.days.degrees.count());
        let observed = Vec::from_iter((0..days.count()).filter(|&day| days.has_data[day]));
        let days_tested =
            (observed.len() / ONE_DAY_IN).clamp(TESTED_DAYS[0], TESTED_DAYS[1]).min(observed.len());
        let mut own = Vec::new();
        for day in
            (0..days_tested).map(|sample| observed[(2 * sample + 1) * observed.len() / (2 * days_tested)])
        {
            let pair = day.saturating_sub(1)..day + 1;
            let records = estimates.gather(estimate, pair.clone(), cluster)?;
            let fields = Vec::from_iter(
                records.chunks(records.len() / pair.len()).map(|record| record[..size].to_vec()),
            );
            own.extend(departures.own.contains(&day).then_some((day, fields)));
        }
        let misfits = own.iter().map(|(day, fields)| misfits(*day, fields, departures, dynamics, estimate));
        let all = cluster.all_gather(cluster.agree(misfits.collect::<Result<Vec<_>>>())?.as_flattened());
        let of_days = |which: usize| all.iter().copied().skip(which).step_by(3);
        let mean = |which: usize| of_days(which).sum::<f64>() / days_tested as f64;
        let [data_ratio, process_ratio] = [0, 1].map(|which| mean(which).max(0.0).sqrt());
        // This is the tail bound of Laurent and Massart (2000) for a weighted sum of squares of normal variables.
        // A day's largest weight is at most the root of the sum of its weights' squares.
        let largest = of_days(2).fold(0.0, f64::max).sqrt() / days_tested as f64;
        let margin = 2.0 * (SURPRISE * mean(2) / days_tested as f64).sqrt() + 2.0 * SURPRISE * largest;
        let limit = (1.0 + margin).sqrt().max(LEAST_LIMIT);
        Ok((days_tested > 0).then_some(Self { days_tested, data_ratio, process_ratio, limit }))
    }

    pub fn passes(&self) -> bool {
        self.data_ratio.max(self.process_ratio) <= self.limit
    }

    pub fn warning(&self) -> String {
        format!(
            "the test of the innovations fails, so the errors may be many times their sigmas: the data's misfit is \
             {:.2} times, and the daily steps are {:.2} times, the most that the model allows. The process model lacks \
             signal, as that of a regional or land-only series does; add the other models with process.models, or \
             give a mascon result as process.file. Or else the equations understate their noise, or need input.baseline",
            self.data_ratio, self.process_ratio
        )
    }
}

/// The two mean squares of one day, and how unevenly chance weighs on them.
/// `fields` are the estimates of the day before, if there is one, and of the day.
fn misfits(
    day: usize,
    fields: &[Vec<f64>],
    departures: &Departures,
    dynamics: &Dynamics,
    estimate: Estimate,
) -> Result<[f64; 3]> {
    let field = &fields[fields.len() - 1];
    let size = field.len();
    let (mut equations, mut left) = (Information::zeros(size), vec![0.0; size]);
    departures.add_to(day, &mut equations)?;
    add_packed_product(equations.matrix(), size, field, &mut left);
    left.iter_mut().zip(equations.vector()).for_each(|(fitted, observed)| *fitted = observed - *fitted);
    let seen = Vec::from_iter(left.iter().zip(equations.diagonal()).filter(|(_, weight)| *weight > 0.0));
    let of_data =
        seen.iter().map(|(left, weight)| *left * *left / weight).sum::<f64>() / seen.len().max(1) as f64;

    let mut step = field.clone();
    if let [yesterday, _] = fields {
        let transition = dynamics.process.transition.as_ref();
        add_product(columns_mut(&mut step, size), -1.0, transition, columns(yesterday, size), Par::Seq);
    }
    if estimate == Estimate::Smoothed {
        let weights = if day == 0 { &dynamics.prior } else { &dynamics.link.later };
        left.fill(0.0);
        add_packed_product(weights.matrix(), size, &step, &mut left);
    }
    Ok([of_data, dot(&step, &left) / size as f64, squared_weights(&equations)])
}

/// The mean of g_i² / N_ii is a weighted sum of squares, whose weights are at most the eigenvalues of N scaled to
/// a unit diagonal, over their number. This is the sum of those weights' squares. It is at least 1 / n, which is
/// the value for the steps, so it serves both tests.
fn squared_weights(equations: &Information) -> f64 {
    let inverses = Vec::from_iter(
        equations.diagonal().into_iter().map(|weight| if weight > 0.0 { weight.recip() } else { 0.0 }),
    );
    let seen = inverses.iter().filter(|&&inverse| inverse > 0.0).count().max(1) as f64;
    let left_of_diagonal = |row: usize| {
        let entries = equations.matrix()[triangle(row)..][..row].iter().zip(&inverses);
        inverses[row] * entries.map(|(entry, inverse)| entry * inverse * entry).sum::<f64>()
    };
    (seen + 2.0 * (0..inverses.len()).map(left_of_diagonal).sum::<f64>()) / (seen * seen)
}
