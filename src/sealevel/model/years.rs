//! Spans of calendar years.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A span of years with both ends included, written "1901-1990".
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Years {
    pub first: i32,
    pub last: i32,
}

impl Years {
    pub fn count(self) -> usize {
        (self.last - self.first + 1) as usize
    }

    pub fn contains(self, other: Years) -> bool {
        self.first <= other.first && other.last <= self.last
    }

    pub fn steps(self, first_year: i32) -> Range<usize> {
        (self.first - first_year) as usize..(self.last + 1 - first_year) as usize
    }
}

impl TryFrom<String> for Years {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let year = |part: &str| u16::from_str(part.trim()).ok().map(i32::from);
        match text.split_once(['-', '–']).map(|(first, last)| (year(first), year(last))) {
            Some((Some(first), Some(last))) if first <= last => Ok(Self { first, last }),
            _ => Err(format!("expected a first and a last year, such as \"1901-1990\", found {text:?}")),
        }
    }
}

impl From<Years> for String {
    fn from(years: Years) -> String {
        years.to_string()
    }
}

impl fmt::Display for Years {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.first, self.last)
    }
}

/// The years over which the results are summed up.
pub struct Spans {
    /// Each of these gets a trend and an acceleration.
    pub trends: Vec<Years>,
    /// Global mean sea level averages zero over these years.
    pub baseline: Years,
}
