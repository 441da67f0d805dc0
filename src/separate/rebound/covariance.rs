//! The covariances of the error of the rebound model: as GNSS sees it, as uplift, as water, and as GRACE sees it.
//!
//! The covariance of the uplift is a series in Legendre polynomials. Each of the others is the uplift with every
//! degree scaled, so their covariances are series too.

use std::f64::consts::PI;

use nalgebra::Vector3;

use super::conversion::{elastic_per_water, water_per_uplift};
use crate::earth::constants::MEAN_RADIUS_KM;
use crate::earth::grid::arc_between_km;

/// Table nodes, evenly spaced in the square root of the distance.
const NODES: usize = 4096;

/// The length of the model's errors where no GNSS sites tell it. They are then about as wide as an ice dome's flank.
const USUAL_LENGTH_KM: f64 = 200.0;

/// How much of each degree of the rebound the two kinds of data see.
#[derive(Clone, Debug, Default)]
pub struct Sensitivity {
    /// The gains of the storage's filter, which are zero beyond the last; `None` if it has no filter.
    pub storage_gains: Option<Vec<f64>>,
    /// The highest degree of the loads whose elastic uplift was taken out of the GNSS rates; 0 if there are none.
    pub load_degree: usize,
}

impl Sensitivity {
    fn of_storage(&self, degree: usize) -> f64 {
        self.storage_gains.as_ref().map_or(1.0, |gains| gains.get(degree).copied().unwrap_or(0.0))
    }

    /// Rebound that the model lacks is in the loads as water. The crust would sink under that water, so taking
    /// its response out of the rates adds to the rebound that they show.
    fn of_sites(&self, degree: usize) -> f64 {
        if degree > self.load_degree {
            1.0
        } else {
            1.0 - elastic_per_water(degree) * water_per_uplift(degree)
        }
    }

    /// The share of the variance of a usual error of the model that the storage's filter takes away.
    pub fn unresolved_share(&self) -> f64 {
        let lost =
            spectrum(USUAL_LENGTH_KM).map(|(degree, power)| power * (1.0 - self.of_storage(degree)).powi(2));
        lost.sum::<f64>() / spectrum(USUAL_LENGTH_KM).map(|(_, power)| power).sum::<f64>()
    }
}

/// Each degree and its power. Degrees 0 and 1 are a matter of the frame, and have no counterpart in GRACE's rebound.
fn spectrum(length_km: f64) -> impl Iterator<Item = (usize, f64)> {
    let length = length_km / MEAN_RADIUS_KM;
    (2..(16.0 / length) as usize).map(move |degree| {
        let n = degree as f64;
        (degree, (2.0 * n + 1.0) * (1.0 + n * (n + 1.0) * length * length).powf(-3.5))
    })
}

/// The covariances at one place. The water is smoothed as the storage is, unless it is called sharp.
#[derive(Clone, Copy)]
pub struct AtOnePlace {
    pub uplift_with_water: f64,
    pub water: f64,
    pub sharp_water: f64,
}

/// All are for an uplift of unit variance.
pub struct Covariances {
    /// A site's rate with another's, with the uplift, with the water and with the sharp water.
    table: Vec<[f64; 4]>,
    pub at_one_place: AtOnePlace,
}

impl Covariances {
    pub fn new(length_km: f64, sensitivity: &Sensitivity) -> Self {
        let cosines: Vec<f64> =
            (0..=NODES + 1).map(|node| (PI * (node as f64 / NODES as f64).powi(2)).cos()).collect();
        let (mut lower, mut legendre) = (vec![1.0; cosines.len()], cosines.clone());
        let (mut table, mut own) = (vec![[0.0; 4]; cosines.len()], [0.0; 4]);
        for (degree, power) in spectrum(length_km) {
            let (n, sharp, site) = (degree as f64, water_per_uplift(degree), sensitivity.of_sites(degree));
            let water = sharp * sensitivity.of_storage(degree);
            let add = |sums: &mut [f64; 4], weights: [f64; 4], value: f64| {
                sums.iter_mut().zip(weights).for_each(|(sum, weight)| *sum += power * weight * value);
            };
            let (up, down) = ((2.0 * n - 1.0) / n, (n - 1.0) / n);
            let with_site = [site, 1.0, water, sharp].map(|other| site * other);
            for node in 0..cosines.len() {
                let value = up * cosines[node] * legendre[node] - down * lower[node];
                lower[node] = std::mem::replace(&mut legendre[node], value);
                add(&mut table[node], with_site, value);
            }
            add(&mut own, [1.0, water, water * water, sharp * sharp], legendre[0]);
        }
        let [_, uplift_with_water, water, sharp_water] = own.map(|sum| sum / own[0]);
        Self {
            table: table.into_iter().map(|node| node.map(|sum| sum / own[0])).collect(),
            at_one_place: AtOnePlace { uplift_with_water, water, sharp_water },
        }
    }

    /// The rate of a site at `a` with each of the table's four quantities at `b`.
    pub fn between(&self, a: Vector3<f64>, b: Vector3<f64>) -> [f64; 4] {
        let position = (arc_between_km(a, b) / (PI * MEAN_RADIUS_KM)).sqrt() * NODES as f64;
        let (near, far) = (self.table[position as usize], self.table[position as usize + 1]);
        std::array::from_fn(|i| near[i] + position.fract() * (far[i] - near[i]))
    }
}
