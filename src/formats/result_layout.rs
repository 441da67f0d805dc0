//! The order of dimensions and the units in which results are written, which other tools may change.

use super::cf_grid::units::{canonical, rate_to_mm_per_day, rate_to_mm_per_year, water_height_to_mm};

/// The arrangements of dimensions that are read back, but for plain stacks of mascons. No two are made of the same dimensions.
const ORDERS: &[&[&str]] = &[
    &["lat", "lon"],
    &["time", "lat", "lon"],
    &["store", "lat", "lon"],
    &["source", "lat", "lon"],
    &["chain", "draw", "lat", "lon"],
    &["time", "bounds"],
    &["time", "site"],
    &["store", "site"],
    &["time", "centre"],
    &["leakage_region", "region"],
    &["prior_part", "prior_surface"],
    &["prior_part", "prior_surface", "mascon"],
    &["prior_part", "water_body"],
    &["noise_degree", "noise_order"],
    &["earthquake", "earthquake_term"],
    &["degree", "order"],
    &["time", "degree", "order"],
    &["time", "draw", "coefficient"],
    &["run", "time"],
    &["run", "series"],
    &["run", "sample"],
    &["run", "span"],
    &["run", "year"],
    &["run", "year", "source"],
    &["run", "gia", "ocean"],
    &["year", "other_year"],
    &["year", "source"],
    &["year", "gauge"],
    &["year", "gia", "ocean"],
    &["source", "other_source"],
    &["source", "gauge"],
    &["gia", "ocean"],
    &["gia", "ocean", "span"],
    &["gauge", "lag"],
];

/// Dimensions whose coordinates are written rising.
pub(super) const RISING: [&str; 7] = ["time", "lat", "lon", "year", "other_year", "degree", "order"];

/// For each dimension in the order of writing, its place among `names`. Unknown arrangements stay as they are.
pub(super) fn written_order(names: &[String]) -> Vec<usize> {
    let places = |order: &&[&str]| -> Option<Vec<usize>> {
        let found = order.iter().map(|wanted| names.iter().position(|name| name == wanted));
        found.collect::<Option<_>>().filter(|_| order.len() == names.len())
    };
    // A stack of mascon fields runs over its terms, then over time, and last over the cells.
    let rank = |&place: &usize| match names[place].as_str() {
        "time" => 1,
        "mascon" | "shore" => 2,
        "bounds" => 3,
        _ => 0,
    };
    ORDERS.iter().find_map(places).unwrap_or_else(|| {
        let mut order: Vec<usize> = (0..names.len()).collect();
        if order.iter().any(|place| rank(place) == 2) {
            order.sort_by_key(rank);
        }
        order
    })
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    Millimetres,
    Centimetres,
    Kilometres,
    SquareMillimetres,
    MillimetresPerDay,
    MillimetresPerYear,
    CentimetresPerYear,
}

impl Unit {
    /// The unit in which a job writes a variable, where its name or its `stated` unit tells it.
    pub fn written(job: &str, name: &str, stated: &str) -> Option<Self> {
        let stem = name.rsplit('/').next().unwrap_or(name).trim_end_matches("_sigma");
        let in_mm = ["assimilate", "separate", "sealevel", "fingerprint"].contains(&job);
        match stem {
            "lwe_thickness" if !in_mm => Some(Self::Centimetres),
            _ if ["prior_sigma", "prior_level_sigma", "earthquake_sigma"].contains(&name) => {
                Some(Self::Centimetres)
            }
            _ if stem.ends_with("_lwe") || stem.ends_with("_lwe_error") => Some(Self::Centimetres),
            _ if stem.starts_with("packed_") && stem.ends_with("_step") => Some(Self::Centimetres),
            _ if stem.ends_with("rebound_change_rate") || stem.ends_with("rebound_correction_rate") => {
                Some(Self::CentimetresPerYear)
            }
            "prior_length" => Some(Self::Kilometres),
            _ if !in_mm => None,
            "gmsl_covariance" => Some(Self::SquareMillimetres),
            "tws" | "groundwater" | "gmsl" => Some(Self::Millimetres),
            "uplift_rate" | "rate" => Some(Self::MillimetresPerYear),
            _ if water_height_to_mm(stated).is_some() => Some(Self::Millimetres),
            _ if rate_to_mm_per_year(stated).is_none() => None,
            _ if job == "assimilate" => Some(Self::MillimetresPerDay),
            _ => Some(Self::MillimetresPerYear),
        }
    }

    pub fn spelling(self) -> &'static str {
        match self {
            Self::Millimetres => "mm",
            Self::Centimetres => "cm",
            Self::Kilometres => "km",
            Self::SquareMillimetres => "mm2",
            Self::MillimetresPerDay => "mm d-1",
            Self::MillimetresPerYear => "mm yr-1",
            Self::CentimetresPerYear => "cm year-1",
        }
    }

    /// The factor that turns values in the `stated` unit into this one.
    pub fn factor_from(self, stated: &str) -> Option<f64> {
        match self {
            _ if stated == self.spelling() => Some(1.0),
            Self::Millimetres => water_height_to_mm(stated),
            Self::Centimetres => Some(water_height_to_mm(stated)? / 10.0),
            Self::Kilometres => Some(water_height_to_mm(stated)? / 1e6),
            Self::SquareMillimetres => {
                Some(water_height_to_mm(canonical(stated).strip_suffix('2')?)?.powi(2))
            }
            Self::MillimetresPerDay => rate_to_mm_per_day(stated),
            Self::MillimetresPerYear => rate_to_mm_per_year(stated),
            Self::CentimetresPerYear => Some(rate_to_mm_per_year(stated)? / 10.0),
        }
    }
}
