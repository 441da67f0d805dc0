//! Earthquakes large enough for GRACE to see.

use serde::{Deserialize, Serialize};

use super::time::Date;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Earthquake {
    pub name: String,
    pub date: Date,
    /// The middle of the rupture, which may lie far from the epicentre.
    #[serde(rename = "lat")]
    pub lat_deg: f64,
    #[serde(rename = "lon")]
    pub lon_deg: f64,
    /// Moment magnitude.
    pub magnitude: f64,
}

impl Earthquake {
    /// What is wrong with one that a user gave.
    pub fn fault(&self) -> Option<&'static str> {
        if !(self.lat_deg.abs() <= 90.0 && self.lon_deg.abs() <= 360.0) {
            return Some("the earthquake is off the globe: give lat and lon in degrees");
        }
        (!(7.0..=9.6).contains(&self.magnitude))
            .then_some("the magnitude must be from 7 to 9.6; GRACE sees few under 8")
    }

    /// The length of the rupture by Wells and Coppersmith (1994, Bull. Seismol. Soc. Am. 84, 974).
    pub fn rupture_km(&self) -> f64 {
        10.0_f64.powf(0.59 * self.magnitude - 2.44)
    }
}

/// The great earthquakes since 2002. The places are model-labelled, to about half a degree.
pub fn builtin() -> Vec<Earthquake> {
    let table = [
        ("sumatra_2004", (2004, 12, 26), 7.0, 93.5, 9.2),
        ("nias_2005", (2005, 3, 28), 2.0, 97.0, 8.6),
        ("maule_2010", (2010, 2, 27), -36.0, -72.5, 8.8),
        ("tohoku_2011", (2011, 3, 11), 38.0, 142.5, 9.1),
        ("sumatra_2012", (2012, 4, 11), 2.0, 92.5, 8.6),
        ("kamchatka_2025", (2025, 7, 29), 51.5, 159.0, 8.8),
    ];
    let quake = |(name, (year, month, day), lat_deg, lon_deg, magnitude): (&str, _, _, _, _)| {
        let date = Date::new(year, month, day).expect("a valid date");
        Earthquake { name: name.into(), date, lat_deg, lon_deg, magnitude }
    };
    table.map(quake).into()
}
