//! An autoregressive model of coloured noise, fitted by Burg's method to runs of samples with gaps between them.

use crate::linalg::dense::dot;

/// Filters that turn the noise into independent values of unit variance.
#[derive(Clone)]
pub struct Autoregression {
    /// Filter k is for a sample that has k before it, with the oldest first. So a run starts without a transient.
    filters: Vec<Vec<f64>>,
}

impl Autoregression {
    pub fn white(sigma: f64) -> Self {
        Self { filters: vec![vec![sigma.recip()]] }
    }

    /// The order is lower than `order` if the runs are too short to tell.
    pub fn fit(runs: Vec<Vec<f64>>, order: usize) -> Self {
        const SAMPLES_PER_COEFFICIENT: usize = 10;
        let count: usize = runs.iter().map(Vec::len).sum();
        let mut variance = runs.iter().map(|run| dot(run, run)).sum::<f64>() / count as f64;
        let (mut model, mut error_filter) = (Self::white(variance.sqrt()), vec![1.0]);
        // The errors of predicting forward and backward. At lag k, `forward[k + i]` pairs with `backward[i]`.
        let mut errors: Vec<_> = runs.into_iter().map(|run| (run.clone(), run)).collect();
        for lag in 1..=order {
            errors.retain(|(forward, _)| forward.len() > lag);
            let (mut cross, mut power, mut pairs) = (0.0, 0.0, 0);
            for (forward, backward) in &errors {
                let (forward, backward) = (&forward[lag..], &backward[..forward.len() - lag]);
                cross += dot(forward, backward);
                power += dot(forward, forward) + dot(backward, backward);
                pairs += forward.len();
            }
            if pairs < SAMPLES_PER_COEFFICIENT * lag {
                break;
            }
            let reflection = -2.0 * cross / power;
            for (forward, backward) in &mut errors {
                for (forward, backward) in forward[lag..].iter_mut().zip(backward) {
                    (*forward, *backward) =
                        (*forward + reflection * *backward, *backward + reflection * *forward);
                }
            }
            error_filter.insert(0, 0.0);
            error_filter =
                error_filter.iter().zip(error_filter.iter().rev()).map(|(a, b)| a + reflection * b).collect();
            variance *= 1.0 - reflection * reflection;
            model.filters.push(error_filter.iter().map(|tap| tap / variance.sqrt()).collect());
        }
        model
    }

    pub fn order(&self) -> usize {
        self.filters.len() - 1
    }

    /// The taps for a sample with `history` samples before it in its run. The last tap is its own.
    pub fn filter(&self, history: usize) -> &[f64] {
        &self.filters[history.min(self.order())]
    }

    /// The error of predicting a sample from a long run before it.
    pub fn innovation_sigma(&self) -> f64 {
        self.filters[self.order()][self.order()].recip()
    }

    /// The same colour at `factor` times the amplitude.
    pub fn scaled(&self, factor: f64) -> Self {
        Self {
            filters: self.filters.iter().map(|taps| taps.iter().map(|tap| tap / factor).collect()).collect(),
        }
    }

    /// The whitened value of `values[node]`.
    pub fn innovation(&self, values: &[f64], node: usize, history: usize) -> f64 {
        let taps = self.filter(history);
        dot(taps, &values[node + 1 - taps.len()..=node])
    }
}
