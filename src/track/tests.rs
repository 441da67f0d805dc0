//! The normal equations of gravity differences, against answers that do not pass through the partials.

use super::config::{Noise, Simulate};
use super::day::method::{ListedDay, Method, Reduction};
use super::day::reference::Reference;
use super::lgd::method::{LgdMethod, Source};
use super::simulate::lgd::SimulatedLgd;
use crate::cluster::StopRequest;
use crate::error::Result;
use crate::gravity::attraction::Attraction;
use crate::gravity::climatology::Climatology;
use crate::gravity::line_of_sight::GravityDifference;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::dot;
use crate::linalg::dense::testing::relative_error;
use crate::linalg::random;

const DEGREES: Degrees = Degrees { min: 2, max: 24 };

struct Held(Vec<GravityDifference>);

impl Source for Held {
    fn days(&self) -> Vec<ListedDay> {
        Vec::new()
    }

    fn bytes_to_read(&self) -> u64 {
        0
    }

    fn read(&self, _: &ListedDay) -> Result<Vec<GravityDifference>> {
        Ok(self.0.clone())
    }
}

/// A simulated day without its noise, and the true field.
fn exact_day() -> (Vec<GravityDifference>, Vec<f64>) {
    let source = SimulatedLgd::new(&Simulate::default(), DEGREES, None);
    let day = &source.days()[0];
    let (mut rows, truth) = (source.read(day).unwrap(), source.truth(day.date).unwrap());
    let positions = Vec::from_iter(rows.iter().flat_map(|row| row.positions));
    let gravity = Attraction::new(&[&[0.0; 4], &truth[..]].concat()).accelerations(&positions);
    for (row, pair) in rows.iter_mut().zip(gravity.chunks(2)) {
        row.value = (row.positions[1] - row.positions[0]).normalize().dot(&(pair[1] - pair[0]));
    }
    (rows, truth)
}

fn reduce(
    rows: Vec<GravityDifference>,
    removed: Option<&[f64]>,
    sigma_nm_s2: Option<f64>,
) -> Result<Reduction> {
    let climatology = removed.map(|field| {
        let mut climatology = Climatology::none(field.len());
        climatology.add_to_mean(1.0, field);
        climatology
    });
    let method = LgdMethod::new(
        Box::new(Held(rows)),
        DEGREES,
        &Noise { band_mhz: [2.0, 5.0], trim_s: None, sigma_nm_s2 },
    );
    let day = ListedDay { date: Simulate::default().start, files: Vec::new() };
    method.reduce(&day, &Reference::new(DEGREES, None, climatology), &StopRequest::default())
}

/// How far the right side is from N · (truth − apriori).
fn misfit(reduction: &Reduction, truth: &[f64]) -> f64 {
    let mut normals = reduction.normals.clone();
    normals.move_to(&vec![0.0; truth.len()]);
    let mut expected = vec![0.0; truth.len()];
    normals.matrix.add_product(truth, &mut expected);
    relative_error(&normals.right_side, &expected)
}

#[test]
fn exact_data_satisfy_the_equations_whatever_is_removed_and_whichever_satellite_is_first() {
    let (mut rows, truth) = exact_day();
    let half = Vec::from_iter(truth.iter().map(|value| 0.5 * value));
    assert!(misfit(&reduce(rows.clone(), None, Some(0.5)).unwrap(), &truth) < 1e-5);
    rows.iter_mut().for_each(|row| row.positions.reverse());
    assert!(misfit(&reduce(rows, Some(&half), Some(0.5)).unwrap(), &truth) < 1e-5);
}

#[test]
fn nothing_crosses_a_gap_a_spike_or_a_step() {
    let (mut rows, truth) = exact_day();
    rows[3000].value += 1e-6;
    rows[12_000..].iter_mut().for_each(|row| row.value += 3e-8);
    rows.drain(7200..7201);
    let reduction = reduce(rows, None, Some(0.5)).unwrap();
    assert!(misfit(&reduction, &truth) < 2e-3);
    let is_clear = |fault: f64| reduction.residuals.seconds.iter().all(|time| (time - fault).abs() > 2000.0);
    assert!([15_000.0, 36_000.0, 60_000.0].into_iter().all(is_clear));
    let named =
        ["1 gap(s), from 10:00:00 to 10:00:05", "2 spike(s) or step(s), cut out at 04:09:55, 16:39:55"];
    assert_eq!(reduction.warnings, named);
}

#[test]
fn white_noise_is_measured_and_the_equations_are_weighted_by_it() {
    let (mut rows, truth) = exact_day();
    let (sigma, mut stream) = (0.7e-9, random::stream(3, "noise", 0, 0));
    let signal = reduce(rows.clone(), None, Some(1e9 * sigma)).unwrap();
    rows.iter_mut().for_each(|row| row.value += sigma * 6f64.sqrt() * random::normal(&mut stream));
    let measured = reduce(rows, Some(&truth), None).unwrap().sigma;
    assert!((measured / sigma - 1.0).abs() < 0.12, "{measured:e}");
    // xᵀ N x is the filtered signal's sum of squares over the variance of a sample at its own interval.
    let variance = sigma * sigma * 30.0 / signal.residuals.interval_s;
    let squares = dot(&signal.residuals.values, &signal.residuals.values);
    assert!((dot(&truth, &signal.normals.right_side) * variance / squares - 1.0).abs() < 1e-5);
}

#[test]
fn a_day_that_cannot_be_right_says_why() {
    let (rows, truth) = exact_day();
    let midnight = rows[0].seconds;
    type Spoil<'a> = &'a dyn Fn(&mut GravityDifference);
    let celestial = |row: &mut GravityDifference| {
        let turn = nalgebra::Rotation3::from_euler_angles(0.0, 0.0, 7.292e-5 * (row.seconds - midnight));
        row.positions = row.positions.map(|position| turn * position);
    };
    let cases: [(Spoil, &str); 4] = [
        (&|row| row.value *= 1e9, "give them in m/s²"),
        (&|row| row.value *= -1.0, "sign is reversed"),
        (
            &|row| row.value = rows[((row.seconds - midnight) as usize / 5 + 4000).min(17_279)].value,
            "do not belong",
        ),
        (&celestial, "Earth-fixed"),
    ];
    for (spoil, reason) in cases {
        let mut spoilt = rows.clone();
        spoilt.iter_mut().for_each(spoil);
        let message = reduce(spoilt, Some(&truth), Some(0.5)).err().unwrap().message;
        assert!(message.contains(reason), "{message}");
    }
    assert!(reduce(rows[..700].to_vec(), None, None).err().unwrap().message.contains("4000 s"));
}
