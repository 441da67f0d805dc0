//! The table `[forcing]`: where the weather is, and how to read it.

use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use crate::earth::time::Date;
use crate::run::config::Patterns;

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Forcing {
    pub files: Patterns,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
    /// Which of a file's stations is run.
    pub station: Option<String>,
    pub start: Option<Date>,
    pub end: Option<Date>,
    /// South, north, west and east.
    pub bounds: Option<[f64; 4]>,
    /// `FILE` or `FILE#NAME`, with the catchments whose cells are run.
    pub outline: Option<String>,
    /// The property that names them.
    pub name_property: Option<String>,
    pub fill: Fill,
    pub variables: Variables,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Fill {
    #[default]
    None,
    Interpolate,
    Climatology,
    Zero,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Variables {
    pub date: Option<String>,
    #[serde(deserialize_with = "name_or_table")]
    pub precipitation: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub tmin: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub tmax: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub shortwave: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub wind: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub pressure: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub albedo: Mapping,
    pub wind_height_m: Option<f64>,
    #[serde(deserialize_with = "name_or_table")]
    pub snowfall: Snowfall,
    /// Unset, it is recognised from the files.
    pub accumulation: Option<Accumulation>,
}

/// What is added to the precipitation, where that is rain alone.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Snowfall {
    pub name: Option<String>,
    pub units: Option<String>,
}

/// What an amount of precipitation or radiation is the amount of.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Accumulation {
    /// Its whole step.
    Step,
    /// The hour before its time stamp, as in ERA5.
    Hour,
    /// The time since 00 UTC, as in ERA5-Land.
    SinceMidnight,
}

/// Where one quantity is in the files.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mapping {
    pub name: Option<String>,
    pub units: Option<String>,
    pub fill: Option<Fill>,
}

/// A name alone stands for the table that has only that name.
fn name_or_table<'de, D: serde::Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<T, D::Error> {
    struct Either<T>(PhantomData<T>);
    impl<'de, T: Deserialize<'de>> serde::de::Visitor<'de> for Either<T> {
        type Value = T;

        fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
            formatter.write_str("a name in quotes, or a table with name and units")
        }

        fn visit_str<E: serde::de::Error>(self, name: &str) -> Result<T, E> {
            let table = toml::Table::from_iter([("name".to_owned(), name.into())]);
            T::deserialize(table).map_err(E::custom)
        }

        fn visit_map<A: serde::de::MapAccess<'de>>(self, table: A) -> Result<T, A::Error> {
            T::deserialize(serde::de::value::MapAccessDeserializer::new(table))
        }
    }
    deserializer.deserialize_any(Either(PhantomData))
}
