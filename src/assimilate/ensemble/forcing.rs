//! The unperturbed weather of this rank's cells, a few days at a time.

use std::ops::Range;

use rayon::prelude::*;

use super::schedule::{Days, cut, date, years_on};
use crate::assimilate::w3::{Day, Sun};
use crate::cluster::Cluster;
use crate::error::Result;

/// Wind in m/s, pressure in Pa and albedo by calendar month, for where the record has none.
pub type Climatology = [[f64; 12]; 3];
pub const DEFAULT_CLIMATOLOGY: Climatology = [[2.5; 12], [97_500.0; 12], [0.2; 12]];

/// Values by day and cell, in the units of [`Day`]. The last four are empty if they are not recorded.
#[derive(Default)]
pub struct Weather {
    pub precipitation: Vec<f64>,
    pub tmin: Vec<f64>,
    pub tmax: Vec<f64>,
    pub shortwave: Vec<f64>,
    pub wind: Vec<f64>,
    pub pressure: Vec<f64>,
    pub albedo: Vec<f64>,
}

/// Weather without gaps, which may be too large to hold in memory.
pub trait WeatherRecord {
    /// `places` are the latitudes and longitudes of this rank's cells.
    fn read(&self, days: &Days, places: &[(f64, f64)]) -> Result<Weather>;
}

pub struct ForcingDays {
    /// The days of the result.
    pub run: Days,
    /// The days before them that settle the stores.
    pub spin_up: Days,
    /// The days that are read. The spin-up repeats them if they start too late for it.
    pub record: Days,
    /// The years from whose ends the members take their states when the record begins; 0 if they just run on.
    pub sampled_years: usize,
    /// The days that may be fitted, and those of the weather that they and their spin-up need.
    pub calibration: Option<(Days, Days)>,
}

const MOST_SAMPLED_YEARS: i32 = 10;
/// After this many years of the weather that really came before the run, the state at their start hardly matters.
const FORGOTTEN_YEARS: i32 = 3;

impl ForcingDays {
    pub fn new(run: Days, spinup_years: u32, first_recorded: i64) -> Self {
        let spin_up = years_on(run.start, -(spinup_years as i32))..run.start;
        let record = spin_up.start.max(first_recorded).min(run.start)..run.end;
        if record.start > spin_up.start && years_on(record.start, 1) > record.end {
            tracing::warn!(
                "the spin-up repeats less than a year of forcing, so the stores settle to one season"
            );
        }
        Self { run, spin_up, record, sampled_years: 0, calibration: None }
    }

    /// Lengthens a spin-up that repeats the record, so that each of its last years can give a settled state.
    pub fn sample_years(&mut self) {
        let (first, years) = (self.record.start, self.whole_years().min(MOST_SAMPLED_YEARS));
        if self.spin_up.start < first && years_on(first, FORGOTTEN_YEARS) > self.run.start && years > 1 {
            self.spin_up.start = years_on(self.spin_up.start, 1 - years);
            self.sampled_years = years as usize;
        }
    }

    /// The last day of each sampled year, from the latest back.
    pub fn sampled_days(&self) -> Vec<i64> {
        (0..self.sampled_years as i32).map(|year| years_on(self.record.start, -year) - 1).collect()
    }

    fn whole_years(&self) -> i32 {
        let Days { start, end } = self.record;
        (1..=date(end).year() - date(start).year())
            .rev()
            .find(|&years| years_on(start, years) <= end)
            .unwrap_or(0)
    }

    /// The days that are read for the run or for the calibration, with any between them.
    pub fn needed(&self) -> Days {
        let with =
            |(_, days): &(Days, Days)| self.record.start.min(days.start)..self.record.end.max(days.end);
        self.calibration.as_ref().map_or(self.record.clone(), with)
    }

    /// The days of the record that stand for the first of `days`. Before the record, its whole years repeat.
    fn recorded(&self, days: Days) -> Days {
        let Days { start, end } = self.record;
        if days.start >= start {
            return days;
        }
        let years = self.whole_years();
        let cycle = if years > 0 { years_on(start, years) } else { end } - start;
        let first = start + (days.start - start).rem_euclid(cycle);
        first..(first + days.end - days.start).min(start + cycle)
    }
}

pub struct Forcing {
    pub days: ForcingDays,
    /// This rank's cells, which the next two describe.
    pub own: Range<usize>,
    pub climatologies: Vec<Climatology>,
    places: Vec<(f64, f64)>,
    record: Box<dyn WeatherRecord>,
}

impl Forcing {
    /// `places` are those of the whole domain.
    pub fn new(
        days: ForcingDays,
        places: &[(f64, f64)],
        record: impl WeatherRecord + 'static,
        cluster: &Cluster,
    ) -> Self {
        let own = cluster.share(places.len());
        let (climatologies, places) = (vec![DEFAULT_CLIMATOLOGY; own.len()], places[own.clone()].to_vec());
        Self { days, own, climatologies, places, record: Box::new(record) }
    }

    /// The weather of each of this rank's cells.
    pub fn weather(&self, days: &Days) -> Result<Vec<Vec<Day>>> {
        let mut weather = vec![Vec::with_capacity(days.clone().count()); self.places.len()];
        let mut day = days.start;
        while day < days.end {
            let piece = self.days.recorded(day..days.end);
            day += piece.end - piece.start;
            self.append(&piece, &mut weather)?;
        }
        Ok(weather)
    }

    /// The same for any of the needed days, none of which stands in for another.
    pub fn recorded_weather(&self, days: &Days) -> Result<Vec<Vec<Day>>> {
        let mut weather = vec![Vec::with_capacity(days.clone().count()); self.places.len()];
        cut(days, |day| years_on(day, 1)).iter().try_for_each(|year| self.append(year, &mut weather))?;
        Ok(weather)
    }

    fn append(&self, days: &Days, weather: &mut [Vec<Day>]) -> Result<()> {
        let Self { places, climatologies, record, .. } = self;
        let given = record.read(days, places)?;
        let calendar = |day| (Sun::on(date(day).day_of_year()), date(day).month() as usize - 1);
        let calendar: Vec<_> = days.clone().map(calendar).collect();
        weather.par_iter_mut().enumerate().for_each(|(cell, weather)| {
            let latitude = places[cell].0.to_radians().sin_cos();
            let [wind, pressure, albedo] = &climatologies[cell];
            for (day, (sun, month)) in calendar.iter().enumerate() {
                let at = day * places.len() + cell;
                let (tmin, tmax) = (given.tmin[at], given.tmax[at]);
                let optional = |values: &[f64]| values.get(at).copied();
                weather.push(Day {
                    precipitation: given.precipitation[at].max(0.0),
                    tmin,
                    tmax,
                    shortwave: optional(&given.shortwave)
                        .unwrap_or_else(|| sun.shortwave(latitude, tmax - tmin)),
                    wind: optional(&given.wind).unwrap_or(wind[*month]),
                    pressure: optional(&given.pressure).unwrap_or(pressure[*month]),
                    albedo: optional(&given.albedo).unwrap_or(albedo[*month]),
                    daylight: sun.daylight(latitude),
                });
            }
        });
        Ok(())
    }
}
