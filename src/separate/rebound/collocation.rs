//! Least-squares collocation (Moritz 1978) of what the prior leaves of the GNSS rates.
//!
//! The covariance of the uplift is a series in Legendre polynomials. Scaling each degree by its ratio of
//! water to uplift gives the covariances of the water height, so one solve yields both maps and both errors.

use std::f64::consts::PI;

use faer::{Mat, Par};
use nalgebra::Vector3;
use serde::Serialize;

use super::conversion::{local_water_per_uplift, water_per_uplift};
use crate::earth::constants::MEAN_RADIUS_KM;
use crate::earth::grid::{arc_between_km, unit_vector};
use crate::error::{Error, Result};
use crate::linalg::dense;

const LENGTHS_KM: [f64; 9] = [50.0, 70.0, 100.0, 140.0, 200.0, 280.0, 400.0, 560.0, 800.0];
const SIGNALS: [f64; 7] = [0.5, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6];
const SITE_NOISES: [f64; 3] = [0.0, 0.5, 1.0];

/// The search for hyperparameters takes an even sample of this many sites.
const SEARCH_SITES: usize = 600;

/// Table nodes, evenly spaced in the square root of the distance.
const NODES: usize = 4096;

/// A site's uplift less that of the prior, and its error, in mm/yr.
#[derive(Clone, Copy)]
pub struct SiteResidual {
    pub lat: f64,
    pub lon: f64,
    pub rate: f64,
    pub sigma: f64,
}

/// Rates are in mm/yr.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Hyperparameters<T = f64> {
    /// The length in a Matérn covariance of smoothness 5/2, which has fallen to a half at 2.3 lengths.
    pub length_km: T,
    pub signal: T,
    /// The sigma of a site's local motion, which adds to its measurement error.
    pub site_noise: T,
}

/// Uplift with uplift, uplift with water, and water with water, for an uplift of unit variance.
struct Covariances(Vec<[f64; 3]>);

impl Covariances {
    fn new(length_km: f64) -> Self {
        let length = length_km / MEAN_RADIUS_KM;
        let cosines: Vec<f64> =
            (0..=NODES + 1).map(|node| (PI * (node as f64 / NODES as f64).powi(2)).cos()).collect();
        let (mut lower, mut legendre) = (vec![1.0; cosines.len()], cosines.clone());
        let mut table = vec![[0.0; 3]; cosines.len()];
        // Degrees 0 and 1 are a matter of the frame, and have no counterpart in GRACE's rebound.
        for degree in 2..(16.0 / length) as usize {
            let n = degree as f64;
            let power = (2.0 * n + 1.0) * (1.0 + n * (n + 1.0) * length * length).powf(-3.5);
            let ratio = water_per_uplift(degree);
            let (up, down) = ((2.0 * n - 1.0) / n, (n - 1.0) / n);
            for node in 0..cosines.len() {
                let value = up * cosines[node] * legendre[node] - down * lower[node];
                lower[node] = std::mem::replace(&mut legendre[node], value);
                for (sum, weight) in table[node].iter_mut().zip([1.0, ratio, ratio * ratio]) {
                    *sum += power * weight * value;
                }
            }
        }
        let variance = table[0][0];
        Self(table.into_iter().map(|node| node.map(|sum| sum / variance)).collect())
    }

    fn between(&self, a: Vector3<f64>, b: Vector3<f64>) -> [f64; 3] {
        let position = (arc_between_km(a, b) / (PI * MEAN_RADIUS_KM)).sqrt() * NODES as f64;
        let (near, far) = (self.0[position as usize], self.0[position as usize + 1]);
        std::array::from_fn(|i| near[i] + position.fract() * (far[i] - near[i]))
    }

    fn among(&self, sites: &[SiteResidual]) -> Mat<f64> {
        let points: Vec<_> = sites.iter().map(|site| unit_vector(site.lat, site.lon)).collect();
        let entry = |i: usize, j: usize| if j <= i { self.between(points[i], points[j])[0] } else { 0.0 };
        Mat::from_fn(points.len(), points.len(), entry)
    }
}

/// The estimate at one place, in mm/yr.
#[derive(Clone, Copy, Debug)]
pub struct Gridded {
    pub uplift: f64,
    pub uplift_sigma: f64,
    pub water: f64,
    /// The regression of the error of the uplift on that of the water.
    pub uplift_per_water: f64,
    /// The variance of the uplift that knowing the water would leave.
    pub own_variance: f64,
    /// The water rate and sigma that, as an observation, would turn the collocation's own prior into this
    /// estimate. The sampler has a prior already, and must not be given a second one as if it were data: far
    /// from every site this sigma grows without bound.
    pub observation: (f64, f64),
}

impl Gridded {
    /// A rate for one cell alone, converted by the local ratio.
    pub fn local(uplift: f64, uplift_sigma: f64) -> Self {
        let ratio = local_water_per_uplift();
        let (water, observation) = (ratio * uplift, (ratio * uplift, ratio * uplift_sigma));
        Self { uplift, uplift_sigma, water, uplift_per_water: 1.0 / ratio, own_variance: 0.0, observation }
    }

    pub fn unknown() -> Self {
        Self { uplift_sigma: f64::NAN, ..Self::local(0.0, 1e3) }
    }
}

pub struct Collocation {
    pub hyperparameters: Hyperparameters,
    covariances: Covariances,
    points: Vec<Vector3<f64>>,
    fit: SiteFit,
}

struct SiteFit {
    /// The Cholesky factor of the sites' covariance.
    factor: Mat<f64>,
    /// The inverse of that covariance, times their rates.
    weights: Mat<f64>,
    log_likelihood: f64,
}

fn solve(sites: &[SiteResidual], correlations: &Mat<f64>, chosen: Hyperparameters) -> Option<SiteFit> {
    // The small share of the signal covers the table's interpolation.
    let own = |i: usize| sites[i].sigma.powi(2) + chosen.site_noise.powi(2) + 1e-4 * chosen.signal.powi(2);
    let entry =
        |i: usize, j: usize| chosen.signal.powi(2) * correlations[(i, j)] + if i == j { own(i) } else { 0.0 };
    let mut factor = Mat::from_fn(sites.len(), sites.len(), entry);
    dense::cholesky(factor.as_mut(), Par::Seq).ok()?;
    let mut weights = Mat::from_fn(sites.len(), 1, |i, _| sites[i].rate);
    dense::cholesky_solve(factor.as_ref(), weights.as_mut(), Par::Seq);
    let log_likelihood =
        (0..sites.len()).map(|i| -0.5 * sites[i].rate * weights[(i, 0)] - factor[(i, i)].ln()).sum();
    Some(SiteFit { factor, weights, log_likelihood })
}

fn most_likely(sites: &[SiteResidual], given: Hyperparameters<Option<f64>>) -> Option<Hyperparameters> {
    let sample: Vec<SiteResidual> =
        sites.iter().step_by(sites.len().div_ceil(SEARCH_SITES)).copied().collect();
    let choices = |given: Option<f64>, usual: &[f64]| given.map_or(usual.to_vec(), |value| vec![value]);
    let mut tried = Vec::new();
    for length_km in choices(given.length_km, &LENGTHS_KM) {
        let correlations = Covariances::new(length_km).among(&sample);
        for signal in choices(given.signal, &SIGNALS) {
            for site_noise in choices(given.site_noise, &SITE_NOISES) {
                let chosen = Hyperparameters { length_km, signal, site_noise };
                tried.extend(solve(&sample, &correlations, chosen).map(|fit| (fit.log_likelihood, chosen)));
            }
        }
    }
    tried.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, chosen)| chosen)
}

impl Collocation {
    /// Hyperparameters that are not given are chosen by their marginal likelihood.
    pub fn fit(sites: &[SiteResidual], given: Hyperparameters<Option<f64>>) -> Result<Self> {
        let singular =
            || Error::at_key("gnss.site_noise", "the covariance of the sites is singular; raise it");
        let hyperparameters = most_likely(sites, given).ok_or_else(singular)?;
        let covariances = Covariances::new(hyperparameters.length_km);
        let fit = solve(sites, &covariances.among(sites), hyperparameters).ok_or_else(singular)?;
        let points = sites.iter().map(|site| unit_vector(site.lat, site.lon)).collect();
        Ok(Self { hyperparameters, covariances, points, fit })
    }

    pub fn predict(&self, places: &[(f64, f64)]) -> Vec<Gridded> {
        places.chunks(128).flat_map(|places| self.predict_few(places)).collect()
    }

    fn predict_few(&self, places: &[(f64, f64)]) -> Vec<Gridded> {
        let (variance, sites) = (self.hyperparameters.signal.powi(2), self.points.len());
        // A column for the uplift and one for the water at each place.
        let mut cross = Mat::zeros(sites, 2 * places.len());
        for (place, &(lat, lon)) in places.iter().enumerate() {
            let point = unit_vector(lat, lon);
            for (site, &other) in self.points.iter().enumerate() {
                let [uplift, water, _] = self.covariances.between(point, other);
                (cross[(site, 2 * place)], cross[(site, 2 * place + 1)]) =
                    (variance * uplift, variance * water);
            }
        }
        let mut solved = cross.clone();
        dense::cholesky_solve(self.fit.factor.as_ref(), solved.as_mut(), Par::Seq);
        let estimate =
            |column: usize| dense::dot(cross.col_as_slice(column), self.fit.weights.col_as_slice(0));
        let left = |column: usize, prior: f64| {
            (prior - dense::dot(cross.col_as_slice(column), solved.col_as_slice(column))).max(1e-6 * prior)
        };
        let signal_variance = variance * self.covariances.0[0][2];
        let gridded = |place: usize| {
            let (water, water_variance) = (estimate(2 * place + 1), left(2 * place + 1, signal_variance));
            let explained = (1.0 - water_variance / signal_variance).max(1e-4);
            let uplift_variance = left(2 * place, variance);
            let told = dense::dot(cross.col_as_slice(2 * place), solved.col_as_slice(2 * place + 1));
            let covariance = variance * self.covariances.0[0][1] - told;
            Gridded {
                uplift: estimate(2 * place),
                uplift_sigma: uplift_variance.sqrt(),
                water,
                uplift_per_water: covariance / water_variance,
                own_variance: (uplift_variance - covariance * covariance / water_variance).max(0.0),
                observation: (water / explained, (water_variance / explained).sqrt()),
            }
        };
        (0..places.len()).map(gridded).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::{Legendre, legendre_index};

    fn site(lat: f64, lon: f64, rate: f64, sigma: f64) -> SiteResidual {
        SiteResidual { lat, lon, rate, sigma }
    }

    fn given(length_km: f64) -> Hyperparameters<Option<f64>> {
        Hyperparameters { length_km: Some(length_km), signal: Some(2.0), site_noise: Some(0.0) }
    }

    #[test]
    fn one_site_spreads_as_the_matern_function_and_comes_back_as_an_observation() {
        let collocation = Collocation::fit(&[site(45.0, 10.0, 3.0, 1.0)], given(50.0)).unwrap();
        let found = collocation.predict(&[(45.0, 10.0), (46.0, 10.0), (-20.0, 100.0)]);
        let lengths: f64 = 111.195 / 50.0;
        let matern = (1.0 + lengths + lengths * lengths / 3.0) * (-lengths).exp();
        assert!(
            (found[0].uplift - 2.4).abs() < 1e-3 && (found[0].uplift_sigma - 0.8_f64.sqrt()).abs() < 1e-3
        );
        assert!((found[1].uplift - 2.4 * matern).abs() < 5e-3);
        let (rate, sigma) = found[0].observation;
        assert!((rate / sigma - 3.0).abs() < 0.05 && (3.2..3.4).contains(&sigma), "{rate} {sigma}");
        assert!(found[2].observation.1 > 100.0);
        // A field of short waves has nearly one ratio, so its uplift follows closely from its water.
        assert!((found[2].uplift_per_water * local_water_per_uplift() - 1.0).abs() < 0.03);
        assert!(found[2].own_variance < 0.02 * 4.0);
    }

    #[test]
    fn a_pure_harmonic_becomes_water_by_the_ratio_of_its_degree() {
        let legendre = Legendre::new(4);
        let uplift =
            |lat: f64, lon: f64| legendre.values(lat)[legendre_index(4, 2)] * (2.0 * lon.to_radians()).cos();
        let spiral =
            (0..500).map(|i| ((f64::from(i) / 250.0 - 0.998).asin().to_degrees(), f64::from(i) * 137.508));
        let sites: Vec<_> = spiral.map(|(lat, lon)| site(lat, lon, uplift(lat, lon), 0.01)).collect();
        let found = Collocation::fit(&sites, given(800.0)).unwrap().predict(&[(50.0, 10.0)])[0];
        assert!((found.uplift / uplift(50.0, 10.0) - 1.0).abs() < 0.01);
        assert!((found.water / found.uplift / water_per_uplift(4) - 1.0).abs() < 0.01);
    }
}
