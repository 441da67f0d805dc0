//! A simulated catchment whose parameters are known.

use std::sync::Arc;

use super::candidates;
use super::gauge::{Gauge, GaugedCell, SpinUp};
use super::misfit::Misfit;
use super::outcome::{Calibrated, Record};
use super::search::Search;
use super::space::Axis;
use crate::assimilate::config::{Calibration, Objective};
use crate::assimilate::ensemble::noise::Key;
use crate::assimilate::ensemble::schedule::span;
use crate::assimilate::observations::scores::{kge, nse};
use crate::assimilate::w3::{Adjustable, Day, Parameter, ParameterSet, Parameters};
use crate::cluster::Cluster;
use crate::run::Monitor;

const FITTED: [&str; 3] = ["PrefR", "K_gw", "K_rout"];
const DAYS: i64 = 120;

fn with(values: [f64; 3], own: &Parameters) -> Parameters {
    let mut parameters = own.clone();
    FITTED
        .iter()
        .zip(values)
        .for_each(|(name, value)| Adjustable::named(name).unwrap().set(&mut parameters, value));
    parameters
}

/// Two cells with different rain, whose flow and storage are those of the `truth`.
fn gauge(truth: [f64; 3]) -> Gauge {
    let cell = |(index, weight): (usize, f64)| {
        let day = |day: i64| {
            let precipitation = 50.0 * Key::new(index as u64, "rain").at(day).uniform().powi(8);
            Day {
                precipitation,
                tmin: 8.0,
                tmax: 18.0,
                shortwave: 180.0,
                wind: 2.0,
                pressure: 1e5,
                albedo: 0.2,
                daylight: 0.5,
            }
        };
        // Little of the ground is saturated, so that runoff depends on PrefR.
        let mut parameters = Parameters::of(ParameterSet::V05);
        parameters[Parameter::Saturation] = [1000.0; 2];
        GaugedCell { weight, parameters, weather: Arc::from_iter((0..DAYS).map(day)) }
    };
    let spans = |length: i64| {
        Vec::from_iter((0..DAYS / length).map(|at| (span(&(at * length..(at + 1) * length)), 0.0)))
    };
    let mut gauge = Gauge {
        name: "simulated".into(),
        cells: [0.3, 0.7].into_iter().enumerate().map(cell).collect(),
        period: 0..DAYS,
        spin_up: SpinUp::new(&(0..DAYS), &(0..DAYS), 0),
        observed: [spans(1), spans(10), Vec::new()],
    };
    let modelled = candidates::run(&gauge, 1, |_, own| with(truth, own));
    for (observed, modelled) in gauge.observed.iter_mut().flatten().zip(modelled.iter().flatten()) {
        observed.1 = modelled.0[0];
    }
    gauge
}

fn calibrate(settings: &Calibration, truths: &[[f64; 3]], ranks: usize) -> Calibrated {
    let scratch = tempfile::tempdir().unwrap();
    let mut found = Cluster::with_ranks(ranks, |cluster| {
        let (axes, gauges) = (Axis::all(settings, &[]).unwrap(), truths.iter().copied().map(gauge).collect());
        let search = Search { settings: settings.clone(), axes, gauges, record: Record::default() };
        search.run(cluster, &Monitor::unattended(cluster, scratch.path())).unwrap()
    });
    found.swap_remove(ranks - 1)
}

fn settings(generations: usize, sets: usize) -> Calibration {
    let parameters = Some(FITTED.map(String::from).to_vec());
    Calibration {
        objective: Objective::Balanced,
        parameters,
        population: 20,
        generations,
        sets,
        ..Calibration::default()
    }
}

#[test]
fn each_catchment_gets_its_own_true_parameters_back() {
    let truths = [[400.0, 0.02, 0.3], [60.0, 0.15, 1.5]];
    for (found, truth) in calibrate(&settings(90, 1), &truths, 1).gauges.iter().zip(truths) {
        assert!(found.calibrated.kge > 0.99 && found.uncalibrated.kge < 0.8 && found.on_bounds.is_empty());
        for (value, truth) in found.fit.sets[0].iter().zip(truth) {
            assert!((value / truth - 1.0).abs() < 0.05, "{value} for {truth}");
        }
    }
}

#[test]
fn ranks_change_no_bit_and_a_shared_set_serves_all() {
    let (settings, truths) =
        (Calibration { shared: true, ..settings(3, 5) }, [[400.0, 0.02, 0.3], [60.0, 0.15, 1.5]]);
    let alone = calibrate(&settings, &truths, 1);
    assert_eq!((alone.gauges[0].fit.sets.len(), &alone.gauges[0].fit.sets), (5, &alone.gauges[1].fit.sets));
    // Four ranks cut the gauges' three packs unevenly, and of seven one is idle.
    for ranks in [4, 7] {
        assert_eq!(calibrate(&settings, &truths, ranks).search, alone.search);
    }
}

#[test]
fn the_misfit_is_made_of_the_published_scores() {
    let gauge = gauge([400.0, 0.02, 0.3]);
    let modelled = candidates::run(&gauge, 1, |_, own| own.clone());
    let series = |quantity: usize, change: &dyn Fn(&[f64], f64) -> f64| {
        let both = [
            modelled[quantity].iter().map(|pack| pack.0[0]).collect(),
            Vec::from_iter(gauge.observed[quantity].iter().map(|seen| seen.1)),
        ];
        both.map(|values| Vec::from_iter(values.iter().map(|&value| change(&values, value))))
    };
    let (flow, root) = (series(0, &|_, flow| flow), series(0, &|_, flow| flow.sqrt()));
    let storage = series(1, &|all, value| value - all.iter().sum::<f64>() / all.len() as f64);
    for (objective, storage_weight, score) in [
        (Objective::Kge, 0.0, kge(&flow[0], &flow[1])),
        (Objective::Balanced, 0.0, 0.5 * (kge(&flow[0], &flow[1]) + kge(&root[0], &root[1]))),
        (Objective::Nse, 1.0, 0.5 * nse(&flow[0], &flow[1]) + 0.25 * (1.0 + nse(&storage[0], &storage[1]))),
    ] {
        let misfit = Misfit::new(&Calibration { objective, storage_weight, ..Calibration::default() });
        let found = misfit.of(&misfit.tallies(&gauge, &modelled, 0, 1)[0], None);
        assert!(score < 0.9 && (1.0 - found - score).abs() < 1e-9, "{found} for {score}");
    }
}

#[test]
fn the_spin_up_repeats_only_the_years_that_the_record_lacks() {
    // The weather starts on 2002-01-01, and 2003 and 2004 are fitted.
    let years = [0..365, 365..730, 730..1096];
    let repeated = [2, 0, 1, 2].map(|year| years[year].clone()).to_vec();
    assert_eq!(SpinUp::new(&(0..1096), &(365..1096), 5), SpinUp { repeated, typical_of: 2, lead: 365 });
    assert_eq!(
        SpinUp::new(&(0..1096), &(365..1096), 1),
        SpinUp { repeated: Vec::new(), typical_of: 0, lead: 365 }
    );
}
