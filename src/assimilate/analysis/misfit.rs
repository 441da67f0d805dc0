//! How much storage the model lacks, from the misfit of its open loop to the observations.
//!
//! The misfit is the sum of a constant, of an error like those of the members, of the observations' stated
//! errors, new and lasting, and of a Gauss-Markov process. The size and the time of that process are those of the greatest
//! likelihood, which a Kalman filter of four states gives.

use nalgebra::{Matrix4, Vector4};

use crate::assimilate::ensemble::scatter::Straying;
use crate::assimilate::ensemble::unmodelled::GaussMarkov;
use crate::earth::time::Span;

const FEWEST_EPOCHS: usize = 12;
/// Twice the gain in log-likelihood that the process must bring. Chance brings it to one footprint in 300.
const SIGNIFICANT: f64 = 10.0;
/// A shorter process could not be told from the errors of monthly values.
const SHORTEST_DAYS: f64 = 30.0;
/// The times tried are 30 to 1,358 days, and the sizes are 4 to 0.07 times the rms misfit.
const TIMES: i32 = 12;
const SIZES: i32 = 48;

/// Observed less modelled storage over one span, and the observation's error, in mm.
#[derive(Clone, Copy)]
pub struct Misfit {
    pub span: Span,
    pub value: f64,
    pub sigma: f64,
}

/// The errors that last, and that are known beforehand.
#[derive(Clone, Copy)]
pub struct Known {
    pub members: Straying,
    /// Of the observations.
    pub lasting: GaussMarkov,
}

/// `None` if the members and the stated errors account for the misfit, or if the series is too short to tell.
pub fn unmodelled_storage(series: &[Misfit], known: Known) -> Option<GaussMarkov> {
    if series.len() < FEWEST_EPOCHS {
        return None;
    }
    let count = series.len() as f64;
    let mean = series.iter().map(|misfit| misfit.value).sum::<f64>() / count;
    let rms = (series.iter().map(|misfit| (misfit.value - mean).powi(2)).sum::<f64>() / count).sqrt();
    let filter = |process| Deviance::of(series, mean, rms, known, process);
    let without = filter(GaussMarkov { sigma: 0.0, days: SHORTEST_DAYS });
    if without.squares < count {
        return None;
    }
    let candidate = |index: i32| GaussMarkov {
        sigma: 4.0 * rms * (-f64::from(index % SIZES) / 8.0).exp2(),
        days: SHORTEST_DAYS * (f64::from(index / SIZES) / 2.0).exp2(),
    };
    let tried = (0..TIMES * SIZES).map(candidate).map(|process| (filter(process).total, process));
    let (least, best) = tried.min_by(|a, b| a.0.total_cmp(&b.0))?;
    (without.total - least > SIGNIFICANT).then_some(best)
}

/// Minus twice the log-likelihood, and the part of it that is the squares of the normalised innovations.
struct Deviance {
    total: f64,
    squares: f64,
}

impl Deviance {
    fn of(series: &[Misfit], mean: f64, rms: f64, known: Known, process: GaussMarkov) -> Self {
        let variances = Vector4::new(
            1e4 * rms * rms,
            known.members.variance,
            process.sigma.powi(2),
            known.lasting.sigma.powi(2),
        );
        let (mut state, mut covariance) =
            (Vector4::new(mean, 0.0, 0.0, 0.0), Matrix4::from_diagonal(&variances));
        let (mut sums, mut before) = (Self { total: 0.0, squares: 0.0 }, series[0].span.mid());
        for misfit in series {
            let [lacking, lasting] = [process, known.lasting]
                .map(|process| (-(misfit.span.mid() - before).abs() / process.days).exp());
            let kept = Vector4::new(1.0, known.members.correlation, lacking, lasting);
            state.component_mul_assign(&kept);
            covariance.component_mul_assign(&(kept * kept.transpose()));
            covariance +=
                Matrix4::from_diagonal(&variances.zip_map(&kept, |all, kept| all * (1.0 - kept * kept)));
            before = misfit.span.mid();

            // Means over separate spans covary as the values at their middles times `gain`. Their own variance
            // is smaller than that, by `deficit`.
            let length = (misfit.span.length() / process.days).min(4.0);
            let gain = (0.5 * length).sinh() / (0.5 * length);
            let deficit =
                variances.z * (gain * gain - 2.0 * (length + (-length).exp_m1()) / (length * length));
            let operator = Vector4::new(1.0, 1.0, gain, 1.0);
            let (shared, stated) = (covariance * operator, misfit.sigma.powi(2));
            // Spans that overlap break that rule, so the process is kept from explaining more than everything.
            let expected = (operator.dot(&shared) - deficit).max(0.25 * operator.dot(&shared)) + stated;
            let innovation = misfit.value - operator.dot(&state);
            state += shared * (innovation / expected);
            covariance -= shared * shared.transpose() / expected;
            sums.squares += innovation * innovation / expected;
            sums.total += innovation * innovation / expected + expected.ln();
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use faer::linalg::solvers::DenseSolveCore;
    use faer::{Mat, Side};

    use super::*;
    use crate::linalg::random;

    const KNOWN: Known = Known {
        members: Straying { variance: 100.0, correlation: 0.8 },
        lasting: GaussMarkov { sigma: 4.0, days: 30.0 },
    };

    /// Means over 30 days of a daily process, with an error like the members' and a noise of 15 mm.
    fn simulated(seed: u64, months: usize, process: GaussMarkov) -> Vec<Misfit> {
        let mut stream = random::stream(seed, "test", 0, 0);
        let mut step = |value: &mut f64, sigma: f64, kept: f64| {
            *value = kept * *value + sigma * (1.0 - kept * kept).sqrt() * random::normal(&mut stream);
            *value
        };
        let (mut lacking, mut strayed, kept) = (0.0, 0.0, (-process.days.recip()).exp());
        let month = |month: usize| {
            let mean = (0..30).map(|_| step(&mut lacking, process.sigma, kept)).sum::<f64>() / 30.0;
            let value = 300.0 + mean + step(&mut strayed, 10.0, 0.8) + step(&mut 0.0, 15.0, 0.0);
            Misfit { span: Span::new(30.0 * month as f64, 30.0 * (month + 1) as f64), value, sigma: 15.0 }
        };
        (0..months).map(month).collect()
    }

    #[test]
    fn the_filter_gives_the_dense_likelihood() {
        let process = GaussMarkov { sigma: 50.0, days: 45.0 };
        let series = simulated(1, 20, process);
        let covariance = Mat::from_fn(20, 20, |i, j| {
            let lag = |pair: usize| {
                30.0 * (i as f64 - j as f64) + 0.3 * ((pair / 100) as f64 - (pair % 100) as f64)
            };
            let shared = (0..10_000).map(|pair| (-lag(pair).abs() / 45.0).exp()).sum::<f64>() / 1e4;
            1e4 + 100.0 * 0.8f64.powi(i.abs_diff(j) as i32)
                + 16.0 * (-(i.abs_diff(j) as f64)).exp()
                + 2500.0 * shared
                + 225.0 * f64::from(i == j)
        });
        let (values, factor) =
            (Mat::from_fn(20, 1, |i, _| series[i].value - 290.0), covariance.llt(Side::Lower).unwrap());
        let squares = (values.transpose() * factor.inverse() * &values)[(0, 0)];
        let dense = squares + (0..20).map(|i| 2.0 * factor.L()[(i, i)].ln()).sum::<f64>();
        let found = Deviance::of(&series, 290.0, 1.0, KNOWN, process).total;
        assert!((found - dense).abs() < 0.01, "{found} against {dense}");
    }

    #[test]
    fn a_known_process_is_found_and_none_is_invented() {
        let found =
            unmodelled_storage(&simulated(2, 1000, GaussMarkov { sigma: 50.0, days: 120.0 }), KNOWN).unwrap();
        assert!((43.0..58.0).contains(&found.sigma) && (80.0..180.0).contains(&found.days), "{found:?}");
        for seed in 0..30 {
            let series = simulated(seed, 48, GaussMarkov { sigma: 0.0, days: 120.0 });
            assert!(unmodelled_storage(&series, KNOWN).is_none(), "{seed}");
        }
    }
}
