//! Least-squares collocation (Moritz 1978) of what the prior leaves of the GNSS rates.
//!
//! One solve yields the uplift, the water height and their errors. It also yields the drift of the origin of the
//! rates' reference frame, which adds to each rate its component along the site's vertical.

use faer::{Mat, Par};
use nalgebra::{Matrix3, Vector3};
use serde::Serialize;

use super::conversion::local_water_per_uplift;
use super::covariance::{Covariances, Sensitivity};
use crate::earth::grid::unit_vector;
use crate::error::{Error, Result};
use crate::linalg::dense;

const LENGTHS_KM: [f64; 9] = [50.0, 70.0, 100.0, 140.0, 200.0, 280.0, 400.0, 560.0, 800.0];
const SIGNALS: [f64; 7] = [0.5, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6];
const SITE_NOISES: [f64; 3] = [0.0, 0.5, 1.0];

/// The search for hyperparameters takes an even sample of this many sites.
const SEARCH_SITES: usize = 600;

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

/// The drift of the frame's origin in mm/yr, along x, y and z.
#[derive(Clone, Copy, Debug)]
pub struct FrameDrift {
    velocity: Vector3<f64>,
    covariance: Matrix3<f64>,
}

impl FrameDrift {
    /// What it adds to the rate of a site, and the sigma of that.
    pub fn at(&self, lat: f64, lon: f64) -> (f64, f64) {
        let up = unit_vector(lat, lon);
        (self.velocity.dot(&up), up.dot(&(self.covariance * up)).max(0.0).sqrt())
    }
}

/// The estimate at one place, in mm/yr.
#[derive(Clone, Copy, Debug)]
pub struct Gridded {
    pub uplift: f64,
    pub uplift_sigma: f64,
    /// At the resolution of the storage.
    pub water: f64,
    /// What the water at full resolution adds to that, and to its variance.
    pub detail: f64,
    pub detail_variance: f64,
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
        let (detail, detail_variance, own_variance) = (0.0, 0.0, 0.0);
        Self {
            uplift,
            uplift_sigma,
            water,
            detail,
            detail_variance,
            uplift_per_water: 1.0 / ratio,
            own_variance,
            observation,
        }
    }

    /// For a local rate of which the storage shows only `water`, and misses this variance of the uplift.
    pub fn seen_as(self, water: f64, unresolved_variance: f64) -> Self {
        Self {
            water,
            detail: self.water - water,
            detail_variance: local_water_per_uplift().powi(2) * unresolved_variance,
            own_variance: unresolved_variance,
            observation: (water, self.observation.1),
            ..self
        }
    }

    pub fn unknown() -> Self {
        Self { uplift_sigma: f64::NAN, ..Self::local(0.0, 1e3) }
    }
}

pub struct Collocation {
    pub hyperparameters: Hyperparameters,
    covariances: Covariances,
    network: Network,
    fit: SiteFit,
}

struct SiteFit {
    /// The Cholesky factor of the sites' covariance.
    factor: Mat<f64>,
    /// The inverse of that covariance, times their rates.
    weights: Mat<f64>,
    log_likelihood: f64,
}

/// Sites, and the prior variance of each component of their frame's drift.
struct Network {
    sites: Vec<SiteResidual>,
    points: Vec<Vector3<f64>>,
    frame_variance: f64,
}

impl Network {
    fn new(sites: Vec<SiteResidual>, frame_variance: f64) -> Self {
        Self {
            points: sites.iter().map(|site| unit_vector(site.lat, site.lon)).collect(),
            sites,
            frame_variance,
        }
    }

    /// The lower triangle.
    fn correlations(&self, covariances: &Covariances) -> Mat<f64> {
        let points = &self.points;
        let entry =
            |i: usize, j: usize| if j <= i { covariances.between(points[i], points[j])[0] } else { 0.0 };
        Mat::from_fn(points.len(), points.len(), entry)
    }

    fn solve(&self, correlations: &Mat<f64>, chosen: Hyperparameters) -> Option<SiteFit> {
        let Self { sites, points, frame_variance } = self;
        // The small share of the signal covers the table's interpolation.
        let own =
            |i: usize| sites[i].sigma.powi(2) + chosen.site_noise.powi(2) + 1e-4 * chosen.signal.powi(2);
        let entry = |i: usize, j: usize| {
            let shared =
                chosen.signal.powi(2) * correlations[(i, j)] + frame_variance * points[i].dot(&points[j]);
            shared + if i == j { own(i) } else { 0.0 }
        };
        let mut factor = Mat::from_fn(sites.len(), sites.len(), entry);
        dense::cholesky(factor.as_mut(), Par::Seq).ok()?;
        let mut weights = Mat::from_fn(sites.len(), 1, |i, _| sites[i].rate);
        dense::cholesky_solve(factor.as_ref(), weights.as_mut(), Par::Seq);
        let log_likelihood =
            (0..sites.len()).map(|i| -0.5 * sites[i].rate * weights[(i, 0)] - factor[(i, i)].ln()).sum();
        Some(SiteFit { factor, weights, log_likelihood })
    }

    fn most_likely(
        &self,
        given: Hyperparameters<Option<f64>>,
        sensitivity: &Sensitivity,
    ) -> Option<Hyperparameters> {
        let sample = self.sites.iter().step_by(self.sites.len().div_ceil(SEARCH_SITES));
        let sample = Self::new(sample.copied().collect(), self.frame_variance);
        let choices = |given: Option<f64>, usual: &[f64]| given.map_or(usual.to_vec(), |value| vec![value]);
        let mut tried = Vec::new();
        for length_km in choices(given.length_km, &LENGTHS_KM) {
            let correlations = sample.correlations(&Covariances::new(length_km, sensitivity));
            for signal in choices(given.signal, &SIGNALS) {
                for site_noise in choices(given.site_noise, &SITE_NOISES) {
                    let chosen = Hyperparameters { length_km, signal, site_noise };
                    tried.extend(sample.solve(&correlations, chosen).map(|fit| (fit.log_likelihood, chosen)));
                }
            }
        }
        tried.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, chosen)| chosen)
    }
}

impl Collocation {
    /// Hyperparameters that are not given are chosen by their marginal likelihood. `frame_sigma` is in mm/yr.
    pub fn fit(
        sites: Vec<SiteResidual>,
        given: Hyperparameters<Option<f64>>,
        frame_sigma: f64,
        sensitivity: &Sensitivity,
    ) -> Result<Self> {
        let singular =
            || Error::at_key("gnss.site_noise", "the covariance of the sites is singular; raise it");
        let network = Network::new(sites, frame_sigma * frame_sigma);
        let hyperparameters = network.most_likely(given, sensitivity).ok_or_else(singular)?;
        let covariances = Covariances::new(hyperparameters.length_km, sensitivity);
        let fit = network.solve(&network.correlations(&covariances), hyperparameters).ok_or_else(singular)?;
        Ok(Self { hyperparameters, covariances, network, fit })
    }

    /// The sigma of the water before any site is seen. With this prior, [`Gridded::observation`] gives the estimate back.
    pub fn prior_water_sigma(&self) -> f64 {
        self.hyperparameters.signal * self.covariances.at_one_place.water.sqrt()
    }

    /// `None` if the frame is taken as true.
    pub fn frame_drift(&self) -> Option<FrameDrift> {
        let Network { points, frame_variance, .. } = &self.network;
        let cross = Mat::from_fn(points.len(), 3, |site, axis| frame_variance * points[site][axis]);
        let solved = self.solved(&cross);
        let told = Matrix3::from_fn(|a, b| dense::dot(cross.col_as_slice(a), solved.col_as_slice(b)));
        (*frame_variance > 0.0).then(|| FrameDrift {
            velocity: Vector3::from_fn(|axis, _| {
                dense::dot(cross.col_as_slice(axis), self.fit.weights.col_as_slice(0))
            }),
            covariance: Matrix3::from_diagonal_element(*frame_variance) - told,
        })
    }

    fn solved(&self, cross: &Mat<f64>) -> Mat<f64> {
        let mut solved = cross.clone();
        dense::cholesky_solve(self.fit.factor.as_ref(), solved.as_mut(), Par::Seq);
        solved
    }

    pub fn predict(&self, places: &[(f64, f64)]) -> Vec<Gridded> {
        places.chunks(128).flat_map(|places| self.predict_few(places)).collect()
    }

    fn predict_few(&self, places: &[(f64, f64)]) -> Vec<Gridded> {
        let (variance, points) = (self.hyperparameters.signal.powi(2), &self.network.points);
        // Each place has a column for the uplift, one for the water and one for the sharp water.
        let mut cross = Mat::zeros(points.len(), 3 * places.len());
        for (place, &(lat, lon)) in places.iter().enumerate() {
            let point = unit_vector(lat, lon);
            for (site, &other) in points.iter().enumerate() {
                for (column, covariance) in (3 * place..).zip(&self.covariances.between(point, other)[1..]) {
                    cross[(site, column)] = variance * covariance;
                }
            }
        }
        let (solved, prior) = (self.solved(&cross), self.covariances.at_one_place);
        let estimate =
            |column: usize| dense::dot(cross.col_as_slice(column), self.fit.weights.col_as_slice(0));
        let told = |a: usize, b: usize| dense::dot(cross.col_as_slice(a), solved.col_as_slice(b));
        let left = |column: usize, prior: f64| (prior - told(column, column)).max(1e-6 * prior);
        let signal_variance = variance * prior.water;
        let gridded = |first: usize| {
            let (water, water_variance) = (estimate(first + 1), left(first + 1, signal_variance));
            let explained = (1.0 - water_variance / signal_variance).max(1e-4);
            let uplift_variance = left(first, variance);
            let covariance = variance * prior.uplift_with_water - told(first, first + 1);
            Gridded {
                uplift: estimate(first),
                uplift_sigma: uplift_variance.sqrt(),
                water,
                detail: estimate(first + 2) - water,
                detail_variance: (left(first + 2, variance * prior.sharp_water) - water_variance).max(0.0),
                uplift_per_water: covariance / water_variance,
                own_variance: (uplift_variance - covariance * covariance / water_variance).max(0.0),
                observation: (water / explained, (water_variance / explained).sqrt()),
            }
        };
        (0..cross.ncols()).step_by(3).map(gridded).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::{Legendre, legendre_index};
    use crate::separate::rebound::{elastic_per_water, water_per_uplift};

    fn site(lat: f64, lon: f64, rate: f64, sigma: f64) -> SiteResidual {
        SiteResidual { lat, lon, rate, sigma }
    }

    fn given(length_km: f64) -> Hyperparameters<Option<f64>> {
        Hyperparameters { length_km: Some(length_km), signal: Some(2.0), site_noise: Some(0.0) }
    }

    #[test]
    fn one_site_spreads_as_the_matern_function_and_comes_back_as_an_observation() {
        let collocation =
            Collocation::fit(vec![site(45.0, 10.0, 3.0, 1.0)], given(50.0), 0.0, &Sensitivity::default())
                .unwrap();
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
        let found = Collocation::fit(sites.clone(), given(800.0), 0.0, &Sensitivity::default())
            .unwrap()
            .predict(&[(50.0, 10.0)])[0];
        assert!((found.uplift / uplift(50.0, 10.0) - 1.0).abs() < 0.01);
        assert!((found.water / found.uplift / water_per_uplift(4) - 1.0).abs() < 0.01);

        // The same rebound, with a drifting frame, rates corrected by loads that hold it, and a filter that halves it.
        let drift = |lat: f64| 2.0 * lat.to_radians().sin();
        let overshoot = 1.0 - elastic_per_water(4) * water_per_uplift(4);
        let measured =
            |site: SiteResidual| SiteResidual { rate: overshoot * site.rate + drift(site.lat), ..site };
        let sensitivity = Sensitivity { storage_gains: Some(vec![0.5; 61]), load_degree: 60 };
        let collocation =
            Collocation::fit(sites.into_iter().map(measured).collect(), given(800.0), 1.0, &sensitivity)
                .unwrap();
        let (again, (offset, sigma)) =
            (collocation.predict(&[(50.0, 10.0)])[0], collocation.frame_drift().unwrap().at(50.0, 10.0));
        assert!((offset - drift(50.0)).abs() < 0.01 && sigma < 0.05 && overshoot > 1.2, "{offset} {sigma}");
        for (part, share) in [
            (again.uplift / found.uplift, 1.0),
            (again.water / found.water, 0.5),
            (again.detail / found.water, 0.5),
        ] {
            assert!((part - share).abs() < 0.01, "{again:?}");
        }
    }
}
