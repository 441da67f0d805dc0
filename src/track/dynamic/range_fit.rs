//! Fits the arcs' own parameters to the range rates, in turns with the noise's colour, the arcs' weights and outliers.

use faer::Mat;

use super::autoregression::Autoregression;
use super::least_squares::{Factored, times};
use super::range_rates::ArcRangeRates;
use super::settings::DynamicSettings;
use super::whitening::Whitening;
use crate::error::{Error, Result};
use crate::linalg::random;
use crate::linalg::statistics::{median, rms};

/// The first fit takes the noise to be white, with this sigma in m/s.
const FIRST_SIGMA: f64 = 1e-6;
const ROUNDS: usize = 3;
/// Blunders are removed before any model of the noise is fitted: values that lie this many spreads from the line
/// between their neighbours or from the first fit, and also further than gravity could take them, in m/s.
const BLUNDER_SPREADS: f64 = 30.0;
const SMALLEST_KINK: f64 = 2e-6;
const SMALLEST_OFFSET: f64 = 2e-5;
/// The first few samples of a run are hardly tested, so a run that ends this soon is a part of the disturbance.
const SHORTEST_RUN: usize = 5;
/// In m/s. A static field that ends at degree 60 leaves a tenth of this.
const LARGEST_RMS: f64 = 2e-4;
/// The partials are good to about this share of the signal, so no frequency may be trusted more than that.
const NOISE_FLOOR: f64 = 1e-3;

pub struct RangeFit {
    pub rates: ArcRangeRates,
    /// The day's colour at this arc's amplitude.
    pub noise: Autoregression,
    pub is_used: Vec<bool>,
    /// In m/s, for each node.
    pub residuals: Vec<f64>,
    /// For each used node, the whitened residual and a row of the orthonormal basis of the arc's parameters.
    /// The basis goes on below those rows, with the priors.
    pub whitened_residuals: Vec<f64>,
    pub basis: Mat<f64>,
    is_plausible: Vec<bool>,
}

impl RangeFit {
    /// The first fit, without blunders.
    pub fn new(rates: ArcRangeRates) -> Result<Self> {
        let residuals: Vec<f64> = rates.equations.row(rates.parameter_count()).iter().copied().collect();
        let is_plausible = without_kinks(&residuals, &rates.is_observed);
        let mut fit = Self {
            rates,
            noise: Autoregression::white(FIRST_SIGMA),
            is_used: Vec::new(),
            residuals,
            whitened_residuals: Vec::new(),
            basis: Mat::new(),
            is_plausible,
        };
        fit.is_used = fit.plausible_within(SMALLEST_OFFSET);
        fit.solve()?;
        fit.is_plausible = fit.plausible_within(SMALLEST_OFFSET);
        if fit.is_plausible != fit.is_used {
            fit.is_used = fit.is_plausible.clone();
            fit.solve()?;
        }
        match rms(fit.used_residuals()) {
            left if left <= LARGEST_RMS => Ok(fit),
            left => Err(Error::input(format!(
                "the fit of the range rates fails, with {left:.1e} m/s left: they do not belong to these orbits, or \
                 the static field is wrong or too short"
            ))),
        }
    }

    fn plausible_within(&self, smallest: f64) -> Vec<bool> {
        let nodes = || self.residuals.iter().zip(&self.is_plausible);
        let limit =
            smallest.max(BLUNDER_SPREADS * spread(nodes().filter(|node| *node.1).map(|node| *node.0)));
        nodes().map(|(residual, &is_plausible)| is_plausible && residual.abs() <= limit).collect()
    }

    pub fn used_nodes(&self) -> impl Iterator<Item = usize> {
        (0..self.is_used.len()).filter(|&node| self.is_used[node])
    }

    pub fn used_residuals(&self) -> impl Iterator<Item = f64> {
        self.used_nodes().map(|node| self.residuals[node])
    }

    fn solve(&mut self) -> Result<()> {
        let (rates, count) = (&self.rates, self.rates.parameter_count());
        let observed = rates.is_observed.iter().filter(|&&is_observed| is_observed).count();
        let used = self.used_nodes().count();
        if 2 * used < observed.max(2 * count) {
            return Err(Error::input(format!("only {used} of its {observed} range rates are not outliers")));
        }
        let whitened = Whitening::new(&self.noise, &self.is_used, &[1.0]).apply(rates.equations.as_ref());
        let mut design = Mat::zeros(used + count, count);
        design.subrows_mut(0, used).copy_from(whitened.subrows(0, count).transpose());
        design.subrows_mut(used, count).copy_from(&rates.prior.design);
        let observed: Vec<f64> = whitened.row(count).iter().chain(&rates.prior.observed).copied().collect();
        let factored = Factored::new(design.as_ref());
        let corrections = factored.solve(&observed);
        let combination: Vec<f64> = corrections.iter().map(|correction| -correction).chain([1.0]).collect();
        self.residuals = times(rates.equations.transpose(), &combination);
        self.whitened_residuals = times(whitened.transpose(), &combination);
        self.basis = factored.basis;
        Ok(())
    }

    /// The variance component: the sum of squares over the redundancy.
    fn sigma_of_unit_weight(&self) -> f64 {
        let used = self.whitened_residuals.len();
        let redundancy = used as f64 - self.basis.subrows(0, used).squared_norm_l2();
        rms(self.whitened_residuals.iter().copied()) * (used as f64 / redundancy).sqrt()
    }

    /// Runs the filter through the plausible residuals. It starts anew after each one that it rejects.
    fn screen(&mut self, limit: f64) -> Vec<f64> {
        let (mut history, mut innovations) = (0, Vec::new());
        for node in 0..self.residuals.len() {
            let innovation = self.noise.innovation(&self.residuals, node, history);
            self.is_used[node] = self.is_plausible[node] && innovation.abs() <= limit;
            if !self.is_used[node] && history < SHORTEST_RUN {
                self.is_used[node - history..node].fill(false);
            }
            history = if self.is_used[node] { history + 1 } else { 0 };
            innovations.extend(self.is_used[node].then_some(innovation));
        }
        innovations
    }

    /// One round, in the day's `colour`.
    fn refit(&mut self, colour: &Autoregression, outlier_sigmas: f64) -> Result<()> {
        self.noise = colour.clone();
        let amplitude = spread(self.screen(f64::INFINITY).into_iter());
        self.noise = colour.scaled(amplitude.max(self.floor() / colour.innovation_sigma()));
        self.screen(outlier_sigmas);
        self.solve()
    }

    /// In m/s.
    fn floor(&self) -> f64 {
        NOISE_FLOOR * rms(self.used_residuals()).max(FIRST_SIGMA)
    }

    /// Sets the arc's weight by its variance component.
    fn reweigh(&mut self) {
        let factor = self.sigma_of_unit_weight().max(self.floor() / self.noise.innovation_sigma());
        self.noise = self.noise.scaled(factor);
    }

    /// The runs of used residuals in units of this arc's noise, with white noise at the floor added.
    fn runs(&self) -> Vec<Vec<f64>> {
        let mut stream = random::stream(0, "noise floor", 0, self.rates.arc.first_s as u64);
        let (floor, sigma) = (self.floor(), self.noise.innovation_sigma());
        let nodes: Vec<usize> = self.used_nodes().collect();
        let mut value = |&node: &usize| (self.residuals[node] + floor * random::normal(&mut stream)) / sigma;
        nodes
            .chunk_by(|earlier, later| earlier + 1 == *later)
            .map(|run| run.iter().map(&mut value).collect())
            .collect()
    }
}

/// The sigma of normal values about zero, unmoved by outliers.
fn spread(values: impl Iterator<Item = f64>) -> f64 {
    median(values.map(f64::abs)).unwrap_or(0.0) / 0.674_49
}

fn without_kinks(values: &[f64], is_observed: &[bool]) -> Vec<bool> {
    let centres = (1..values.len() - 1).filter(|&node| is_observed[node - 1..=node + 1] == [true; 3]);
    let kink = |node: usize| values[node] - 0.5 * (values[node - 1] + values[node + 1]);
    let (limit, mut is_kept) =
        (SMALLEST_KINK.max(BLUNDER_SPREADS * spread(centres.clone().map(kink))), is_observed.to_vec());
    centres.filter(|&node| kink(node).abs() > limit).for_each(|node| is_kept[node] = false);
    is_kept
}

/// Refines the first fits of a day. An arc that fails on the way is left out, and named in `failures`.
pub fn refine(fits: &mut Vec<RangeFit>, settings: &DynamicSettings, failures: &mut Vec<String>) {
    let mut for_each = |fits: &mut Vec<RangeFit>, step: &dyn Fn(&mut RangeFit) -> Result<()>| {
        fits.retain_mut(|fit| {
            step(fit).map_err(|error| failures.push(format!("{}: {error}", fit.rates.arc))).is_ok()
        });
    };
    let filter_order = fits.first().map_or(0, |fit| settings.filter_order_at(fit.rates.arc.step_s));
    for _ in 0..ROUNDS {
        fits.iter_mut().for_each(RangeFit::reweigh);
        let colour = Autoregression::fit(fits.iter().flat_map(RangeFit::runs).collect(), filter_order);
        for_each(fits, &|fit| fit.refit(&colour, settings.outlier_sigmas));
    }
    fits.iter_mut().for_each(RangeFit::reweigh);
    for_each(fits, &RangeFit::solve);
}
