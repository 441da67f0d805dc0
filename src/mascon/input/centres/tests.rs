//! Simulated centres, whose own and shared noise have known sizes.

use super::*;
use crate::gravity::corrections::default_c30_from;
use crate::linalg::random;
use crate::mascon::input::noise::noise_of;

const MAX_DEGREE: usize = 45;
const SHARED_SIGMA: f64 = 2.0;
const UNIT: f64 = 1e-12;

fn span(month: usize) -> Span {
    Span::new(30.4 * month as f64, 30.4 * month as f64 + 30.0)
}

fn draws(purpose: &str, centre: usize, month: usize) -> Vec<f64> {
    random::normals(&mut random::stream(1, purpose, centre as u64, month as u64), (MAX_DEGREE + 1).pow(2))
}

/// A trend and an annual cycle in every coefficient.
fn truth(month: usize) -> f64 {
    let years = span(month).mid() / 365.25;
    50.0 * (years + (std::f64::consts::TAU * years).sin())
}

/// Each centre has a static field of its own, and states sigmas that say nothing of its noise.
fn field(centre: usize, month: usize, own_sigma: f64) -> Field {
    let mut field = Field::zeros(2, MAX_DEGREE, Some(span(month)));
    let (own, shared, fixed) =
        (draws("own", centre, month), draws("shared", 0, month), draws("static", centre, 0));
    for index in 4..own.len() {
        let noise = own_sigma * own[index] + SHARED_SIGMA * shared[index];
        field.coefficients[index] = UNIT * (truth(month) + 100.0 * fixed[index] + noise);
        field.sigmas[index] = UNIT * 10.0 / (1.0 + 5.0 * centre as f64);
    }
    field
}

fn centres(series: Vec<Vec<Field>>) -> Result<Centres> {
    let names: Vec<String> = ["A", "B", "C"][..series.len()].iter().map(|&name| name.into()).collect();
    let none = Corrections { degree1: None, low_degrees: None, c30_from: default_c30_from(), rebound: None };
    Ok(Centres { corrections: vec![none; names.len()], epochs: pairing::pair(series, &names)?, names })
}

fn series(centre: usize, months: impl Iterator<Item = usize>, own_sigma: f64) -> Vec<Field> {
    months.map(|month| field(centre, month, own_sigma)).collect()
}

fn assert_weights(found: &[f64], own_sigmas: &[f64]) {
    let total: f64 = own_sigmas.iter().map(|sigma| sigma.powi(-2)).sum();
    for (weight, sigma) in found.iter().zip(own_sigmas) {
        assert!((weight - sigma.powi(-2) / total).abs() < 0.08, "{found:?} for {own_sigmas:?}");
    }
}

#[test]
fn weights_follow_the_own_noise_and_sigmas_cover_the_shared_noise_too() {
    const MONTHS: usize = 48;
    // B has a bad month, and A, the best centre, lacks the last year.
    let own_sigmas = |month: usize| {
        [if month < 36 { 2.0 } else { f64::INFINITY }, if month == 7 { 20.0 } else { 3.0 }, 4.0]
    };
    let of_centre = |centre: usize| {
        let months = (0..MONTHS).map(|month| (month, own_sigmas(month)[centre]));
        months
            .filter(|(_, sigma)| sigma.is_finite())
            .map(|(month, sigma)| field(centre, month, sigma))
            .collect()
    };
    let (combined, weights) =
        centres((0..3).map(of_centre).collect()).unwrap().combine(Baseline::WholeSpan).unwrap();
    let noise = noise_of(&combined);
    let mean_truth = (0..MONTHS).map(truth).sum::<f64>() / MONTHS as f64;
    for (month, field) in combined.fields.iter().enumerate() {
        assert_weights(&weights[month], &own_sigmas(month));
        let errors = field.coefficients[4..].iter().map(|value| value / UNIT - (truth(month) - mean_truth));
        let error = (errors.map(|error| error * error).sum::<f64>() / noise.links.len() as f64).sqrt();
        let least = (SHARED_SIGMA.powi(2)
            + own_sigmas(month).iter().map(|sigma| sigma.powi(-2)).sum::<f64>().recip())
        .sqrt();
        assert!(
            (error / least - 1.0).abs() < 0.07,
            "month {month}: {error} where {least} is the least possible"
        );
        let stated = noise.sigmas[month][1000] / UNIT;
        assert!(
            (stated / error - 1.0).abs() < 0.15,
            "month {month}: a sigma of {stated} for an error of {error}"
        );
    }
}

#[test]
fn two_centres_are_told_apart() {
    let both = centres(vec![series(0, 0..36, 4.0), series(1, 0..36, 2.0)]).unwrap();
    let (_, weights) = both.combine(Baseline::WholeSpan).unwrap();
    let mean = |centre: usize| weights.iter().map(|epoch| epoch[centre]).sum::<f64>() / 36.0;
    assert_weights(&[mean(0), mean(1)], &[4.0, 2.0]);
}

#[test]
fn a_centre_given_twice_is_no_more_certain_than_once() {
    let sigmas = |copies: usize| {
        let (combined, _) =
            centres(vec![series(0, 0..16, 3.0); copies]).unwrap().combine(Baseline::WholeSpan).unwrap();
        noise_of(&combined).sigmas.concat()
    };
    assert!(sigmas(2).iter().zip(sigmas(1)).all(|(twice, once)| (twice / once - 1.0).abs() < 0.1));
}

fn dated(days: &[(f64, f64)]) -> Vec<Field> {
    days.iter().map(|&(start, end)| Field::zeros(2, 2, Some(Span::new(start, end)))).collect()
}

#[test]
fn epochs_are_paired_one_to_one() {
    // The second and third of A overlap, and both overlap B's second by more than half.
    let first = dated(&[(3.0, 31.0), (31.0, 61.0), (42.0, 72.0), (120.0, 150.0)]);
    let second = dated(&[(0.0, 31.0), (31.0, 60.0), (90.0, 121.0)]);
    let paired = centres(vec![first, second]).unwrap().epochs;
    let found: Vec<(f64, Vec<usize>)> = paired
        .iter()
        .map(|epoch| (epoch.span.start, epoch.versions.iter().map(|version| version.centre).collect()))
        .collect();
    assert_eq!(
        found,
        [(3.0, vec![0, 1]), (31.0, vec![0, 1]), (42.0, vec![0]), (90.0, vec![1]), (120.0, vec![0])]
    );
}

#[test]
fn a_centre_that_does_not_fit_the_others_is_named() {
    let steps = |steps: std::ops::Range<u32>, days: f64| {
        dated(&steps.map(|step| (f64::from(step) * days, f64::from(step + 1) * days)).collect::<Vec<_>>())
    };
    let refusal = |other| {
        let combined =
            centres(vec![steps(0..24, 30.0), other]).and_then(|both| both.combine(Baseline::WholeSpan));
        combined.unwrap_err().message
    };
    assert!(
        refusal(steps(22..40, 30.0))
            .contains("the centre B barely overlaps A: they share 2 of its 18 epochs")
    );
    assert!(refusal(steps(0..20, 10.0)).contains("the centre B has epochs of 10 days"));
}
