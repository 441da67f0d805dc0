//! The days on which a run is scored.

use crate::assimilate::config;
use crate::earth::time::Span;
use crate::error::{Error, Result};

#[derive(Clone, Copy)]
pub struct ScoredPeriod {
    within: Span,
    /// The days on which the parameters were fitted.
    pub calibration: Option<Span>,
    /// Whether those days are left out.
    skips_calibration: bool,
}

impl ScoredPeriod {
    #[cfg(test)]
    pub fn whole(run: Span) -> Self {
        Self { within: run, calibration: None, skips_calibration: false }
    }

    /// Unless the settings have dates, a calibrated run is scored on its other days, if it has any.
    pub fn new(settings: &config::ScoreSettings, run: Span, calibration: Option<Span>) -> Result<Self> {
        let asked = Span::between(settings.start, settings.end);
        if asked.overlap(run) == 0.0 {
            return Err(Error::at_key("scores", format!("start and end hold no day of the run, {run}")));
        }
        let within = Span::new(asked.start.max(run.start), asked.end.min(run.end));
        let shared = calibration.map_or(0.0, |days| days.overlap(within));
        let has_dates = settings.start.or(settings.end).is_some();
        let period = Self { within, calibration, skips_calibration: !has_dates && shared < within.length() };
        if shared > 0.0 && !period.skips_calibration {
            tracing::warn!("the scores are of {period}, so they flatter the model; score it on other days");
        }
        Ok(period)
    }

    pub fn holds(&self, span: Span) -> bool {
        let is_skipped =
            self.skips_calibration && self.calibration.is_some_and(|days| days.overlap(span) > 0.0);
        self.within.contains(span.mid()) && !is_skipped
    }
}

impl std::fmt::Display for ScoredPeriod {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { within, calibration: Some(fitted), skips_calibration } = *self else {
            return write!(formatter, "{}", self.within);
        };
        if !skips_calibration && fitted.overlap(within) > 0.0 {
            return write!(formatter, "{within}, which has days of the calibration ({fitted})");
        }
        let before = Span::new(within.start, within.end.min(fitted.start));
        let after = Span::new(within.start.max(fitted.end), within.end);
        let parts = [before, after].into_iter().filter(|part| part.length() > 0.0);
        let parts = Vec::from_iter(parts.map(|part| part.to_string())).join(" and ");
        write!(formatter, "{parts}, outside the calibration ({fitted})")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::time::Date;

    #[test]
    fn a_calibrated_run_is_scored_on_its_other_days_unless_it_has_none() {
        let run = Span::new(0.0, 30.0);
        let scored = |start: Option<Date>, fitted: Span| {
            let period =
                ScoredPeriod::new(&config::ScoreSettings { start, end: None }, run, Some(fitted)).unwrap();
            let days = (0..30).map(f64::from).filter(|&day| period.holds(Span::new(day, day + 1.0)));
            (days.count(), period.to_string())
        };
        let (days, text) = scored(None, Span::new(10.0, 20.0));
        assert!(
            days == 20 && text.starts_with("2002-01-01 to 2002-01-11 and 2002-01-21 to 2002-01-31, outside")
        );
        for (start, fitted, count) in [(None, run, 30), (Date::new(2002, 1, 16), Span::new(10.0, 20.0), 15)] {
            let (days, text) = scored(start, fitted);
            assert!(days == count && text.contains("has days of the calibration"), "{days}, {text}");
        }
    }
}
