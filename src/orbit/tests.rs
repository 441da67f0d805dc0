use std::f64::consts::PI;
use std::sync::Arc;

use nalgebra::{Complex, Matrix3, Vector3};
use sofars::consts::{CMPS, DAS2R};

use super::earth_orientation::EarthOrientation;
use super::ephemeris::{AnalyticEphemeris, BODIES, Ephemeris, MOON, SUN};
use super::field_series::FieldSeries;
use super::forces::{Force, ForceModels, Forces, State};
use super::frames::Frames;
use super::tides::doodson::{Arguments, Doodson};
use super::tides::pole::PoleTide;
use super::tides::solid;
use super::tides::waves::{POTENTIAL, TideModel, Wave};
use super::time_scales::{J2000_JULIAN_DATE, day_of_level1b_time, level1b_time, terrestrial_time};
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::{count, index};
use crate::earth::time::{Date, Span};
use crate::gravity::attraction::Attraction;
use crate::gravity::field::C20;

/// A leap second ended this day.
fn day() -> Date {
    Date::new(2016, 12, 31).unwrap()
}

/// UT1 loses 1 ms a day, and the pole drifts by 2 mas a day.
fn orientation() -> EarthOrientation {
    let row = |days: i32| {
        let (leap, days) = (f64::from(u8::from(days > 0)), f64::from(days));
        [0.08 + 0.002 * days, 0.26, -0.4 - 0.001 * days + leap, 0.0, 0.0]
    };
    EarthOrientation {
        path: "eop".into(),
        first_day: day().plus_days(-3),
        days: (-3..4).map(row).collect(),
        adds_tidal_terms: true,
    }
}

fn wavy_field(degree: usize, size: f64, phase: f64) -> Vec<f64> {
    (0..count(degree)).map(|i| size * ((i * i) as f64 + phase).sin()).collect()
}

/// A circular polar orbit, from before the day until after it.
fn states() -> Vec<State> {
    let radius = 6.85e6_f64;
    let rate = (REFERENCE_GM / radius.powi(3)).sqrt();
    let at = |step: i32| {
        let seconds = 1871.0 * f64::from(step) - 3600.0;
        let (sin, cos) = (rate * seconds).sin_cos();
        let (position, velocity) = (Vector3::new(cos, 0.0, sin), Vector3::new(-sin, 0.0, cos) * rate);
        State { seconds, position: position * radius, velocity: velocity * radius }
    };
    (0..=50).map(at).collect()
}

fn all_models() -> ForceModels {
    let wave = |digits| Wave {
        doodson: Doodson::of(digits),
        cos: wavy_field(8, 1e-9, 0.0),
        sin: wavy_field(6, 1e-9, 1.0),
    };
    let series = |step: f64| {
        let times = (0..4).map(|place| day().days() + step * f64::from(place)).collect();
        FieldSeries::new(times, (0..4).map(|place| wavy_field(5, 1e-10, f64::from(place))).collect())
    };
    ForceModels {
        earth_orientation: Some(Arc::new(orientation())),
        third_bodies: true,
        solid_tides: true,
        pole_tide: true,
        relativity: true,
        ocean_pole_tide: Some(Arc::new(PoleTide::ocean_leading_terms())),
        ocean_tides: Some(Arc::new(TideModel::new(vec![wave(255_555), wave(145_555)]))),
        atmospheric_tides: Some(Arc::new(TideModel::new(vec![wave(164_555)]))),
        dealiasing: Some(series(0.25)),
        hydrology: Some(series(1.0)),
        ..ForceModels::static_only(wavy_field(10, 1e-6, 0.5))
    }
}

#[test]
fn level1b_time_counts_from_noon() {
    let day = Date::new(2003, 9, 14).unwrap();
    assert_eq!(level1b_time(day, 5.0), 116_769_605.0);
    assert_eq!(day_of_level1b_time(116_769_605.0), (day, 5.0));
}

#[test]
fn the_tabulated_rotation_is_sofas_across_a_leap_second() {
    let frames = Frames::new(day(), Some(&orientation())).unwrap();
    let plain = Frames::new(day(), None).unwrap();
    for seconds in [-3600.0, 12_345.6, 86_410.0, 90_000.0] {
        let (time, days) = (terrestrial_time(day(), seconds), (seconds - 17.0) / 86_400.0);
        let sofa = |ut1_minus_utc: f64, x: f64, y: f64| {
            let ut1 = days + ut1_minus_utc / 86_400.0;
            let rows = sofars::pnp::c2t06a(J2000_JULIAN_DATE, time, 2_457_753.5, ut1, x * DAS2R, y * DAS2R);
            Matrix3::from(rows).transpose()
        };
        assert!((plain.at(seconds).to_terrestrial - sofa(0.0, 0.0, 0.0)).amax() < 1e-11);
        // The ocean's tides turn the Earth by up to 5e-9.
        let tidal = frames.at(seconds).to_terrestrial - sofa(-0.4 - 0.001 * days, 0.08 + 0.002 * days, 0.26);
        assert!((1e-10..6e-9).contains(&tidal.amax()), "{tidal}");
    }
}

#[test]
fn velocities_are_the_derivatives_of_positions() {
    let (frames, fixed) = (Frames::new(day(), Some(&orientation())).unwrap(), Vector3::new(4e6, -3e6, 4.7e6));
    let moved = |seconds: f64| frames.at(seconds).celestial_state(&fixed, &Vector3::zeros());
    let slope = |step: f64| (moved(5000.0 + step).0 - moved(5000.0 - step).0) / (2.0 * step);
    let (position, velocity) = moved(5000.0);
    assert!((velocity - (4.0 * slope(10.0) - slope(20.0)) / 3.0).norm() < 2e-7);
    let (back, at_rest) = frames.at(5000.0).terrestrial_state(&position, &velocity);
    assert!((back - fixed).norm() < 1e-8 && at_rest.norm() < 1e-12);
}

#[test]
fn earth_orientation_that_does_not_fit_the_day_is_named() {
    let fault =
        |day, orientation: &EarthOrientation| Frames::new(day, Some(orientation)).err().unwrap().message;
    let mut orientation = orientation();
    assert!(Frames::new(day().plus_days(2), Some(&orientation)).is_ok());
    assert!(fault(day().plus_days(3), &orientation).starts_with("eop: the Earth orientation ends too early"));
    assert!(fault(day().plus_days(-4), &orientation).contains("starts too late"));
    orientation.days[2][2] += 1.0;
    assert!(fault(day(), &orientation).contains("leap second"));
}

/// An ocean in equilibrium has the potential of the Sun and the Moon, which here is known in two ways.
#[test]
fn minor_waves_complete_the_potential_of_the_sun_and_moon() {
    let wave = |digits: u32| {
        let doodson = Doodson::of(digits);
        let (order, height) =
            (doodson.species(), POTENTIAL.iter().find(|line| line.0 == doodson).unwrap().1[0]);
        // Equations 6.8 of the Conventions give C − iS.
        let unit = [Complex::new(0.5f64.sqrt(), 0.0), Complex::new(0.0, 0.5), Complex::new(0.5, 0.0)][order];
        let change = unit * height / (REFERENCE_RADIUS_M * (2.0 * PI).sqrt());
        let [cos, sin] = [change, change * Complex::i()].map(|change| {
            let mut field = vec![0.0; count(2)];
            field[index(2, order, Cos)] = change.re;
            if order > 0 {
                field[index(2, order, Sin)] = -change.im;
            }
            field
        });
        Wave { doodson, cos, sin }
    };
    let waves = [65_455, 75_555, 145_555, 165_555, 255_555, 275_555].map(wave).to_vec();
    let (whole, main) = (TideModel::with_minor_waves(waves.clone()), TideModel::new(waves));
    let mut worst = [0.0_f64; 2];
    for day in (0..12).map(|step| day().plus_days(-401 * step)) {
        let (frames, seconds) = (Frames::new(day, None).unwrap(), 30_000.0);
        let positions = AnalyticEphemeris.positions(terrestrial_time(day, seconds)).unwrap();
        for order in 0..3 {
            let of_body = |body: usize| {
                solid::potential(
                    BODIES[body].gm,
                    &(frames.at(seconds).to_terrestrial * positions[body]),
                    2,
                    order,
                )
            };
            let permanent = if order == 0 { 4.4228e-8 * -0.31460 } else { 0.0 };
            let expected = of_body(SUN) + of_body(MOON) - permanent;
            for (worst, model) in worst.iter_mut().zip([&whole, &main]) {
                let field = model.field(&frames.tidal_arguments(seconds));
                let sin = if order > 0 { field[index(2, order, Sin)] } else { 0.0 };
                *worst = worst.max((Complex::new(field[index(2, order, Cos)], -sin) - expected).norm());
            }
        }
    }
    // M2 alone is 2e-8. S1, which is left out, is 1e-10.
    assert!(worst[0] < 2e-10 && worst[1] > 5e-9, "{worst:?}");
}

#[test]
fn the_permanent_tide_is_not_counted_again() {
    let c20 = |step: i64| {
        let day = day().plus_days(-4 * step);
        let positions = AnalyticEphemeris.positions(terrestrial_time(day, 0.0)).unwrap();
        solid::field(
            &[SUN, MOON].map(|body| (BODIES[body].gm, positions[body])),
            &Arguments::new(day, 0.0, 0.0),
        )[C20]
    };
    // The mean is over one turn of the Moon's node. The permanent tide is 4.2e-9.
    let mean = (0..1700).map(c20).sum::<f64>() / 1700.0;
    assert!(mean.abs() < 1e-11, "{mean:e}");
}

#[test]
fn fields_interpolated_in_time_equal_those_made_for_each_state() {
    let (models, states) = (all_models(), states());
    let forces = Forces::new(day(), &models).unwrap();
    let (tides, series) = (models.ocean_tides.as_ref().unwrap(), models.dealiasing.as_ref().unwrap());
    for force in [Force::OceanTides, Force::Dealiasing] {
        for (state, found) in states.iter().zip(forces.acceleration_by(force, &states)) {
            let field = match force {
                Force::OceanTides => tides.field(&forces.frames().tidal_arguments(state.seconds)),
                _ => series.at(day().days() + state.seconds / 86_400.0),
            };
            assert_eq!(field[..4], [0.0; 4]);
            let rotation = forces.frames().at(state.seconds).to_terrestrial;
            let expected =
                rotation.tr_mul(&Attraction::new(&field).accelerations(&[rotation * state.position])[0]);
            assert!((found - expected).norm() < 1e-12 && expected.norm() > 1e-10, "{found} {expected}");
        }
    }
}

#[test]
fn the_forces_add_up_and_each_can_be_switched_off() {
    let (models, states) = (all_models(), states());
    let all = Forces::new(day(), &models).unwrap();
    let none = Forces::new(day(), &ForceModels::static_only(models.static_field.clone())).unwrap();
    let mut rest = all.accelerations(&states);
    for force in Force::ALL {
        let is_zero = |part: &Vector3<f64>| part.norm() == 0.0;
        let part = all.acceleration_by(force, &states);
        assert!(!part.iter().any(is_zero), "{}", force.name());
        assert_eq!(none.acceleration_by(force, &states).iter().all(is_zero), force != Force::StaticField);
        rest.iter_mut().zip(part).for_each(|(rest, part)| *rest -= part);
    }
    assert!(rest.iter().all(|rest| rest.norm() < 2e-14));
}

#[test]
fn relativity_pushes_a_circular_orbit_outwards() {
    let (forces, states) = (Forces::new(day(), &all_models()).unwrap(), states());
    for (state, found) in states.iter().zip(forces.acceleration_by(Force::Relativity, &states)) {
        let expected = state.position * 3.0 * (REFERENCE_GM / (CMPS * state.position.norm_squared())).powi(2);
        assert!((found - expected).norm() < 0.03 * expected.norm());
    }
}

#[test]
fn the_mean_of_a_series_follows_its_lines_and_its_ends() {
    let series = FieldSeries::new(vec![1.0, 2.0], vec![vec![2.0; 9], vec![4.0; 9]]);
    assert_eq!((series.at(1.25)[C20], series.at(9.0)[C20]), (2.5, 4.0));
    assert_eq!(series.mean(Span::new(0.0, 4.0))[C20], (2.0 + 3.0 + 2.0 * 4.0) / 4.0);
}
