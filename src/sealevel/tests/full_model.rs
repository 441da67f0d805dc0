//! The whole model, with its own errors, known histories, GNSS rates and the average over rate levels, against one
//! dense covariance of everything that is observed.

use faer::Side;
use faer::prelude::*;

use super::{assert_close, awkward_network, contrasts, fast_covariance, fixed, search, solved};
use crate::linalg::random;
use crate::sealevel::kalman::mixture::probabilities;
use crate::sealevel::kalman::pass::FilterPass;
use crate::sealevel::model::known::{History, Known};
use crate::sealevel::model::model_errors::OceanMean;
use crate::sealevel::model::network::{Network, Uplift};
use crate::sealevel::model::noise::{Levels, Term};
use crate::sealevel::smoothing::global_mean::derivative_weights;
use crate::sealevel::smoothing::rate_levels::levels_around;
use crate::sealevel::smoothing::smoother::Uncertain;

const STEPS: usize = 34;
const GAUGES: usize = 6;
const WITH_GNSS: [usize; 3] = [0, 3, 5];

fn informed_network() -> Network {
    let mut network = Network { uniform_source: Some(0), ..awkward_network() };
    let mut stream = random::stream(0, "known", 0, 0);
    for (index, gauge) in network.gauges.iter_mut().enumerate() {
        gauge.other_melt = random::normals(&mut stream, 2);
        let (rate, elastic) =
            (0.5 * random::normal(&mut stream) - gauge.gia_rates[0], vec![0.0, gauge.lat / 50.0]);
        gauge.uplift =
            WITH_GNSS.contains(&index).then_some(Uplift { rate, sigma: 0.4, steps: 20..30, elastic });
    }
    let mut history = |source, steps: Vec<usize>, rate: f64| History {
        name: String::new(),
        source,
        heights: steps.iter().map(|&step| 50.0 + rate * step as f64 + random::normal(&mut stream)).collect(),
        steps,
    };
    let histories =
        vec![history(Some(1), vec![18, 19, 20, 21, 22, 25], 0.4), history(None, (26..34).collect(), 1.6)];
    let covariance = Mat::from_fn(14, 14, |i, j| 0.3 * 0.7f64.powi(i.abs_diff(j) as i32));
    Network { known: Known { histories, covariance }, ..network }
}

/// One of the quantities of which every observation and every result is a sum.
#[derive(Clone, Copy)]
enum Quantity {
    /// By step and source.
    SlowRate(usize, usize),
    /// By step: the second source's rate that is new each year, and the yearly change of the regional sea's mean.
    Scatter(usize),
    OceanMean(usize),
    /// By gauge: the land's part of the lasting rate, and the sea's.
    Land(usize),
    Sea(usize),
    /// All else in one annual mean.
    Rest(usize),
}
use Quantity::{Land, Rest, Scatter, Sea, SlowRate};

/// The covariance between two gauges of the errors of the rebound models and the fingerprints, at their default sizes.
fn model_error(network: &Network, a: usize, b: usize) -> f64 {
    let gauges = &network.gauges;
    let rebound = |at: usize| {
        let weight = |other: usize| (-gauges[at].distance_km(&gauges[other]) / 500.0).exp();
        let square = |other: usize| gauges[other].gia_rates.iter().map(|rate| rate * rate / 3.0).sum::<f64>();
        let (sum, total) =
            (0..GAUGES).fold((0.0, 0.0), |(s, t), i| (s + weight(i) * square(i), t + weight(i)));
        0.25 * (sum / total).sqrt()
    };
    let fingerprint = |at: usize| 0.15 * (1.0 - gauges[at].fingerprints[1]).abs();
    (rebound(a) * rebound(b) + fingerprint(a) * fingerprint(b))
        * (-gauges[a].distance_km(&gauges[b]) / 1500.0).exp()
}

#[test]
fn the_whole_model_equals_a_dense_solve() {
    let (network, levels) = (informed_network(), Levels::typical());
    let estimate = solved(&network, fixed(levels)).1.estimate;
    let fit = estimate.smoothed.gnss.clone().unwrap();
    assert_eq!(fit.used, WITH_GNSS);
    let pass = FilterPass::new(network, search().structure, levels).unwrap();
    let (network, list, gauges) = (&pass.network, &pass.filter.observations.list, &pass.network.gauges);
    let scatter = network.known.scatter(1);
    assert!(scatter > 0.1);

    let mut all: Vec<Quantity> = Vec::new();
    (0..STEPS).for_each(|k| all.extend([SlowRate(k, 0), SlowRate(k, 1), Scatter(k), Quantity::OceanMean(k)]));
    all.extend((0..GAUGES).flat_map(|gauge| [Land(gauge), Sea(gauge)]).chain((0..list.len()).map(Rest)));
    let (ocean, responses) = (OceanMean::new(network, 1500.0), pass.filter.space.impulse_responses(300));
    let near = |a: usize, b: usize| (-gauges[a].distance_km(&gauges[b]) / 1500.0).exp();
    let (walk, regional) = (levels.variance(Term::Height), levels.variance(Term::RegionalRate));
    let of_melt = Mat::from_fn(STEPS, STEPS, |a, b| {
        (0..a).flat_map(|j| (0..b).map(move |k| 1.0 + 0.01 * j.min(k) as f64)).sum::<f64>()
    });
    let unchanging = Mat::from_fn(all.len(), all.len(), |i, j| match (all[i], all[j]) {
        (Scatter(a), Scatter(b)) => f64::from(a == b) * scatter,
        (Quantity::OceanMean(a), Quantity::OceanMean(b)) => f64::from(a == b) * walk * ocean.variance,
        (Quantity::OceanMean(step), Rest(at)) | (Rest(at), Quantity::OceanMean(step)) => {
            f64::from(step < list[at].step) * walk * ocean.with_gauges[list[at].gauge]
        }
        (Land(a), Land(b)) => {
            let own = f64::from(a == b) * pass.shapes.land_motion_variance(&levels, a);
            own + model_error(network, a, b) + (1.0 - fit.sea_share) * regional * near(a, b)
        }
        (Sea(a), Sea(b)) => fit.sea_share * regional * near(a, b),
        (Rest(a), Rest(b)) => {
            let (a, b) = (list[a], list[b]);
            let steps = walk * near(a.gauge, b.gauge)
                + f64::from(a.gauge == b.gauge) * levels.variance(Term::LocalHeight);
            let melt = crate::linalg::dense::dot(&gauges[a.gauge].other_melt, &gauges[b.gauge].other_melt);
            steps * a.step.min(b.step) as f64
                + melt * of_melt[(a.step, b.step)]
                + fast_covariance(&pass, &responses, a, b)
        }
        _ => 0.0,
    });
    // The weight of a quantity in a source's rate, and in which year.
    let in_rate = |quantity: Quantity, source: usize| match quantity {
        SlowRate(step, own) => (f64::from(own == source), step),
        Scatter(step) => (f64::from(source == 1), step),
        Quantity::OceanMean(step) => (f64::from(source == 0), step),
        _ => (0.0, 0),
    };
    let contribution = |quantity, source, step: usize| {
        let (weight, year) = in_rate(quantity, source);
        weight * f64::from(year < step)
    };

    // Annual means, known heights and GNSS rates, one after another.
    let known: Vec<(&History, usize)> = network
        .known
        .histories
        .iter()
        .flat_map(|own| (0..own.steps.len()).map(move |at| (own, at)))
        .collect();
    let (first_known, first_site) = (list.len(), list.len() + known.len());
    let count = first_site + WITH_GNSS.len();
    let design = Mat::from_fn(count, all.len(), |row, column| {
        let quantity = all[column];
        if let Some(at) = list.get(row) {
            return match quantity {
                Land(gauge) | Sea(gauge) => f64::from(gauge == at.gauge) * at.step as f64,
                Rest(other) => f64::from(other == row),
                Quantity::OceanMean(_) => 0.0,
                _ => (0..2)
                    .map(|s| gauges[at.gauge].fingerprints[s] * contribution(quantity, s, at.step))
                    .sum(),
            };
        }
        if let Some((history, at)) = known.get(row - first_known) {
            let sources = (0..2).filter(|&source| history.source.is_none_or(|own| own == source));
            return sources.map(|source| contribution(quantity, source, history.steps[*at])).sum();
        }
        let gauge = WITH_GNSS[row - first_site];
        let elastic =
            gauges[gauge].lat / 50.0 * (contribution(quantity, 1, 30) - contribution(quantity, 1, 20)) / 10.0;
        elastic - f64::from(matches!(quantity, Land(own) if own == gauge))
    });
    let data = Mat::from_fn(count, 6, |row, pair| {
        if let Some(at) = list.get(row) {
            let gauge = &gauges[at.gauge];
            gauge.heights[at.step]
                - 7000.0
                - gauge.gia_rates[pair / 2] * at.step as f64
                - gauge.ocean_heights[pair % 2][at.step]
        } else if let Some((history, at)) = known.get(row - first_known) {
            history.heights[*at]
        } else {
            let gauge = &gauges[WITH_GNSS[row - first_site]];
            gauge.uplift.as_ref().unwrap().rate + (gauge.gia_rates[pair / 2] + 0.3) / 0.93
        }
    });
    let mut errors = Mat::<f64>::zeros(count, count);
    errors.get_mut(first_known..first_site, first_known..first_site).copy_from(&network.known.covariance);
    for (i, j) in (0..3).flat_map(|i| (0..3).map(move |j| (i, j))) {
        let angle = gauges[WITH_GNSS[i]].distance_km(&gauges[WITH_GNSS[j]]) / 6371.0;
        let own = f64::from(i == j) * (0.16 + fit.scatter_mm_per_year.powi(2));
        errors[(first_site + i, first_site + j)] = 0.09 + 0.09 * angle.cos() + own;
    }
    // Gauges and histories count by their differences from their first values, and the rates as they are.
    let mut pairs: Vec<(usize, usize)> = contrasts(&pass);
    let later = known.iter().zip(first_known..).filter(|((_, at), _)| *at > 0);
    pairs.extend(
        later.map(|((_, at), row)| (row, row - at)).chain((first_site..count).map(|row| (row, count))),
    );
    let free = Mat::from_fn(pairs.len(), count, |i, row| {
        f64::from(row == pairs[i].0) - f64::from(row == pairs[i].1)
    });
    let (design, data, errors) = (&free * design, &free * data, &free * errors * free.transpose());

    // The results: rates, the global mean, the sources' trends over the whole run, and the lasting rates.
    let slopes = derivative_weights(STEPS, std::slice::from_ref(&(0..STEPS)), 1);
    let results = Mat::from_fn(all.len(), 3 * STEPS + 2 + GAUGES, |row, at| match (all[row], at) {
        (quantity, ..68) => {
            contribution(quantity, at % 2, at / 2 + 1) - contribution(quantity, at % 2, at / 2)
        }
        (quantity, ..102) => contribution(quantity, 0, at - 68) + contribution(quantity, 1, at - 68),
        (quantity, ..104) => (0..STEPS).map(|k| slopes[(k, 0)] * contribution(quantity, at - 102, k)).sum(),
        (quantity, _) => f64::from(matches!(quantity, Land(gauge) | Sea(gauge) if gauge == at - 104)),
    });
    let (mut likelihoods, mut members) = (Vec::new(), Vec::new());
    for (level, log_prior) in levels_around(levels[Term::Rate]) {
        let prior = Mat::from_fn(all.len(), all.len(), |i, j| match (all[i], all[j]) {
            (SlowRate(a, s), SlowRate(b, t)) => f64::from(s == t) * (1.0 + level * level * a.min(b) as f64),
            _ => unchanging[(i, j)],
        });
        let seen = &design * &prior;
        let cholesky = (&seen * design.transpose() + &errors).llt(Side::Lower).unwrap();
        let (weighted, cross) = (cholesky.solve(&data), seen * &results);
        let covariance = results.transpose() * prior * &results - cross.transpose() * cholesky.solve(&cross);
        let means = weighted.transpose() * cross;
        let normaliser: f64 =
            (0..pairs.len()).map(|i| (cholesky.L()[(i, i)].powi(2) * std::f64::consts::TAU).ln()).sum();
        for pair in 0..6 {
            likelihoods
                .push(log_prior - 0.5 * (normaliser + data.col(pair).transpose() * weighted.col(pair)));
            members.push(Vec::from_iter(
                (0..results.ncols()).map(|at| (means[(pair, at)], covariance[(at, at)])),
            ));
        }
    }
    let (weights, mean_likelihood) = probabilities(&likelihoods);
    let mixed = |at: usize| {
        let moment =
            |of: fn((f64, f64)) -> f64| members.iter().zip(&weights).map(|(m, w)| w * of(m[at])).sum::<f64>();
        let mean = moment(|(mean, _)| mean);
        (mean, (moment(|(mean, variance)| mean * mean + variance) - mean * mean).max(0.0).sqrt())
    };
    let (summary, smoothed) = (&estimate.summary, &estimate.smoothed);
    let check = |what: &str, found: &Uncertain, places: std::ops::Range<usize>| {
        let (means, sigmas): (Vec<f64>, Vec<f64>) = places.clone().map(mixed).unzip();
        assert_close(what, &found.mean[..places.len()], &means);
        assert_close(what, &found.sigma[..places.len()], &sigmas);
    };
    check("rate", &summary.rates, 0..68);
    check("gmsl", &summary.gmsl, 68..102);
    check("source trend", &estimate.source_trends, 102..104);
    check("lasting rate", &smoothed.land_motion, 104..110);
    assert_close("likelihood", &[summary.log_likelihood], &[mean_likelihood + 11f64.ln()]);
    let by_level: Vec<f64> = weights.chunks(6).map(|pairs| pairs.iter().sum()).collect();
    assert_close("levels", &Vec::from_iter(smoothed.rate_levels.iter().map(|level| level.1)), &by_level);
}

#[test]
fn a_wild_gnss_rate_is_left_out() {
    let mut network = super::network(30, 40, 9);
    for gauge in &mut network.gauges {
        let rate = -(gauge.gia_rates[0] + 0.3) / 0.93 + if gauge.id == 4 { 25.0 } else { 0.0 };
        gauge.uplift = Some(Uplift { rate, sigma: 0.5, steps: 20..40, elastic: vec![0.0; 2] });
    }
    let used = solved(&network, fixed(Levels::typical())).1.estimate.smoothed.gnss.unwrap().used;
    assert!(used.len() == 29 && !used.contains(&4), "{used:?}");
}

#[test]
fn the_mean_over_the_ocean_is_near_its_closed_form() {
    // Over a whole sphere the mean of exp(−d / L) is about (L / a)² / 2; the ocean is 71 % of it, in a few basins.
    let mean = OceanMean::new(&awkward_network(), 1500.0);
    let sphere = 0.5 / (1.0 + (6371.0f64 / 1500.0).powi(2));
    assert!((sphere..sphere / 0.71).contains(&mean.variance), "{}", mean.variance);
    assert!(mean.with_gauges.iter().all(|value| (0.0..sphere / 0.7).contains(value)));
}
