//! Round places along an axis, with their labels.

use super::numbers::round_number;
use crate::earth::time::Date;

pub const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

pub type Tick = (f64, String);

/// The least and the greatest finite value, moved apart if they are equal; 0 and 1 if there is none.
pub fn extent(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let usable = values.into_iter().filter(|value| value.abs() < 1e300);
    let (low, high) =
        usable.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    if low > high {
        (0.0, 1.0)
    } else if high - low <= (1e-9 * high.abs()).max(1e-300) {
        let margin = if high.abs() < 1e-290 { 1.0 } else { 0.05 * high.abs() };
        (low - margin, high + margin)
    } else {
        (low, high)
    }
}

/// The least of 1, 2 or 5 times a power of ten that reaches `size`, which is positive.
pub fn round_up(size: f64) -> f64 {
    let decade = 10f64.powf(size.log10().floor());
    [1.0, 2.0, 5.0].into_iter().find(|factor| factor * decade >= size * (1.0 - 1e-9)).unwrap_or(10.0) * decade
}

/// The multiples of `step` from `low` to `high`.
pub fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> {
    ((low / step - 1e-6).ceil() as i64..=(high / step + 1e-6).floor() as i64).map(move |k| k as f64 * step)
}

/// At most about `count` ticks, no closer than `least_step`.
pub fn linear(low: f64, high: f64, count: f64, least_step: f64) -> Vec<Tick> {
    let step = round_up((high - low) / count).max(least_step);
    multiples(low, high, step).map(|value| (value, round_number(value))).collect()
}

/// `low`, `high` and the ticks' places are logarithms to base ten.
pub fn logarithmic(low: f64, high: f64, count: f64) -> Vec<Tick> {
    let values: Vec<f64> = if high - low > 2.5 {
        multiples(low, high, ((high - low) / count).ceil()).map(|power| 10f64.powf(power)).collect()
    } else if high - low > 0.8 {
        let decades = multiples(low - 1.0, high, 1.0).map(|power| 10f64.powf(power));
        decades.flat_map(|decade| [decade, 2.0 * decade, 5.0 * decade]).collect()
    } else {
        linear(10f64.powf(low), 10f64.powf(high), count, 0.0).into_iter().map(|tick| tick.0).collect()
    };
    let ticks = values.into_iter().map(|value| (value.log10(), round_number(value)));
    ticks.filter(|tick| (low - 1e-9..=high + 1e-9).contains(&tick.0)).collect()
}

/// Years, months or days, for times in days since 2002-01-01.
pub fn dates(low: f64, high: f64, count: f64) -> Vec<Tick> {
    let (first, last, days) = (Date::from_days(low), Date::from_days(high), (high - low) / count);
    if days < 10.0 {
        let step = round_up(1.5 * days).max(1.0);
        return multiples(low, high, step).map(|day| (day, Date::from_days(day).to_string())).collect();
    }
    let months = [1.0, 2.0, 3.0, 6.0].into_iter().find(|months| months * 30.0 >= 1.2 * days);
    let step = months.unwrap_or_else(|| 12.0 * round_up(days / 365.0).max(1.0));
    let index = |date: Date| 12.0 * f64::from(date.year()) + f64::from(date.month() - 1);
    let tick = |index: f64| {
        let (year, month) = (index.div_euclid(12.0) as i32, index.rem_euclid(12.0) as usize);
        let label = if months.is_some() { format!("{} {year}", MONTHS[month]) } else { year.to_string() };
        Some((Date::new(year, month as u32 + 1, 1)?.days(), label))
    };
    multiples(index(first), index(last), step).filter_map(tick).filter(|tick| tick.0 >= low).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(ticks: Vec<Tick>) -> String {
        ticks.into_iter().map(|tick| tick.1).collect::<Vec<_>>().join("|")
    }

    #[test]
    fn ticks_fall_on_round_values() {
        assert_eq!(labels(linear(-0.31, 0.42, 5.0, 0.0)), "-0.2|0|0.2|0.4");
        assert_eq!(labels(logarithmic(-4.2, -0.5, 6.0)), "1e-4|0.001|0.01|0.1");
        assert_eq!(labels(dates(100.0, 3000.0, 5.0)), "2004|2006|2008|2010");
        assert_eq!(labels(dates(10.0, 300.0, 5.0)), "Apr 2002|Jul 2002|Oct 2002");
        assert_eq!(dates(0.0, 300.0, 5.0)[1].0, 90.0);
    }
}
