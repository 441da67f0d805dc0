//! From simulated products to normal equations, and days that cannot be right.

use std::sync::LazyLock;

use super::products::observations;
use crate::cluster::StopRequest;
use crate::earth::time::Date;
use crate::error::Result;
use crate::formats::level1b::{self, Product, Record, Series};
use crate::formats::test_support::real_data;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::dot;
use crate::orbit::forces::{ForceModels, Forces};
use crate::orbit::frames::Frames;
use crate::track::config::Simulate;
use crate::track::day::method::Reduction;
use crate::track::dynamic::flight::position;
use crate::track::dynamic::observations::attitude;
use crate::track::dynamic::reduce::reduce;
use crate::track::dynamic::settings::{DynamicSettings, Ranging, SimulatedInstruments};
use crate::track::simulate::level1b::SimulatedLevel1b;

const DEGREES: Degrees = Degrees { min: 2, max: 8 };

#[derive(Clone)]
struct Day {
    files: Vec<Series>,
    models: ForceModels,
    settings: DynamicSettings,
}

fn date() -> Date {
    Simulate::default().start
}

impl Day {
    /// Without water.
    fn simulated(hours: usize, noise: f64, ranging: Ranging) -> Self {
        let level1b =
            SimulatedInstruments { interval_s: Some(10), max_degree: Some(DEGREES.max), signal: 0.0, noise };
        let settings = DynamicSettings { ranging: Some(ranging), ..Default::default() };
        let source =
            SimulatedLevel1b::new(&Simulate { level1b, ..Default::default() }, &settings, DEGREES, None)
                .unwrap();
        let models = ForceModels::static_only(source.static_field.coefficients.clone());
        Self { files: source.observe(date(), &models, 3600 * hours).unwrap(), models, settings }
    }

    fn records(&mut self, product: Product, satellite: Option<char>) -> &mut Vec<Record> {
        &mut self
            .files
            .iter_mut()
            .find(|file| (file.product, file.satellite) == (product, satellite))
            .unwrap()
            .records
    }

    fn swap(&mut self, product: Product) {
        let own = self.files.iter_mut().filter(|file| file.product == product);
        own.for_each(|file| file.satellite = Some(if file.satellite == Some('C') { 'D' } else { 'C' }));
    }

    fn reduce(&self) -> Result<Reduction> {
        let (day, forces) =
            (observations(date(), &self.files, &self.settings)?, Forces::new(date(), &self.models)?);
        reduce(&day, &forces, &self.settings, (DEGREES, vec![0.0; DEGREES.count()]), &StopRequest::default())
    }
}

static NOISY: LazyLock<Day> = LazyLock::new(|| Day::simulated(24, 1.0, Ranging::KBand));

fn statistic(reduction: &Reduction, name: &str) -> f64 {
    reduction.statistics.iter().find(|statistic| statistic.name == name).unwrap().value.unwrap()
}

/// xᵀ N x over the number of coefficients, which is about 1 if the truth is zero and the weights are right.
fn chi_square(reduction: &Reduction) -> f64 {
    dot(&reduction.normals.solve().unwrap(), &reduction.normals.right_side) / DEGREES.count() as f64
}

#[test]
fn an_error_of_the_background_is_recovered_from_exact_data() {
    let mut day = Day::simulated(24, 0.0, Ranging::Laser);
    // The laser's scale is off too.
    day.records(Product::Lri1b, None).iter_mut().for_each(|record| record.values[1] *= 1.0 + 2e-6);
    let anomaly = Vec::from_iter((0..DEGREES.count()).map(|index| 5e-11 * (index.pow(2) as f64).sin()));
    day.models.static_field[DEGREES.offset()..]
        .iter_mut()
        .zip(&anomaly)
        .for_each(|(known, anomaly)| *known -= anomaly);
    // Moved to the truth, the equations should have nothing left to say.
    let mut reduction = day.reduce().unwrap();
    let before = chi_square(&reduction);
    reduction.normals.move_to(&anomaly);
    reduction.normals.apriori.fill(0.0);
    let error = (chi_square(&reduction) / before).sqrt();
    assert!(error < 0.02, "{error}");
}

#[test]
fn noise_alone_is_weighted_as_what_it_is() {
    let reduction = NOISY.reduce().unwrap();
    // With 77 coefficients it scatters by 0.16.
    assert!((0.55..1.6).contains(&chi_square(&reduction)), "{}", chi_square(&reduction));
    assert!(reduction.warnings.is_empty(), "{:?}", reduction.warnings);
    assert_eq!((statistic(&reduction, "arcs"), statistic(&reduction, "outliers")), (4.0, 0.0));
    assert!(statistic(&reduction, "orbit_rms") < 0.05);
    assert!((statistic(&reduction, "first_scale") - 0.96).abs() < 0.03);
}

#[test]
fn gaps_blunders_a_noisy_arc_and_a_manoeuvre_spoil_nothing() {
    let mut day = NOISY.clone();
    let ranges = day.records(Product::Kbr1b, None);
    ranges[500].values[1] += 0.3;
    ranges[700].values[1] += 1.2e-6;
    ranges[1500..1530].iter_mut().for_each(|record| record.values[1] += 1e-3);
    (ranges[900].values[1], ranges[900].flags) = (7.0, 1);
    let jitter = |node: usize| 3e-7 * (node.pow(2) as f64).sin();
    (2160..4320).for_each(|node| ranges[node].values[1] += jitter(node + 1) - jitter(node));
    ranges.drain(4000..4100);
    let accelerations = day.records(Product::Act1b, Some('D'));
    accelerations[80_000..80_020].iter_mut().for_each(|record| record.values[0] += 1e-3);
    accelerations.drain(64_800..64_900);
    let reduction = day.reduce().unwrap();
    assert!((0.55..1.8).contains(&chi_square(&reduction)), "{}", chi_square(&reduction));
    assert!(
        [5000.0, 7000.0, 9000.0, 15_100.0].iter().all(|time| !reduction.residuals.seconds.contains(time))
    );
    assert!(statistic(&reduction, "outliers") < 50.0);
    let [ranging, accelerometer, arc] = &reduction.warnings[..] else { panic!("{:?}", reduction.warnings) };
    assert_eq!(ranging, "the ranging has a gap from 11:06:30 to 11:23:20");
    assert_eq!(accelerometer, "the accelerometer of satellite D has a gap from 17:59:59 to 18:01:40");
    assert!(
        arc.starts_with("left out the arc from 18:") && arc.contains("orbit fit of satellite D"),
        "{arc}"
    );
}

#[test]
fn empirical_accelerations_stand_in_for_accelerometers() {
    let mut day = Day::simulated(3, 1.0, Ranging::KBand);
    day.files.retain(|file| [Product::Kbr1b, Product::Gnv1b].contains(&file.product));
    assert!(day.reduce().err().unwrap().message.contains("dynamic.accelerometers = false"));
    day.settings.accelerometers = false;
    let residuals = day.reduce().unwrap().residuals.values;
    assert!(dot(&residuals, &residuals) / (residuals.len() as f64) < 0.6e-6f64.powi(2));
}

#[test]
fn a_day_that_cannot_be_right_says_why() {
    type Fault = fn(&mut Day);
    let cases: [(Fault, &str); 9] = [
        (|day| day.swap(Product::Gnv1b), "the pair is swapped"),
        (|day| day.swap(Product::Act1b), "the pair's are swapped"),
        (|day| day.files.retain(|file| file.satellite != Some('D')), "satellite D has no orbit"),
        (|day| day.files.retain(|file| file.product != Product::Sca1b), "satellite C has no star camera"),
        (|day| day.files.retain(|file| file.satellite.is_some()), "the pair has no ranging"),
        (
            |day| day.records(Product::Kbr1b, None).iter_mut().for_each(|record| record.time += 20.0),
            "do not belong to the ranges",
        ),
        (
            |day| *day.records(Product::Gnv1b, Some('D')) = day.records(Product::Gnv1b, Some('C')).clone(),
            "one and the same",
        ),
        (|day| day.records(Product::Gnv1b, Some('D')).truncate(100), "no 30 minutes of data in common"),
        (|day| day.models.static_field[6..].fill(0.0), "the orbit fit of satellite C fails"),
    ];
    let good = Day::simulated(3, 1.0, Ranging::KBand);
    for (spoil, reason) in cases {
        let mut day = good.clone();
        spoil(&mut day);
        let message = day.reduce().err().expect(reason).message;
        assert!(message.contains(reason), "{message}");
    }
}

#[test]
fn the_real_satellites_turn_their_x_axes_to_each_other_and_their_z_axes_down() {
    let Some(folder) = real_data("tracking/jpl-samples") else { return };
    let day = Date::new(2003, 9, 14).unwrap();
    let first = |name: &str, id| {
        let series = level1b::read(&folder.join(format!("{name}_{day}_{id}_00.dat"))).unwrap();
        series.records.iter().find(|record| record.time == Record::time_of_midnight(day)).unwrap().values
    };
    let to_terrestrial = Frames::new(day, None).unwrap().at(0.0).to_terrestrial;
    for pair in [['A', 'B'], ['B', 'A']] {
        let [own, other] = pair.map(|id| position(&first("GNV1B", id).into()));
        let axes = to_terrestrial * attitude(&first("SCA1B", pair[0])).unwrap().to_rotation_matrix();
        assert!(axes.column(0).angle(&(other - own)) < 0.01 && axes.column(2).angle(&-own) < 0.05);
    }
}
