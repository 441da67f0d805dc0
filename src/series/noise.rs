//! First-order autoregressive noise, which stands in for errors of which there are no draws.

use crate::earth::time::Span;
use crate::linalg::statistics::median;

/// The correlation r^(|t_k − t_l| / step) between the errors at two times.
#[derive(Clone, Copy, Debug, Default)]
pub struct Persistence {
    pub correlation: f64,
    pub step_days: f64,
}

/// Errors that have a sigma for each epoch. Without sigmas, every answer is NaN.
#[derive(Clone, Copy, Debug)]
pub struct Noise<'a> {
    pub spans: &'a [Span],
    pub sigmas: &'a [f64],
    pub persistence: Persistence,
}

impl Noise<'_> {
    /// The standard deviation of Σ w_k e_k, for rising epochs k. A running sum over the earlier epochs spares
    /// forming the covariance.
    pub fn sigma_of(&self, weights: &[(usize, f64)]) -> f64 {
        let Persistence { correlation, step_days } = self.persistence;
        let (mut variance, mut earlier) = (0.0, 0.0);
        for (at, &(epoch, weight)) in weights.iter().enumerate() {
            let own = weight * self.sigmas.get(epoch).unwrap_or(&f64::NAN);
            variance += own * (own + 2.0 * earlier);
            let steps = |next: usize| (self.spans[next].mid() - self.spans[epoch].mid()).abs() / step_days;
            let decay = weights.get(at + 1).map_or(0.0, |&(next, _)| correlation.powf(steps(next)));
            earlier = (earlier + own) * decay;
        }
        variance.abs().sqrt()
    }

    /// For errors whose persistence is only a guess: the larger of the answers with it and without it, since
    /// persistence makes a mean worse and a difference better.
    pub fn upper_sigma_of(&self, weights: &[(usize, f64)]) -> f64 {
        let white = Self { persistence: Persistence { correlation: 0.0, step_days: 1.0 }, ..*self };
        self.sigma_of(weights).max(white.sigma_of(weights))
    }
}

/// The median of the steps between rising `times`; NaN if there is none. Of two in the middle it is the
/// shorter, because the longer may be a gap in the record.
pub fn median_step(times: &[f64]) -> f64 {
    let steps = times.windows(2).map(|pair| pair[1] - pair[0]);
    let tie_breaker = (steps.len() > 0 && steps.len().is_multiple_of(2)).then_some(f64::NEG_INFINITY);
    median(steps.chain(tie_breaker)).unwrap_or(f64::NAN)
}
