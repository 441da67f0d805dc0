//! Chooses among a day's Level-1B products, and makes the method's observations of them.

use nalgebra::{Vector3, Vector6};

use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::level1b::{Instrument, Product, Record, Series};
use crate::track::dynamic::observations::{Accelerometer, Observations, Samples, Satellite, attitude};
use crate::track::dynamic::settings::{DynamicSettings, Ranging};

/// Orbit files overlap the days beside theirs, which helps to interpolate at midnight.
const OVERLAP_S: f64 = 600.0;

pub fn is_wanted(product: Product, settings: &DynamicSettings) -> bool {
    match product {
        Product::Kbr1b => settings.ranging != Some(Ranging::Laser),
        Product::Lri1b => settings.ranging != Some(Ranging::KBand),
        Product::Gnv1b => true,
        _ => settings.accelerometers,
    }
}

struct Products<'a> {
    date: Date,
    files: &'a [Series],
}

impl Products<'_> {
    /// The best product of an instrument, in its latest release. A day may be split over several files of that.
    fn best(&self, instrument: Instrument, satellite: Option<char>) -> Vec<&Series> {
        let is_own = |series: &&Series| {
            series.product.instrument() == instrument
                && series.satellite == satellite
                && series.usable().next().is_some()
        };
        let rank = |series: &Series| (series.product == Product::Kbr1b, series.product, series.release);
        let best = self.files.iter().filter(is_own).map(rank).max();
        self.files.iter().filter(is_own).filter(|series| Some(rank(series)) == best).collect()
    }

    fn samples<T>(
        &self,
        instrument: Instrument,
        satellite: Option<char>,
        value: impl Fn(&Record) -> Option<T>,
    ) -> Result<Samples<T>> {
        let (midnight, margin) = (
            Record::time_of_midnight(self.date),
            if instrument == Instrument::Ranging { 0.0 } else { OVERLAP_S },
        );
        let period = midnight - margin..midnight + SECONDS_PER_DAY + margin;
        let records = self.best(instrument, satellite).into_iter().flat_map(Series::usable);
        let mut records = Vec::from_iter(records.filter(|record| period.contains(&record.time)));
        records.sort_by(|left, right| left.time.total_cmp(&right.time));
        records.dedup_by_key(|record| record.time);
        let samples = records.into_iter().filter_map(|record| Some((record.time - midnight, value(record)?)));
        Samples::new(samples).ok_or_else(|| self.missing(instrument, satellite))
    }

    fn missing(&self, instrument: Instrument, satellite: Option<char>) -> Error {
        const WITHOUT: &str = "; with dynamic.accelerometers = false, empirical accelerations stand in";
        let (what, remedy) = match instrument {
            Instrument::Ranging => ("ranging (KBR1B or LRI1B, as dynamic.ranging allows)", ""),
            Instrument::Orbit => ("orbit (GNV1B)", ""),
            Instrument::Accelerometer => ("accelerometer data (ACC1B, ACT1B or ACH1B)", WITHOUT),
            Instrument::StarCamera => ("star camera data (SCA1B)", WITHOUT),
        };
        let owner = satellite.map_or("the pair".into(), |name| format!("satellite {name}"));
        let is_own =
            |series: &&Series| series.product.instrument() == instrument && series.satellite == satellite;
        Error::input(match self.files.iter().find(is_own) {
            Some(series) => format!(
                "{owner} has no {what}: {} holds no usable records of this day",
                series.path.display()
            ),
            None => format!("{owner} has no {what}{remedy}"),
        })
    }

    fn satellite(&self, name: char, settings: &DynamicSettings) -> Result<Satellite> {
        let accelerometer = || {
            let vector = |record: &Record| Some(Vector3::from_row_slice(&record.values[..3]));
            Ok(Accelerometer {
                accelerations: self.samples(Instrument::Accelerometer, Some(name), vector)?,
                attitudes: self
                    .samples(Instrument::StarCamera, Some(name), |record| attitude(&record.values))?,
            })
        };
        let orbit =
            self.samples(Instrument::Orbit, Some(name), |record| Some(Vector6::from(record.values)))?;
        Ok(Satellite { name, orbit, accelerometer: settings.accelerometers.then(accelerometer).transpose()? })
    }
}

pub fn observations(date: Date, files: &[Series], settings: &DynamicSettings) -> Result<Observations> {
    let has = |names: &[char; 2]| {
        files.iter().any(|series| series.satellite.is_some_and(|name| names.contains(&name)))
    };
    let [first, second] = match Vec::from_iter([['A', 'B'], ['C', 'D']].into_iter().filter(has))[..] {
        [pair] => pair,
        [] => return Err(Error::input("neither satellite has an orbit (GNV1B)")),
        _ => return Err(Error::input("it has files of both GRACE (A and B) and GRACE-FO (C and D)")),
    };
    let products = Products { date, files };
    Ok(Observations {
        date,
        range_rates: products
            .samples(Instrument::Ranging, None, |record| Some(record.corrected_range_rate()))?,
        is_laser: products
            .best(Instrument::Ranging, None)
            .iter()
            .any(|series| series.product == Product::Lri1b),
        satellites: [products.satellite(first, settings)?, products.satellite(second, settings)?],
    })
}
