//! The length of the epochs into which daily normal equations are summed.

use serde::{Deserialize, Serialize};
use toml::Value;

use crate::earth::time::{Date, Span};

const MONTH: &str = "month";
const LONGEST_DAYS: i64 = 366;

/// In a config, a number of days or `"month"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "Value")]
pub enum EpochLength {
    Days(i64),
    CalendarMonth,
}

impl EpochLength {
    /// The window that holds `time`. Those of so many days are counted from `origin`.
    pub fn window(self, time: f64, origin: f64) -> Span {
        match self {
            Self::CalendarMonth => Date::from_days(time).month_span(),
            Self::Days(days) => {
                let start = origin + ((time - origin) / days as f64).floor() * days as f64;
                Span::new(start, start + days as f64)
            }
        }
    }
}

impl TryFrom<Value> for EpochLength {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match value {
            Value::Integer(days @ 1..=LONGEST_DAYS) => Ok(Self::Days(days)),
            Value::String(word) if word == MONTH || word == "monthly" => Ok(Self::CalendarMonth),
            other => Err(format!(
                "expected a whole number from 1 to {LONGEST_DAYS}, or \"{MONTH}\", found {other}"
            )),
        }
    }
}

impl From<EpochLength> for Value {
    fn from(length: EpochLength) -> Self {
        match length {
            EpochLength::Days(days) => days.into(),
            EpochLength::CalendarMonth => MONTH.into(),
        }
    }
}
