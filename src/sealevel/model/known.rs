//! What is known by other means than the gauges: the history of a source, or of the global mean.

use faer::Mat;

/// Annual means in mm of global mean sea level, above a level that is unknown.
#[derive(Clone, Debug)]
pub struct History {
    pub name: String,
    /// `None` for the global mean, which is the sum of all sources.
    pub source: Option<usize>,
    /// At least two, rising.
    pub steps: Vec<usize>,
    pub heights: Vec<f64>,
}

impl History {
    /// The mean square of the second differences of the heights, less what errors of `covariance` put there.
    /// A slow rise leaves next to nothing in them, so they measure what changes from year to year.
    pub fn roughness(&self, covariance: impl Fn(usize, usize) -> f64) -> f64 {
        const STENCIL: [f64; 3] = [1.0, -2.0, 1.0];
        let weights = |first: usize| (first..).zip(STENCIL);
        let excess = |first: usize| {
            let difference: f64 = weights(first).map(|(at, weight)| weight * self.heights[at]).sum();
            let pairs = weights(first).flat_map(|one| weights(first).map(move |other| (one, other)));
            difference.powi(2) - pairs.map(|((i, a), (j, b))| a * b * covariance(i, j)).sum::<f64>()
        };
        let unbroken = self.steps.windows(3).enumerate().filter(|(_, steps)| steps[2] == steps[0] + 2);
        let excesses: Vec<f64> = unbroken.map(|(first, _)| excess(first)).collect();
        (excesses.iter().sum::<f64>() / excesses.len().max(1) as f64).max(0.0)
    }
}

#[derive(Clone, Debug)]
pub struct Known {
    pub histories: Vec<History>,
    /// Of the errors of all their heights, one history after another, in mm².
    pub covariance: Mat<f64>,
}

impl Default for Known {
    fn default() -> Self {
        Self { histories: Vec::new(), covariance: Mat::new() }
    }
}

impl Known {
    /// Each history with the place of its first height in `covariance`.
    pub fn placed(&self) -> impl Iterator<Item = (usize, &History)> {
        self.histories
            .iter()
            .scan(0, |next, history| Some((std::mem::replace(next, *next + history.steps.len()), history)))
    }

    /// The variance, in mm²/yr², of the part of a source's rate that is new each year, as snowfall is. It is
    /// zero without a history, since the gauges cannot see it.
    pub fn scatter(&self, source: usize) -> f64 {
        let own = self.placed().filter(|(_, history)| history.source == Some(source));
        // A second difference holds the new parts of two years.
        own.map(|(first, history)| history.roughness(|i, j| self.covariance[(first + i, first + j)]) / 2.0)
            .fold(0.0, f64::max)
    }
}
