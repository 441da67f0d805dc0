//! `solve` on values, with simulated weather and observations.

use super::config::{Config, Method, Step};
use super::domain::Domain;
use super::ensemble::forcing::{Forcing, ForcingDays, Weather, WeatherRecord};
use super::ensemble::forecast::Column;
use super::ensemble::schedule::Days;
use super::observations::scored_period::ScoredPeriod;
use super::observations::storage::{Epoch, Storage};
use super::problem::Problem;
use super::solve::solve;
use super::w3::{Constants, ParameterSet, Parameters};
use crate::cluster::Cluster;
use crate::earth::time::Span;
use crate::error::Result;
use crate::gravity::corrections::Baseline;
use crate::run::Monitor;

const SIGMA: f64 = 1.0;

/// So light that no member is clipped at field capacity, which the Kalman formula leaves out.
struct SteadyRain;

impl WeatherRecord for SteadyRain {
    fn read(&self, days: &Days, places: &[(f64, f64)]) -> Result<Weather> {
        let [precipitation, tmin, tmax] =
            [1.0, 15.0, 25.0].map(|value| vec![value; days.clone().count() * places.len()]);
        Ok(Weather { precipitation, tmin, tmax, ..Weather::default() })
    }
}

/// One January at a site, whose mean storage is observed.
fn january(method: Method, observed: f64, cluster: &Cluster) -> Problem {
    let mut config = Config::default();
    (config.analysis.method, config.output.step) = (method, Step::Monthly);
    config.observations.storage.baseline = Baseline::None;
    let domain = Domain::site(-30.0, None);
    let forcing = Forcing::new(ForcingDays::new(0..31, 0, 0), &domain.places, SteadyRain, cluster);
    let epoch = Epoch { span: Span::new(0.0, 31.0), values: vec![observed], sigmas: vec![SIGMA] };
    let constants = Constants::new(Parameters::of(ParameterSet::V05));
    Problem {
        columns: vec![Column { constants, place: domain.places[0], rain: None, fit: None }],
        storage: Some(Storage::new(&[epoch], &config, &domain.places, &domain.areas, forcing.own.clone())),
        soil_moisture: None,
        withheld: Vec::new(),
        scored_period: ScoredPeriod::whole(Span::new(0.0, 31.0)),
        calibration: None,
        truth: None,
        ensemble: config.ensemble,
        model_errors: config.model_errors(),
        analysis: config.analysis,
        output: config.output,
        domain,
        forcing,
    }
}

/// The mean and the spread of that January's storage.
fn storage(method: Method, observed: f64, ranks: usize) -> [f64; 2] {
    let scratch = tempfile::tempdir().unwrap();
    let found = Cluster::with_ranks(ranks, |cluster| {
        let monitor = Monitor::unattended(cluster, scratch.path());
        let solution = solve(&january(method, observed, cluster), cluster, &monitor).unwrap();
        cluster.is_root().then(|| solution.rows.store.read(0, |record| [record[0], record[1]]).unwrap())
    });
    found[0].unwrap()
}

#[test]
fn the_smoother_moves_an_observed_monthly_mean_by_the_scalar_kalman_gain() {
    let [prior, spread] = storage(Method::None, 0.0, 1);
    let gain = spread.powi(2) / (spread.powi(2) + SIGMA.powi(2));
    assert!((0.2..0.9).contains(&gain), "{gain}");
    for ranks in [1, 3] {
        let [mean, posterior_spread] = storage(Method::Enks, prior + 1.0, ranks);
        assert!((mean - (prior + gain)).abs() < 1e-9, "{mean} from {prior} with a gain of {gain}");
        // The spread has the sampling error of 100 perturbed observations.
        assert!((posterior_spread / (spread * (1.0 - gain).sqrt()) - 1.0).abs() < 0.2, "{posterior_spread}");
    }
}
