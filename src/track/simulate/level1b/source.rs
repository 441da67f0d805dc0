//! The files of a simulated day, and its truth.

use std::path::PathBuf;

use super::instruments::Recorder;
use super::pair;
use super::water::Water;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::{Date, Span};
use crate::error::{Error, InFile, Result};
use crate::formats::atomic;
use crate::formats::field_file::icgem_text;
use crate::formats::level1b::{self, Product, Record, Series};
use crate::gravity::field::{C20, Field};
use crate::gravity::normals::Degrees;
use crate::linalg::dense::add_scaled;
use crate::linalg::random;
use crate::orbit::field_series::FieldSeries;
use crate::orbit::forces::{ForceModels, Forces};
use crate::run::config::within;
use crate::track::config::Simulate;
use crate::track::dynamic::checks::check_sampling;
use crate::track::dynamic::settings::{DynamicSettings, Ranging};

const DEGREES_ABOVE: usize = 20;
const MAX_DEGREE: usize = 200;
/// The Earth's, in the zero-tide system.
const EARTH_C20: f64 = -4.841_695e-4;
/// Kaula's rule: a coefficient of degree n is about this over n².
const KAULA: f64 = 1e-5;

pub struct SimulatedLevel1b {
    pub settings: Simulate,
    is_laser: bool,
    step_s: usize,
    water: Water,
    /// For a config that names none.
    pub static_field: Field,
    save_to: Option<PathBuf>,
}

impl SimulatedLevel1b {
    pub fn new(
        settings: &Simulate,
        dynamic: &DynamicSettings,
        degrees: Degrees,
        save_to: Option<PathBuf>,
    ) -> Result<Self> {
        let (own, is_laser) = (&settings.level1b, dynamic.ranging == Some(Ranging::Laser));
        let key = "simulate.level1b.interval_s";
        let step_s = within(key, own.interval_s.unwrap_or(if is_laser { 2 } else { 5 }), 1..=30)?;
        check_sampling(step_s.into(), degrees.max).map_err(|error| Error::at_key(key, error))?;
        let max_degree = own.max_degree.unwrap_or(degrees.max + DEGREES_ABOVE);
        within("simulate.level1b.max_degree", max_degree, degrees.max..=MAX_DEGREE)?;
        within("simulate.level1b.signal", own.signal, 0.0..=10.0)?;
        within("simulate.level1b.noise", own.noise, 0.0..=10.0)?;

        let (mut static_field, mut stream) =
            (Field::zeros(0, max_degree, None), random::stream(settings.seed, "static field", 0, 0));
        for (index, coefficient) in static_field.coefficients.iter_mut().enumerate().skip(9) {
            *coefficient = KAULA / index.isqrt().pow(2) as f64 * random::normal(&mut stream);
        }
        (static_field.coefficients[0], static_field.coefficients[C20]) = (1.0, EARTH_C20);
        let water = Water::new(max_degree, own.signal, settings.seed);
        Ok(Self {
            settings: settings.clone(),
            is_laser,
            step_s: step_s as usize,
            water,
            static_field,
            save_to,
        })
    }

    /// The day's mean of the water that no background model knows, from degree 0.
    pub fn mean_water(&self, date: Date) -> Vec<f64> {
        self.water.during(date).mean(Span::from_dates(date, date.plus_days(1)))
    }

    /// The records of the first `duration_s` of a day, on which the satellites feel `models` and the water.
    pub fn observe(&self, date: Date, models: &ForceModels, duration_s: usize) -> Result<Vec<Series>> {
        let water = self.water.during(date);
        let hydrology =
            Some(models.hydrology.as_ref().map_or(water.clone(), |known| sum(known, &water, date)));
        let forces = Forces::new(date, &ForceModels { hydrology, ..models.clone() })?;
        let orbits = pair::fly(&forces, date, self.step_s as f64, duration_s.div_ceil(self.step_s));
        let series = |product: Product, satellite: Option<char>, record: &dyn Fn(Recorder) -> Vec<Record>| {
            let id = satellite.unwrap_or('Y');
            let stream = random::stream(
                self.settings.seed,
                &product.to_string(),
                id.into(),
                date.days() as i64 as u64,
            );
            let (midnight, noise) = (Record::time_of_midnight(date), self.settings.level1b.noise);
            let records = record(Recorder { midnight, step_s: self.step_s as f64, noise, stream });
            let path = self.save_to.clone().unwrap_or_default().join(format!("{product}_{date}_{id}_00.txt"));
            Series { path, product, satellite, release: Some(0), records }
        };
        let ranging = if self.is_laser { Product::Lri1b } else { Product::Kbr1b };
        let mut files = vec![series(ranging, None, &|recorder| recorder.ranges(&orbits, self.is_laser))];
        for (index, (orbit, id)) in orbits.iter().zip([Some('C'), Some('D')]).enumerate() {
            files.push(series(Product::Gnv1b, id, &|recorder| recorder.orbit(orbit, forces.frames())));
            files.push(series(Product::Act1b, id, &|recorder| recorder.accelerations(index, duration_s)));
            files.push(series(Product::Sca1b, id, &|recorder| recorder.attitudes(index, orbit)));
        }
        Ok(files)
    }

    /// A whole day, which is saved if the settings ask for that.
    pub fn day(&self, date: Date, models: &ForceModels) -> Result<Vec<Series>> {
        let files = self.observe(date, models, SECONDS_PER_DAY as usize)?;
        let Some(folder) = &self.save_to else { return Ok(files) };
        std::fs::create_dir_all(folder).writing(folder)?;
        files.iter().try_for_each(|series| level1b::write(series, "Simulated by geomass."))?;
        let save = |name: String, coefficients: Vec<f64>, span, comment| {
            let field =
                Field { coefficients: Vec::new(), ..Field::zeros(0, coefficients.len().isqrt() - 1, span) };
            atomic::write(
                &folder.join(format!("{name}.gfc")),
                icgem_text(&Field { coefficients, ..field }, &name, comment),
            )
        };
        if date == self.settings.start {
            save("static".into(), models.static_field.clone(), None, "The static field of the simulation.")?;
        }
        let span = Some(Span::from_dates(date, date.plus_days(1)));
        save(
            format!("truth_{date}"),
            self.mean_water(date),
            span,
            "The simulated water, without the background models.",
        )?;
        Ok(files)
    }
}

/// Both series together, at every time of the day at which either has a field.
fn sum(left: &FieldSeries, right: &FieldSeries, date: Date) -> FieldSeries {
    let day = Span::from_dates(date, date.plus_days(1));
    let inner = left.times().iter().filter(|&&time| day.contains(time));
    let mut times = Vec::from_iter(inner.chain(right.times()).copied());
    times.sort_by(f64::total_cmp);
    times.dedup();
    let at = |&time: &f64| {
        let mut fields = [left.at(time), right.at(time)];
        fields.sort_by_key(Vec::len);
        let [shorter, mut longer] = fields;
        add_scaled(&mut longer[..shorter.len()], 1.0, &shorter);
        longer
    };
    FieldSeries::new(times.clone(), times.iter().map(at).collect())
}
