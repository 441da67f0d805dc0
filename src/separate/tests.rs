//! `solve` on values, without a config file or a result.

use nalgebra::{Matrix3, Vector3};

use super::config::{Config, ReboundSigma, Simulate};
use super::problem::{Problem, of_cell};
use super::rebound::local_water_per_uplift;
use super::sampler::{Constraint, CovarianceUpdate};
use super::solution::Solution;
use super::{input, simulate, solve};
use crate::cluster::Cluster;
use crate::run::Monitor;

/// Two simulated cells in which groundwater is the only store that is estimated.
fn problem(config: &Config) -> Problem {
    let settings = Simulate { rows: 1, columns: 2, months: 30, sites: 0, wells: 5, seed: 1 };
    let mut dataset = simulate::dataset(&settings);
    dataset.stores.retain(|store| store.name == "groundwater");
    input::assemble(config, dataset).unwrap()
}

fn config(iterations: usize) -> Config {
    let mut config = Config::default();
    let sampler = &mut config.sampler;
    (sampler.constraint, sampler.iterations, sampler.burn_in) = (Constraint::None, iterations, 0);
    config
}

fn solved(problem: &Problem, cluster: &Cluster) -> Solution {
    solve::solve(problem, cluster, &Monitor::unattended(cluster, &std::env::temp_dir())).unwrap()
}

/// The three unknowns are the factor on groundwater, the rebound's rate as water, and GRACE's datum.
#[test]
fn factors_that_do_not_drift_have_the_posterior_of_a_linear_regression() {
    let mut config = config(2000);
    (config.sampler.covariance_update, config.model.innovation_scale) = (CovarianceUpdate::Fixed, 1e-6);
    config.errors.storage_mm = Some(20.0);
    let problem = problem(&config);
    let solution = solved(&problem, &Cluster::solo());
    for (cell, prior) in problem.prior.iter().enumerate() {
        let weights =
            Vector3::new(0.3, local_water_per_uplift() * prior.sigma, 1e4).map(|sigma| sigma.powi(-2));
        let mut normals = Matrix3::from_diagonal(&weights);
        let mut right_side = normals * Vector3::new(1.0, prior.water, 0.0);
        let modelled: Vec<f64> = of_cell(&problem.stores[0].values, cell, 2).collect();
        for (t, observed) in of_cell(&problem.storage, cell, 2).enumerate().filter(|(_, mm)| mm.is_finite()) {
            let row = Vector3::new(modelled[t], problem.sampler.model.years[t], 1.0);
            normals += row * row.transpose() / 400.0;
            right_side += row * observed / 400.0;
        }
        let covariance = normals.try_inverse().unwrap();
        let (means, sigmas) = (covariance * right_side, covariance.diagonal().map(f64::sqrt));
        // The draws are independent, and 4,000 of them give a mean to 0.016 sigmas and a sigma to 1.1 %.
        let assert_posterior = |unknown: usize, mean: f64, sigma: f64| {
            assert!((mean - means[unknown]).abs() < 0.06 * sigmas[unknown], "{mean} against {means}");
            assert!((sigma / sigmas[unknown] - 1.0).abs() < 0.04, "{sigma} against {sigmas}");
        };
        for (found, modelled) in solution.series[cell].signals[0].iter().zip(modelled) {
            assert_posterior(0, found.mean / modelled, found.sigma / modelled);
        }
        assert_posterior(1, solution.rebound_rate.means[cell], solution.rebound_rate.sigmas[cell]);
    }
}

#[test]
fn under_the_sigma_from_gnss_a_grace_that_says_nothing_leaves_the_collocation() {
    let mut config = config(1000);
    (config.sampler.covariance_update, config.model.innovation_scale) = (CovarianceUpdate::Fixed, 1e-6);
    (config.sampler.constraint, config.rebound.sigma_from) = (Constraint::Joint, ReboundSigma::Gnss);
    (config.errors.storage_mm, config.gnss.monthly_sigma_mm, config.gnss.length_km) =
        (Some(1e5), 0.1, Some(200.0));
    let settings = Simulate { rows: 1, columns: 2, months: 12, sites: 3, wells: 0, seed: 1 };
    let problem = input::assemble(&config, simulate::dataset(&settings)).unwrap();
    let found = solved(&problem, &Cluster::solo()).uplift_rate;
    for (cell, gridded) in problem.survey.as_ref().unwrap().gridded.iter().enumerate() {
        let gap = found.means[cell] - problem.prior[cell].uplift - gridded.uplift;
        assert!(gap.abs() < 0.06 * gridded.uplift_sigma, "{gap} beside {gridded:?}");
        assert!((found.sigmas[cell] / gridded.uplift_sigma - 1.0).abs() < 0.04);
    }
}

#[test]
fn ranks_that_outnumber_the_cells_give_the_same_draws_and_scores() {
    let mut config = config(20);
    config.sampler.chains = 19;
    let problem = problem(&config);
    let whole = solved(&problem, &Cluster::solo());
    let parts = Cluster::with_ranks(3, |cluster| solved(&problem, cluster));
    assert!(parts.iter().flat_map(|part| &part.uplift_rate.draws).eq(&whole.uplift_rate.draws));
    let totals =
        |solution: &Solution| solution.series.iter().map(|cell| cell.total.clone()).collect::<Vec<_>>();
    assert_eq!(parts.iter().flat_map(totals).collect::<Vec<_>>(), totals(&whole));
    let rmsd = whole.wells.unwrap().rmsd.values;
    assert!(rmsd.len() == 5 && parts.into_iter().all(|part| part.wells.unwrap().rmsd.values == rmsd));
}
