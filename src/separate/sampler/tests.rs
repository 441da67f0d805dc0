//! The filter and the chains against dense algebra and against draws from the prior.

use faer::{Mat, Par};
use rand::RngExt;

use super::greedy;
use super::kalman::Filter;
use super::lane::{packs, set_lane};
use super::model::{OFFSET_SIGMA_MM, SMALL_EPOCHS as EPOCHS, small_model};
use super::record::Layout;
use super::series::{Series, path_packs};
use super::square::{Square, packed};
use super::wishart::InverseWishart;
use super::*;
use crate::cluster::Cluster;
use crate::linalg::dense;
use crate::linalg::lanes::Pack;
use crate::linalg::random::{Stream, normal, normals, stream};
use crate::linalg::statistics::mean;
use crate::separate::posterior::variance;

/// Arbitrary data, with the fourth month missing.
fn some_cell(model: &Model, stream: &mut Stream) -> Cell {
    let loading = |at: usize| match at % model.factors == model.rebound() {
        true => 2.0 * model.years[at / model.factors],
        false => 1.0 + 2.0 * normal(stream),
    };
    Cell {
        loadings: (0..model.epochs() * model.factors).map(loading).collect(),
        sharp_loadings: None,
        residuals: normals(stream, model.epochs()),
        sigmas: (0..model.epochs())
            .map(|t| if t == 3 { f64::INFINITY } else { 0.5 + 0.1 * (t % 9) as f64 })
            .collect(),
        gnss_rate: 0.7,
        gnss_sigma: 0.9,
    }
}

fn inverse_and_log_determinant(mut matrix: Mat<f64>) -> (Mat<f64>, f64) {
    dense::cholesky(matrix.as_mut(), Par::Seq).unwrap();
    let logarithm = (0..matrix.nrows()).map(|i| 2.0 * matrix[(i, i)].ln()).sum();
    (dense::cholesky_inverse(matrix.as_ref(), Par::Seq), logarithm)
}

/// One cell written as a regression on its whole path, offset and GNSS error.
struct Regression {
    prior: Mat<f64>,
    design: Mat<f64>,
    observed: Mat<f64>,
    noise: Mat<f64>,
}

impl Regression {
    fn new(model: &Model, cell: &Cell, q: &Square, constraint: Constraint) -> Self {
        let gnss = constraint == Constraint::Joint;
        let (k, walk) = (model.factors, (EPOCHS + 1) * model.factors);
        let prior = Mat::from_fn(walk + 2, walk + 2, |a, b| {
            let steps = if a.max(b) < walk { (a / k).min(b / k) as f64 } else { 0.0 };
            let same = if a.max(b) < walk { a % k == b % k } else { a == b };
            f64::from(u8::from(same)) + steps * q[(a % k, b % k)]
        });
        let grace = (0..EPOCHS).filter(|&t| cell.sigmas[t].is_finite()).map(|t| (t, false));
        let rows: Vec<_> = grace.chain((0..EPOCHS).filter(|_| gnss).map(|t| (t, true))).collect();
        let design = Mat::from_fn(rows.len(), walk + 2, |row, a| match rows[row] {
            (t, is_gnss) if a < walk && a / k == t + 1 && (!is_gnss || a % k == k - 1) => {
                cell.loadings[a - k]
            }
            (_, false) if a == walk && model.offset => OFFSET_SIGMA_MM,
            (t, true) if a == walk + 1 => cell.gnss_sigma * model.years[t],
            _ => 0.0,
        });
        let observation = |row: usize| match rows[row] {
            (t, false) => (cell.residuals[t], cell.sigmas[t]),
            (t, true) => (cell.gnss_rate * model.years[t], model.gnss_monthly_sigma),
        };
        let noise =
            Mat::from_fn(rows.len(), rows.len(), |a, b| if a == b { observation(a).1.powi(2) } else { 0.0 });
        Self { prior, design, observed: Mat::from_fn(rows.len(), 1, |row, _| observation(row).0), noise }
    }

    /// The posterior's mean and covariance, and the log-likelihood.
    fn solve(&self) -> (Mat<f64>, Mat<f64>, f64) {
        let (prior, prior_logarithm) = inverse_and_log_determinant(self.prior.clone());
        let weights = inverse_and_log_determinant(self.noise.clone()).0;
        let weighted = self.design.transpose() * &weights;
        let (covariance, logarithm) = inverse_and_log_determinant(prior + &weighted * &self.design);
        let right_side = &weighted * &self.observed;
        let mean = &covariance * &right_side;
        let squares =
            (self.observed.transpose() * &weights * &self.observed - mean.transpose() * right_side)[(0, 0)];
        (mean, covariance, -0.5 * (squares + logarithm + prior_logarithm))
    }
}

/// Every shape with code of its own, and some without.
fn cases() -> impl Iterator<Item = (Model, Cell, Square, Series, Constraint)> {
    use Constraint::{Joint, None};
    let shapes = [
        (7, false, None),
        (7, true, None),
        (7, true, Joint),
        (7, false, Joint),
        (2, true, Joint),
        (12, true, Joint),
    ];
    shapes.into_iter().map(|(factors, offset, constraint)| {
        let (model, mut stream) =
            (Model { offset, ..small_model(factors) }, stream(1, "test", factors as u64, 0));
        let cell = some_cell(&model, &mut stream);
        let root =
            InverseWishart::new(factors, 20.0).draw_root(&Square::scaled_identity(factors, 3.0), &mut stream);
        let mut series = Series::new(&model, constraint);
        series.set_cell(5, &cell, &[0.0; EPOCHS], 1.0);
        (model, cell, root, series, constraint)
    })
}

/// A draw is linear in its normals, so zeros give the mean and unit vectors a root of the covariance.
#[test]
fn draws_have_the_exact_smoothers_mean_and_covariance() {
    for (model, cell, root, series, constraint) in cases() {
        let (mean, covariance, _) = Regression::new(&model, &cell, &root.squared(), constraint).solve();
        let mut filter = Filter::new(&series);
        root.to_lane(&mut filter.root, 5);
        let (walk, normals) = (path_packs(&model) - 1, filter.noise.len());
        let mut draw = |unit: usize| {
            let mut path = packs(walk + 1);
            filter
                .noise
                .iter_mut()
                .enumerate()
                .for_each(|(i, pack)| pack.0[5] = f64::from(u8::from(i == unit)));
            filter.draw_path(&series, &mut path);
            path.iter().map(|pack| pack.0[5]).collect::<Vec<_>>()
        };
        let centre = draw(usize::MAX);
        let columns: Vec<_> = (0..normals).map(draw).collect();
        assert!((centre[walk] - mean[(walk, 0)] * OFFSET_SIGMA_MM).abs() < 1e-5);
        for a in 0..walk {
            assert!((centre[a] - mean[(a, 0)]).abs() < 1e-6, "{:?}", series.shape);
            for b in 0..=a {
                let found: f64 =
                    columns.iter().map(|draw| (draw[a] - centre[a]) * (draw[b] - centre[b])).sum();
                assert!((found - covariance[(a, b)]).abs() < 1e-6, "{:?}", series.shape);
            }
        }
    }
}

#[test]
fn the_likelihood_and_its_gradient_are_those_of_the_dense_model() {
    for (model, cell, root, series, constraint) in cases() {
        let (q, last) = (root.squared(), model.rebound());
        let dense = |q: &Square| Regression::new(&model, &cell, q, constraint).solve().2;
        let (mut filter, mut score) = (Filter::new(&series), packs(series.shape.triangle()));
        q.to_lane(&mut filter.covariance, 5);
        filter.score(&series, &mut score);
        assert!((filter.log_likelihood()[5] - dense(&q)).abs() < 1e-6);
        for (i, j) in [(0, 0), (1, 0), (last, 0), (last, last)] {
            let moved = |step: f64| {
                let mut moved = q.clone();
                moved[(i, j)] += step;
                moved[(j, i)] += step;
                dense(&moved)
            };
            assert!((score[packed(i, j)].0[5] - (moved(1e-5) - moved(-1e-5)) / 2e-5).abs() < 1e-4);
        }
    }
}

fn sampler(model: Model, cells: Vec<Cell>, constraint: Constraint, update: CovarianceUpdate) -> Sampler {
    let settings = Sampling {
        constraint,
        covariance_update: update,
        trajectory_every: 4,
        chains: 1,
        burn_in: 60,
        seed: 5,
        stored_draws: 16,
        ..Sampling::default()
    };
    Sampler::new(model, cells, settings)
}

fn run(sampler: &Sampler, iterations: usize) -> Vec<f64> {
    let mut records = sampler.start(0..sampler.units());
    sampler.advance(&Cluster::solo(), &mut records, 0..iterations);
    records
}

/// A cell drawn from the model, and its true rebound rate, groundwater rate, and first and last variance.
///
/// GNSS says that the rebound is straight but for the monthly term, so a truth is kept with the
/// likelihood of that.
fn cell_from_the_prior(model: &Model, constraint: Constraint, stream: &mut Stream) -> (Cell, [f64; 4]) {
    let k = model.factors;
    loop {
        let scale = Square::scaled_identity(k, model.innovation_scale);
        let root = InverseWishart::new(k, model.degrees_of_freedom).draw_root(&scale, stream);
        let mut path = normals(stream, k);
        for t in 0..EPOCHS {
            let noise = normals(stream, k);
            for i in 0..k {
                path.push(path[t * k + i] + (0..k).map(|j| root[(i, j)] * noise[j]).sum::<f64>());
            }
        }
        let mut cell = some_cell(model, stream);
        let loadings = cell.loadings.clone();
        let signal = |t: usize, i: usize| loadings[t * k + i] * path[(t + 1) * k + i];
        let rate = model.trend(|t| signal(t, k - 1));
        let bend: f64 = (0..EPOCHS).map(|t| (signal(t, k - 1) - rate * model.years[t]).powi(2)).sum();
        let monthly = model.gnss_monthly_sigma.powi(2);
        if constraint != Constraint::None && stream.random::<f64>() > (-0.5 * bend / monthly).exp() {
            continue;
        }
        cell.gnss_rate =
            rate + (cell.gnss_sigma.powi(2) + monthly / model.years_squared()).sqrt() * normal(stream);
        for t in (0..EPOCHS).filter(|&t| cell.sigmas[t].is_finite()) {
            cell.residuals[t] =
                30.0 + (0..k).map(|i| signal(t, i)).sum::<f64>() + cell.sigmas[t] * normal(stream);
        }
        let q = root.squared();
        return (cell, [rate, model.trend(|t| signal(t, 0)), q[(0, 0)], q[(k - 1, k - 1)]]);
    }
}

/// Simulation-based calibration (Talts et al. 2018): the largest chi-square, with 3 degrees of freedom, of
/// the truths' ranks among the draws. `distort` spoils the sampler after the truths are drawn.
fn calibration(constraint: Constraint, update: CovarianceUpdate, distort: fn(&mut Model)) -> f64 {
    let (mut model, count, kept) = (small_model(3), 1600, 15 * 16);
    let mut stream = stream(2, "test", 0, 0);
    let (cells, truths): (Vec<_>, Vec<_>) =
        (0..count).map(|_| cell_from_the_prior(&model, constraint, &mut stream)).unzip();
    distort(&mut model);
    let sampler = sampler(model, cells, constraint, update);
    let records = run(&sampler, 60 + kept);
    let fields = [draw::REBOUND_RATE, draw::GROUNDWATER_RATE, draw::INNOVATION, draw::INNOVATION + 2];
    let chi_square = |(which, field): (usize, usize)| {
        let mut quarters = [0.0; 4];
        for (record, truth) in records.chunks(sampler.layout.length()).zip(&truths) {
            quarters[sampler
                .layout
                .trace(record, field, kept)
                .filter(|&draw| draw < truth[which])
                .count()
                / 4] += 1.0;
        }
        quarters.iter().map(|found: &f64| (found - 400.0).powi(2) / 400.0).sum::<f64>()
    };
    fields.into_iter().enumerate().map(chi_square).fold(0.0, f64::max)
}

/// Exceeded once in 2,000 times.
const CHI_SQUARE_LIMIT: f64 = 17.7;

#[test]
fn true_values_rank_uniformly_among_the_draws() {
    for (constraint, update) in [
        (Constraint::Joint, CovarianceUpdate::Hamiltonian),
        (Constraint::Metropolis, CovarianceUpdate::Hamiltonian),
        (Constraint::None, CovarianceUpdate::Hamiltonian),
        (Constraint::Joint, CovarianceUpdate::Gibbs),
    ] {
        let found = calibration(constraint, update, |_| ());
        assert!(found < CHI_SQUARE_LIMIT, "{constraint:?}, {update:?}: {found}");
    }
}

#[test]
fn calibration_notices_one_degree_of_freedom_too_many() {
    let found =
        calibration(Constraint::Joint, CovarianceUpdate::Gibbs, |model| model.degrees_of_freedom += 1.0);
    assert!(found > CHI_SQUARE_LIMIT);
}

#[test]
fn every_chain_leaves_the_priors_mode_when_the_data_want_far_larger_steps() {
    let years = (0..100).map(|t| (f64::from(t) - 49.5) / 12.0).collect();
    let model = Model { years, innovation_scale: 1e-4, ..small_model(7) };
    let mut stream = stream(7, "test", 0, 0);
    let mut cell = some_cell(&model, &mut stream);
    cell.sigmas.fill(30.0);
    for t in 0..100 {
        cell.residuals[t] = 70.0 * (t as f64 / 8.0).sin() + 30.0 * normal(&mut stream);
        cell.loadings[7 * t] = 5.0;
    }
    let mut sampler = sampler(model, vec![cell], Constraint::Joint, CovarianceUpdate::Hamiltonian);
    (sampler.settings.chains, sampler.settings.burn_in) = (16, 300);
    for record in run(&sampler, 316).chunks(sampler.layout.length()) {
        assert!(sampler.layout.trace(record, draw::MISFIT, 16).all(|misfit| misfit < 2.0));
    }
}

/// The dense model gives each month's β given the data so far, the next month's factors and the offset.
#[test]
fn greedy_ranks_a_draw_by_the_two_densities_of_the_paper() {
    let (model, mut stream) = (small_model(3), stream(3, "test", 0, 0));
    let cell = some_cell(&model, &mut stream);
    let q = Square::from_fn(3, |i, j| if i == j { 0.3 } else { 0.1 });
    let (mut series, walk) = (Series::new(&model, Constraint::Greedy), 3 * (EPOCHS + 1));
    series.set_cell(0, &cell, &[0.0; EPOCHS], 1.0);
    let (values, mut path, mut covariance) = (normals(&mut stream, walk + 1), packs(walk + 1), packs(6));
    set_lane(&mut path, 0, &values);
    q.to_lane(&mut covariance, 0);
    let (mut moments, mut ranks) = ([[Pack::ZERO; 2]; EPOCHS], [f64::NEG_INFINITY; EPOCHS]);
    greedy::backward_moments(&series, &covariance, &path, &mut moments);
    let lane = (&model, &cell, 0);
    assert_eq!(greedy::keep_best(lane, &moments, &packs(walk + 1), &mut ranks, &mut path.clone()), 1.0);

    for (t, year) in model.years.iter().enumerate() {
        let mut so_far = cell.clone();
        so_far.sigmas[t + 1..].fill(f64::INFINITY);
        let (mean, posterior, _) = Regression::new(&model, &so_far, &q, Constraint::None).solve();
        let (beta, given) = (3 * t + 5, Vec::from_iter((3 * t + 6..walk.min(3 * t + 9)).chain([walk])));
        let value = |at: usize| if at == walk { values[at] / OFFSET_SIGMA_MM } else { values[at] };
        let among = Mat::from_fn(given.len(), given.len(), |a, b| posterior[(given[a], given[b])]);
        let cross = Mat::from_fn(1, given.len(), |_, a| posterior[(beta, given[a])]);
        let gain = &cross * inverse_and_log_determinant(among).0;
        let pull = |(a, &at): (usize, &usize)| gain[(0, a)] * (value(at) - mean[(at, 0)]);
        let centre = mean[(beta, 0)] + given.iter().enumerate().map(pull).sum::<f64>();
        let variance = posterior[(beta, beta)] - (gain * cross.transpose())[(0, 0)];
        let density = |gap: f64, variance: f64| (-0.5 * gap * gap / variance).exp() / variance.sqrt();
        let (x, u) = (cell.loadings[3 * t + 2], 0.8_f64.powi(2) + (0.9 * year).powi(2));
        let both =
            density(0.7 * year - x * centre, x * x * variance + u) * density(values[beta] - centre, variance);
        assert!((ranks[t] - both.ln()).abs() < 1e-4, "month {t}: {} against {}", ranks[t], both.ln());
    }
}

#[test]
fn greedy_gives_up_a_draw_only_for_one_of_higher_rank() {
    let model = small_model(3);
    let cell = some_cell(&model, &mut stream(3, "test", 0, 0));
    let sampler = sampler(model, vec![cell], Constraint::Greedy, CovarianceUpdate::Hamiltonian);
    let best = |iterations: usize| {
        let record = run(&sampler, iterations);
        let of = |t: usize| {
            (record[sampler.layout.best_ranks.start + t], record[sampler.layout.path.start + 3 * t + 5])
        };
        (0..EPOCHS).map(of).collect::<Vec<_>>()
    };
    let stages = [1, 2, 10, 2000].map(best);
    for (before, after) in stages.windows(2).flat_map(|pair| pair[0].iter().zip(&pair[1])) {
        assert!(before.0.is_finite() && (after == before || (after.0 > before.0 && after.1 != before.1)));
    }
    assert!(stages[0].iter().zip(&stages[3]).all(|(first, last)| last.0 > first.0));
}

#[test]
fn correlated_errors_give_the_posterior_of_the_dense_model() {
    let (model, mut stream) = (small_model(2), stream(4, "test", 0, 0));
    let mut cells = vec![some_cell(&model, &mut stream), some_cell(&model, &mut stream)];
    cells[1].sigmas.swap(3, 6);
    cells.iter_mut().flat_map(|cell| &mut cell.sigmas).for_each(|sigma| *sigma *= 3.0);
    let q = Square::scaled_identity(2, model.innovation_scale);
    let parts = [0, 1].map(|cell| Regression::new(&model, &cells[cell], &q, Constraint::None));
    let join = |part: fn(&Regression) -> &Mat<f64>| {
        let (rows, columns) = part(&parts[0]).shape();
        let entry = |a: usize, b: usize| part(&parts[a / rows])[(a % rows, b % columns)];
        Mat::from_fn(2 * rows, 2 * columns, |a, b| if a / rows == b / columns { entry(a, b) } else { 0.0 })
    };
    let mut both = Regression {
        prior: join(|part| &part.prior),
        design: join(|part| &part.design),
        observed: Mat::from_fn(16, 1, |a, _| parts[a / 8].observed[(a % 8, 0)]),
        noise: join(|part| &part.noise),
    };
    let unknowns = both.prior.nrows();
    let rate_weights = Mat::from_fn(1, unknowns, |_, a| match (a / 2).checked_sub(1) {
        Some(t) if t < EPOCHS && a % 2 == 1 => {
            model.years[t] * cells[0].loadings[a - 2] / model.years_squared()
        }
        _ => 0.0,
    });
    let rate = |regression: &Regression| {
        let (mean, covariance, _) = regression.solve();
        ((&rate_weights * mean)[(0, 0)], (&rate_weights * covariance * rate_weights.transpose())[(0, 0)])
    };
    let independent = rate(&both);
    let correlation = 0.9 * (-0.5 * (55.597_f64 / 200.0).powi(2)).exp();
    for t in [0, 1, 2, 4, 5, 7, 8] {
        let (a, b) = (t - usize::from(t > 3), 8 + t - usize::from(t > 6));
        both.noise[(b, a)] = correlation * cells[0].sigmas[t] * cells[1].sigmas[t];
    }
    let (expected_mean, expected_variance) = rate(&both);

    let mut sampler = sampler(model.clone(), cells, Constraint::None, CovarianceUpdate::Fixed);
    sampler.layout = Layout::new(&model, 8000);
    sampler.error_patterns = Some(ErrorPatterns::new(&[(45.0, 0.0), (45.5, 0.0)], 200.0, 0.9).unwrap());
    let draws: Vec<f64> =
        sampler.layout.trace(&run(&sampler, 128_060), draw::REBOUND_RATE, 128_000).collect();
    let gap = |(found_mean, found_variance): (f64, f64)| {
        ((found_mean - expected_mean).abs() / expected_variance.sqrt())
            .max((found_variance / expected_variance - 1.0).abs())
    };
    let found = (mean(&draws), variance(&draws));
    assert!(
        gap(found) < 0.07 && gap(independent) > 0.14,
        "{found:?} {independent:?} {expected_mean} {expected_variance}"
    );
}

/// Bears-R-Us/arkouda, report 3322: one seed gave other numbers on another count of nodes.
#[test]
fn neither_the_ranks_nor_the_pauses_change_a_bit() {
    for (constraint, correlated) in
        [(Constraint::Joint, true), (Constraint::Metropolis, false), (Constraint::Greedy, false)]
    {
        let (model, mut stream) = (small_model(7), stream(5, "test", 0, 0));
        let cells = (0..11).map(|_| some_cell(&model, &mut stream)).collect();
        let mut sampler = sampler(model, cells, constraint, CovarianceUpdate::Hamiltonian);
        sampler.settings.chains = 2;
        let centres: Vec<_> = (0..11).map(|cell| (45.0, f64::from(cell))).collect();
        sampler.error_patterns = correlated.then(|| ErrorPatterns::new(&centres, 200.0, 0.8).unwrap());
        let bits = |values: Vec<f64>| values.into_iter().map(f64::to_bits).collect::<Vec<_>>();
        let expected = bits(run(&sampler, 100));
        for ranks in [2, 5, 23] {
            let found = Cluster::with_ranks(ranks, |cluster| {
                let mut records = sampler.start(cluster.share(sampler.units()));
                for iterations in [0..37, 37..64, 64..100] {
                    sampler.advance(cluster, &mut records, iterations);
                }
                records
            });
            assert!(bits(found.concat()) == expected, "{constraint:?} on {ranks} ranks");
        }
    }
}

#[test]
fn thousands_of_epochs_with_gaps_and_an_empty_store_stay_finite() {
    let years = (0..3000).map(|t| (f64::from(t) - 1499.5) / 12.0).collect();
    let model = Model { years, innovation_scale: 1e-4, ..small_model(7) };
    let mut cell = some_cell(&model, &mut stream(6, "test", 0, 0));
    cell.sigmas[1000..1900].fill(f64::INFINITY);
    cell.loadings.iter_mut().step_by(7).for_each(|snow| *snow = 0.0);
    let sampler = sampler(model, vec![cell], Constraint::Joint, CovarianceUpdate::Hamiltonian);
    assert!(run(&sampler, 80).iter().all(|value| value.is_finite()));
}
