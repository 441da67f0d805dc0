//! Units as files spell them.

/// One spelling for each unit: "kg/m^2/s", "kg m**-2 s**-1" and "kg.m-2.s-1" all become "kg m-2 s-1".
pub fn canonical(units: &str) -> String {
    let mut text = units.to_lowercase().replace("**", "").replace(['^', '(', ')', '{', '}', '[', ']'], "");
    for (from, to) in
        [("²", "2"), ("³", "3"), ("¹", "1"), ("⁻", "-"), ("−", "-"), (" per ", "/"), ("°", "deg")]
    {
        text = text.replace(from, to);
    }
    let mut factors = Vec::new();
    for (position, group) in text.split('/').enumerate() {
        for factor in group.split([' ', '.', '*', '·', '_']).filter(|factor| !factor.is_empty()) {
            let (name, power) = factor
                .split_at(factor.find(|c: char| c == '-' || c.is_ascii_digit()).unwrap_or(factor.len()));
            let power = if power.is_empty() { Ok(1) } else { power.parse::<i16>().map(i32::from) };
            let (Ok(power), false) = (power, name.is_empty() || factor == "h2o") else {
                factors.push(factor.to_string());
                continue;
            };
            match (symbol(name), if position == 0 { power } else { -power }) {
                (name, 1) => factors.push(name.to_string()),
                (name, power) => factors.push(format!("{name}{power}")),
            }
        }
    }
    let describes_water =
        ["of", "water", "h2o", "equivalent", "height", "thickness", "ewh", "lwe", "w", "e", "we"];
    if factors.first().is_some_and(|first| ["mm", "cm", "m"].contains(&first.as_str())) {
        factors.retain(|factor| !describes_water.contains(&factor.as_str()));
    }
    factors.join(" ")
}

fn symbol(name: &str) -> &str {
    match name {
        "millimeter" | "millimeters" | "millimetre" | "millimetres" => "mm",
        "centimeter" | "centimeters" | "centimetre" | "centimetres" => "cm",
        "meter" | "meters" | "metre" | "metres" => "m",
        "inch" | "inches" => "in",
        "second" | "seconds" | "sec" => "s",
        "hour" | "hours" | "hr" => "h",
        "day" | "days" => "d",
        "year" | "years" | "a" => "yr",
        "degree" | "degrees" => "deg",
        "kelvin" => "k",
        "percent" => "%",
        other => other,
    }
}

/// The factor that turns a height or a mass of water into mm.
pub fn water_height_to_mm(units: &str) -> Option<f64> {
    match canonical(units).as_str() {
        "mm" | "kg m-2" => Some(1.0),
        "cm" => Some(10.0),
        "in" => Some(25.4),
        "m" => Some(1000.0),
        "km" => Some(1e6),
        _ => None,
    }
}

/// The factor that turns a rate of height, or of water mass, into mm a day.
pub fn rate_to_mm_per_day(units: &str) -> Option<f64> {
    let units = canonical(units);
    let (height, time) = units.rsplit_once(' ')?;
    let per_day = match time {
        "s-1" => 86400.0,
        "h-1" => 24.0,
        "d-1" => 1.0,
        "yr-1" => 1.0 / 365.25,
        _ => return None,
    };
    Some(water_height_to_mm(height)? * per_day)
}

/// The factor that turns a rate of height into mm a year.
pub fn rate_to_mm_per_year(units: &str) -> Option<f64> {
    let units = canonical(units);
    let yearly = ["yr-1", "y-1"].iter().find_map(|year| units.strip_suffix(year));
    yearly.map_or_else(|| Some(365.25 * rate_to_mm_per_day(&units)?), water_height_to_mm)
}

/// The unit of yearly rates, as a config gives it.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Speed {
    #[serde(rename = "mm/yr")]
    Millimetres,
    #[serde(rename = "cm/yr")]
    Centimetres,
    #[serde(rename = "m/yr")]
    Metres,
}

impl Speed {
    pub fn in_mm_per_year(self) -> f64 {
        match self {
            Self::Millimetres => 1.0,
            Self::Centimetres => 10.0,
            Self::Metres => 1000.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_unit_agree() {
        for units in ["kg/m^2/s", "kg m**-2 s**-1", "kg.m-2.s-1", "kg/(m² s)", "mm per second"] {
            assert_eq!(rate_to_mm_per_day(units), Some(86400.0), "{units}");
        }
        assert_eq!(water_height_to_mm("m of water equivalent"), Some(1000.0));
        assert_eq!(water_height_to_mm("cmH2O"), None);
        assert_eq!(water_height_to_mm("cm H2O"), Some(10.0));
        assert_eq!(water_height_to_mm("mm/yr"), None);
        assert_eq!(canonical("MJ m^-2"), "mj m-2");
    }
}
