//! The quantities of the weather: their usual names, their units and their plausible values.

use crate::assimilate::config::{Mapping, Variables};
use crate::earth::constants::SECONDS_PER_DAY;
use crate::formats::cf_grid::{VariableInfo, units};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    Precipitation,
    Tmin,
    Tmax,
    Shortwave,
    Wind,
    Pressure,
    Albedo,
}

/// Names of a mean or instant temperature, which serves for both extremes.
pub const TEMPERATURE_NAMES: [&str; 13] = [
    "temperature",
    "tas",
    "t2m",
    "tair",
    "tmean",
    "tavg",
    "tg",
    "temp",
    "air_temperature",
    "tair_f_inst",
    "temperature_2m",
    "temperature_2m_mean",
    "2m_temperature",
];

impl Quantity {
    pub const ALL: [Self; 7] = [
        Self::Precipitation,
        Self::Tmin,
        Self::Tmax,
        Self::Shortwave,
        Self::Wind,
        Self::Pressure,
        Self::Albedo,
    ];

    /// Our own name comes first.
    pub fn names(self) -> &'static [&'static str] {
        match self {
            Self::Precipitation => &["precipitation", "pr", "precip", "precip_mm", "prcp", "tp", "rr"],
            Self::Tmin => &["tmin", "tasmin", "tmin_c", "temp_min_day", "mn2t", "tn"],
            Self::Tmax => &["tmax", "tasmax", "tmax_c", "temp_max_day", "mx2t", "tx"],
            Self::Shortwave => {
                &["shortwave", "rsds", "swdown", "ssrd", "shortwave_w_m2", "solar_exposure_day", "qq"]
            }
            Self::Wind => &["wind", "wind2m", "wind2m_m_s", "sfcwind", "si10", "wind10m"],
            Self::Pressure => &["pressure", "ps", "psurf", "sp", "pressure_pa"],
            Self::Albedo => &["albedo"],
        }
    }

    /// The names of GLDAS, Caravan, APSIM, CAMELS and others, which count after CF's standard names.
    pub fn other_names(self) -> &'static [&'static str] {
        match self {
            Self::Precipitation => &[
                "total_precipitation",
                "total_precipitation_sum",
                "precipitation_sum",
                "total_precip",
                "rainf_f_tavg",
                "prectotcorr",
                "prectot",
                "mtpr",
                "avg_tprate",
                "ppt",
                "prec",
            ],
            Self::Tmin => {
                &["mint", "t_min", "min_temp", "temp_min", "temperature_min", "temperature_2m_min", "t2m_min"]
            }
            Self::Tmax => {
                &["maxt", "t_max", "max_temp", "temp_max", "temperature_max", "temperature_2m_max", "t2m_max"]
            }
            Self::Shortwave => &[
                "swdown_f_tavg",
                "radn",
                "srad",
                "solar_radiation",
                "shortwave_radiation",
                "global_radiation",
                "sw_in",
                "msdwswrf",
                "avg_sdswrf",
            ],
            Self::Wind => &[
                "wind_speed",
                "windspeed",
                "wind_f_inst",
                "wind_speed_10m",
                "wind_speed_2m",
                "ws2m",
                "ws10m",
            ],
            Self::Pressure => &["psurf_f_inst", "surface_pressure", "surface_pressure_mean"],
            Self::Albedo => &[],
        }
    }

    /// Parts of a name by which a variable looks like this quantity.
    pub fn hints(self) -> &'static [&'static str] {
        match self {
            Self::Precipitation => &[],
            Self::Tmin => &["min"],
            Self::Tmax => &["max"],
            Self::Shortwave => {
                &["solar", "shortwave", "radiation", "srad", "radn", "swdown", "sun", "ssr", "sw_"]
            }
            Self::Wind => &["wind", "wnd", "wspd", "u10", "u2", "ws_"],
            Self::Pressure => &["pres", "psurf", "baro", "msl"],
            Self::Albedo => &["albedo"],
        }
    }

    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    pub fn key(self) -> String {
        format!("forcing.variables.{}", self.name())
    }

    pub fn is_required(self) -> bool {
        self as usize <= Self::Tmax as usize
    }

    pub fn is_temperature(self) -> bool {
        matches!(self, Self::Tmin | Self::Tmax)
    }

    pub fn mapping(self, all: &Variables) -> &Mapping {
        [&all.precipitation, &all.tmin, &all.tmax, &all.shortwave, &all.wind, &all.pressure, &all.albedo]
            [self as usize]
    }

    /// Whether CF's attributes say that a variable is this quantity.
    pub fn is_described_by(self, variable: &VariableInfo) -> bool {
        let standard = variable.standard_name.as_deref().unwrap_or_default();
        let method = |word: &str| variable.cell_methods.as_deref().is_some_and(|text| text.contains(word));
        match self {
            Self::Precipitation => [
                "precipitation_flux",
                "precipitation_amount",
                "lwe_precipitation_rate",
                "lwe_thickness_of_precipitation_amount",
            ]
            .contains(&standard),
            Self::Tmin => standard == "air_temperature" && method("minimum"),
            Self::Tmax => standard == "air_temperature" && method("maximum"),
            Self::Shortwave => {
                standard.contains("surface_downwelling_shortwave_flux") && !standard.contains("clear")
            }
            Self::Wind => standard == "wind_speed",
            Self::Pressure => standard == "surface_air_pressure",
            Self::Albedo => false,
        }
    }

    /// The model's units, which plain CSV columns have.
    pub fn units(self) -> &'static str {
        ["mm/d", "degC", "degC", "W/m2", "m/s", "Pa", "1"][self as usize]
    }

    /// The factor and the offset that turn a day's mean of values in `spelling` into the model's units.
    /// An amount is taken to be that of its own step.
    pub fn conversion(self, spelling: &str, steps_per_day: usize) -> Result<[f64; 2], String> {
        let (canonical, steps) = (units::canonical(spelling), steps_per_day as f64);
        let scale = match (self, canonical.as_str()) {
            (Self::Precipitation, _) => units::rate_to_mm_per_day(spelling)
                .or(units::water_height_to_mm(spelling).map(|mm| mm * steps)),
            (Self::Tmin | Self::Tmax, unit) => match unit.trim_start_matches("deg").trim() {
                "c" | "oc" | "celsius" => Some(1.0),
                "k" | "kelvins" => return Ok([1.0, -273.15]),
                "f" | "of" | "fahrenheit" => return Ok([1.0 / 1.8, -32.0 / 1.8]),
                _ => None,
            },
            (Self::Shortwave, "w m-2") | (Self::Wind, "m s-1") | (Self::Pressure, "pa") => Some(1.0),
            (Self::Shortwave, unit) => {
                let (amount, steps) = unit.strip_suffix(" d-1").map_or((unit, steps), |amount| (amount, 1.0));
                let joules = [
                    ("j m-2", 1.0),
                    ("kj m-2", 1e3),
                    ("mj m-2", 1e6),
                    ("wh m-2", 3600.0),
                    ("kwh m-2", 3.6e6),
                ];
                joules.iter().find(|known| known.0 == amount).map(|known| known.1 * steps / SECONDS_PER_DAY)
            }
            (Self::Wind, "km h-1") => Some(1.0 / 3.6),
            (Self::Wind, "mph" | "mi h-1") => Some(0.44704),
            (Self::Wind, "km d-1") => Some(1.0 / 86.4),
            (Self::Wind, "knot" | "knots" | "kt") => Some(1852.0 / 3600.0),
            (Self::Pressure, "hpa" | "mbar" | "mb" | "millibar") => Some(100.0),
            (Self::Pressure, "kpa") => Some(1000.0),
            (Self::Albedo, "" | "1" | "-" | "fraction" | "0-1" | "0 - 1") => Some(1.0),
            (Self::Albedo, "%") => Some(0.01),
            _ => None,
        };
        let examples = match self {
            Self::Precipitation => "mm/d, mm, m or kg m-2 s-1",
            Self::Tmin | Self::Tmax => "degC, K or degF",
            Self::Shortwave => "W m-2, MJ m-2 or J m-2",
            Self::Wind => "m/s, km/h or knots",
            Self::Pressure => "Pa, hPa or kPa",
            Self::Albedo => "1 or %",
        };
        let unknown =
            || format!("\"{spelling}\" is not among the units of {}, such as {examples}", self.name());
        scale.map(|scale| [scale, 0.0]).ok_or_else(unknown)
    }

    /// In the model's units. Small negative amounts come from packing and interpolation.
    pub fn plausible(self) -> [f64; 2] {
        match self {
            Self::Precipitation => [-5.0, 2000.0],
            Self::Tmin | Self::Tmax => [-95.0, 65.0],
            Self::Shortwave => [-90.0, 700.0],
            Self::Wind => [0.0, 100.0],
            Self::Pressure => [25_000.0, 115_000.0],
            Self::Albedo => [0.0, 1.0],
        }
    }
}

/// The wind at 2 m for each m/s at another height: FAO-56, equation 47, and W3RA's own figure for 50 m.
pub fn wind_factor(height_m: f64) -> f64 {
    match height_m {
        2.0 => 1.0,
        50.0 => 0.59904,
        _ => 4.87 / (67.8 * height_m - 5.42).ln(),
    }
}

#[cfg(test)]
mod tests {
    use super::Quantity::*;

    #[test]
    fn units_convert_as_the_tables_say() {
        for (quantity, units, steps, value, expected) in [
            (Precipitation, "kg m-2 s-1", 8, 1.0 / 86400.0, 1.0),
            (Precipitation, "m", 24, 0.001, 24.0),
            (Tmin, "Kelvin", 1, 300.0, 26.85),
            (Tmax, "degrees_Celsius", 1, 3.0, 3.0),
            (Tmax, "°F", 1, 212.0, 100.0),
            (Shortwave, "MJ m^-2", 1, 8.64, 100.0),
            (Shortwave, "J m**-2", 24, 360_000.0, 100.0),
            (Shortwave, "MJ/m2/day", 4, 8.64, 100.0),
            (Pressure, "hPa", 1, 1000.0, 1e5),
        ] {
            let [scale, offset] = quantity.conversion(units, steps).unwrap();
            assert!((value * scale + offset - expected).abs() < 1e-9, "{units}");
        }
        assert!(Tmin.conversion("", 1).is_err() && Precipitation.conversion("furlongs", 1).is_err());
    }
}
