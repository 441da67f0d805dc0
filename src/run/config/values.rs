//! Types and checks for the values in a config.

use std::fmt::Display;
use std::ops::{Deref, RangeInclusive};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// A list of paths or globs. One alone needs no brackets.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Patterns(Vec<String>);

impl Deref for Patterns {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0
    }
}

impl<const N: usize> From<[&str; N]> for Patterns {
    fn from(patterns: [&str; N]) -> Self {
        Self(patterns.map(String::from).to_vec())
    }
}

impl TryFrom<toml::Value> for Patterns {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let text = |value: &toml::Value| {
            value
                .as_str()
                .map(String::from)
                .ok_or_else(|| format!("expected a path in quotes, found {value}"))
        };
        let list = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
        list.iter().map(text).collect::<Result<_, _>>().map(Self)
    }
}

/// The value, if it is in the range. NaN is in none.
pub fn within<T: PartialOrd + Display>(key: &str, value: T, range: RangeInclusive<T>) -> Result<T> {
    if range.contains(&value) {
        return Ok(value);
    }
    let (low, high) = (range.start(), range.end().to_string());
    let is_open = high == f64::INFINITY.to_string() || high == usize::MAX.to_string();
    let allowed = if is_open { format!("at least {low}") } else { format!("from {low} to {high}") };
    Err(Error::at_key(key, format!("must be {allowed}, but is {value}")))
}

/// The value, if it is finite and above zero.
pub fn positive(key: &str, value: f64) -> Result<f64> {
    if value > 0.0 && value.is_finite() {
        return Ok(value);
    }
    Err(Error::at_key(key, format!("must be a finite number above 0, but is {value}")))
}
