//! A first reading of the whole forcing, which refuses what is implausible and learns how to fill gaps.

use super::field::Field;
use super::quantity::Quantity;
use crate::assimilate::config::Fill;
use crate::assimilate::domain::Domain;
use crate::assimilate::ensemble::schedule::{self, Days, date};
use crate::cluster::Cluster;
use crate::error::Result;

const GAPS_SHOWN: usize = 8;
/// Rain of 999, 999.9 or 999.99 mm marks a gap. Larger marks are implausible as rain.
const MARKS_OF_GAPS: std::ops::Range<f64> = 998.99..999.999;
/// Few places have ever had this many mm in a day.
const RARE_RAIN: f64 = 600.0;

/// What one field holds in this rank's cells.
pub struct Survey {
    fill: Fill,
    cells: Vec<CellSurvey>,
    pub largest: f64,
}

#[derive(Clone, Default)]
struct CellSurvey {
    gaps: Vec<Gap>,
    last: Option<f64>,
    /// The sum and the count of each calendar month.
    months: [[f64; 2]; 12],
}

#[derive(Clone)]
struct Gap {
    days: Days,
    before: Option<f64>,
    after: Option<f64>,
}

impl CellSurvey {
    fn add(&mut self, day: i64, month: usize, value: f64) {
        let open = self.gaps.last_mut().filter(|gap| gap.days.end == day);
        match (open, value.is_nan()) {
            (Some(gap), true) => gap.days.end += 1,
            (None, true) => self.gaps.push(Gap { days: day..day + 1, before: self.last, after: None }),
            (open, false) => {
                open.into_iter().for_each(|gap| gap.after = Some(value));
                self.last = Some(value);
                self.months[month] = [self.months[month][0] + value, self.months[month][1] + 1.0];
            }
        }
    }

    /// NaN if nothing is known to fill the day from.
    fn filled(&self, fill: Fill, day: i64) -> f64 {
        match fill {
            Fill::None => f64::NAN,
            Fill::Zero => 0.0,
            Fill::Climatology => {
                let [sum, count] = self.months[date(day).month() as usize - 1];
                sum / count
            }
            Fill::Interpolate => {
                let gap =
                    &self.gaps[self.gaps.partition_point(|gap| gap.days.end <= day).min(self.gaps.len() - 1)];
                let ends = gap.before.or(gap.after).zip(gap.after.or(gap.before));
                let share = (day - gap.days.start + 1) as f64 / (gap.days.end - gap.days.start + 1) as f64;
                ends.map_or(f64::NAN, |(before, after)| before + share * (after - before))
            }
        }
    }
}

impl Survey {
    /// `stored` are this rank's cells on the files' grid.
    pub fn take(
        field: &Field,
        fill: Fill,
        days: &Days,
        domain: &Domain,
        stored: &[usize],
        cluster: &Cluster,
    ) -> Result<Self> {
        let own = cluster.share(domain.len());
        let mut survey = Self { fill, cells: vec![CellSurvey::default(); stored.len()], largest: f64::MIN };
        let [least, most] = field.quantity.plausible();
        for month in schedule::months(days) {
            cluster.stop_request().check()?;
            let number = date(month.start).month() as usize - 1;
            for (day, values) in month.clone().zip(field.read(&month, stored)?.chunks(stored.len().max(1))) {
                for (cell, &value) in values.iter().enumerate() {
                    if value < least || value > most {
                        let found = format!(
                            "is {value:.6} {} on {}{}",
                            field.quantity.units(),
                            date(day),
                            domain.at(own.start + cell)
                        );
                        return Err(implausible(field, day, &found));
                    }
                    if field.quantity == Quantity::Precipitation && MARKS_OF_GAPS.contains(&value) {
                        let (name, when, place) = (&field.name, date(day), domain.at(own.start + cell));
                        let message = format!(
                            "{name} is {value:.2} mm on {when}{place}, which marks a gap and is no rain; leave the \
                             value out or make it NaN, and set {}.fill",
                            field.quantity.key()
                        );
                        return Err(field.variable.error(day, message));
                    }
                    survey.cells[cell].add(day, number, value);
                    survey.largest = survey.largest.max(value);
                }
            }
        }
        let unfilled = |cell: &CellSurvey| {
            cell.gaps.iter().flat_map(|gap| gap.days.clone()).any(|day| cell.filled(fill, day).is_nan())
        };
        match survey.cells.iter().position(unfilled) {
            None => Ok(survey),
            Some(cell) => {
                let gaps = &survey.cells[cell].gaps;
                let advice = match fill {
                    Fill::None => {
                        "set forcing.fill to \"interpolate\" or \"climatology\", or narrow forcing.start and forcing.end"
                    }
                    _ => "there are too few values to fill them from",
                };
                let message = format!(
                    "{} has gaps{}: {}; {advice}",
                    field.name,
                    domain.at(own.start + cell),
                    listed(gaps)
                );
                Err(field.variable.error(gaps[0].days.start, message))
            }
        }
    }

    /// The number of values that will be filled.
    pub fn missing(&self) -> usize {
        self.cells.iter().flat_map(|cell| &cell.gaps).map(|gap| gap.days.clone().count()).sum()
    }

    /// The sum of each cell's mean.
    pub fn sum_of_means(&self) -> f64 {
        let total = |cell: &CellSurvey, part: usize| cell.months.iter().map(|month| month[part]).sum::<f64>();
        self.cells.iter().map(|cell| total(cell, 0) / total(cell, 1).max(1.0)).sum()
    }

    /// A cell's mean of each calendar month; NaN for one without values.
    pub fn monthly_means(&self, cell: usize) -> [f64; 12] {
        self.cells[cell].months.map(|[sum, count]| sum / count)
    }

    /// Fills the gaps in values by day and cell.
    pub fn fill(&self, days: &Days, values: &mut [f64]) {
        for (day, values) in days.clone().zip(values.chunks_mut(self.cells.len().max(1))) {
            for (value, cell) in values.iter_mut().zip(&self.cells).filter(|(value, _)| value.is_nan()) {
                *value = cell.filled(self.fill, day);
            }
        }
    }
}

/// Catches wrong units that make every value too small, though each is plausible on its own, and names
/// a wettest day that may be the mark of a gap.
pub fn check_largest(field: &Field, largest: f64, days: &Days, lowest_latitude: f64) -> Result<()> {
    let length = days.end - days.start;
    let floor = match field.quantity {
        Quantity::Precipitation if length >= 365 => 0.3,
        Quantity::Precipitation if length >= 28 => 0.005,
        Quantity::Shortwave if length >= 200 || (length >= 7 && lowest_latitude < 50.0) => 45.0,
        _ => 0.0,
    };
    if largest > 0.0 && largest < floor {
        let found = format!("never passes {largest:.3e} {} in {length} days", field.quantity.units());
        return Err(implausible(field, days.start - 1, &found));
    }
    let is_nines = [99.9, 99.99].iter().any(|mark| (largest - mark).abs() < 1e-4);
    if field.quantity == Quantity::Precipitation && (is_nines || largest > RARE_RAIN) {
        tracing::warn!(
            "{}: the wettest day has {largest:.2} mm; if that value marks a gap, leave it out or make it NaN",
            field.name
        );
    }
    Ok(())
}

fn implausible(field: &Field, day: i64, found: &str) -> crate::error::Error {
    let (name, units, key) = (&field.name, &field.units, field.quantity.key());
    let hint = match field.quantity.is_temperature() && field.has_assumed_units {
        true => ". Beside \"degF\", precipitation is often in inches, which is \"in\"",
        false => "",
    };
    let advice = format!("if its units are not \"{units}\", set {key}.units{hint}");
    field.variable.error(day, format!("{name} {found}, which is implausible; {advice}"))
}

fn listed(gaps: &[Gap]) -> String {
    let dates = |gap: &Gap| match gap.days.end - gap.days.start {
        1 => date(gap.days.start).to_string(),
        _ => format!("{} to {}", date(gap.days.start), date(gap.days.end - 1)),
    };
    let shown = gaps.iter().take(GAPS_SHOWN).map(dates).collect::<Vec<_>>().join(", ");
    if gaps.len() > GAPS_SHOWN { format!("{shown} and {} more", gaps.len() - GAPS_SHOWN) } else { shown }
}
