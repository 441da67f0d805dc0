//! What a column's heading says: its name, and its unit in brackets, in a second row or in a suffix.

const LENGTHS: [(&str, &str); 14] = [
    ("mm", "mm"),
    ("cm", "cm"),
    ("m", "m"),
    ("in", "in"),
    ("inch", "in"),
    ("inches", "in"),
    ("ft", "ft"),
    ("feet", "ft"),
    ("millimeters", "mm"),
    ("millimetres", "mm"),
    ("centimeters", "cm"),
    ("centimetres", "cm"),
    ("meters", "m"),
    ("metres", "m"),
];
/// What follows a length that is a height of water, as in `cm w.e.`.
const OF_WATER: [&str; 6] = ["ewh", "ewt", "lwe", "we", "weq", "h2o"];
const PERIODS: [(&str, &str); 10] = [
    ("s", "s"),
    ("h", "h"),
    ("hr", "h"),
    ("hour", "h"),
    ("d", "d"),
    ("day", "d"),
    ("a", "yr"),
    ("y", "yr"),
    ("yr", "yr"),
    ("year", "yr"),
];
/// Each unit with its spellings, from which blanks, strokes and signs have been taken out.
const OTHER_UNITS: [(&str, &str); 27] = [
    ("degC", "c degc °c oc celsius degreesc degreec degreescelsius"),
    ("degF", "f degf °f of fahrenheit degreesf degreef degreesfahrenheit"),
    ("K", "k degk kelvin"),
    ("W m-2", "wm2"),
    ("J m-2", "jm2"),
    ("kJ m-2", "kjm2"),
    ("MJ m-2", "mj mjm2"),
    ("MJ m-2 d-1", "mjm2d mjm2day"),
    ("kWh m-2", "kwhm2"),
    ("m/s", "ms mps"),
    ("km/h", "kmh kph kmph"),
    ("km/d", "kmd kmday"),
    ("mph", "mph"),
    ("knots", "knots kt kts"),
    ("Pa", "pa"),
    ("hPa", "hpa mbar mb"),
    ("kPa", "kpa"),
    ("kg m-2", "kgm2"),
    ("kg m-2 s-1", "kgm2s"),
    ("m3/s", "m3s cms cumecs"),
    ("ft3/s", "ft3s cfs"),
    ("ML/d", "mld mlday"),
    ("m3/m3", "m3m3 cm3cm3"),
    ("%", "% pct percent"),
    ("Gt", "gt"),
    ("km3", "km3"),
    ("deg", "deg degrees"),
];

#[derive(Debug)]
pub(super) struct Heading {
    /// The name without its unit, as a [`key`].
    pub stem: String,
    pub unit: Option<String>,
}

impl Heading {
    /// `below` is the column's cell in the row of units.
    pub fn new(name: &str, below: Option<&str>) -> Self {
        let (name, in_brackets) = split_unit(name);
        let stated = [in_brackets, below.map(without_brackets)];
        let stated = stated.into_iter().flatten().find(|unit| !["", "-"].contains(unit));
        let (stem, suffix) = split_suffix(name).map_or((key(name), None), |(stem, unit)| (stem, Some(unit)));
        Self { stem, unit: stated.map(String::from).or(suffix).or_else(|| unit_within(name)) }
    }
}

/// A column name reduced to what matters in matching it.
pub(super) fn key(name: &str) -> String {
    let words =
        name.trim_start_matches(['#', '%']).split(|c: char| c.is_whitespace() || c == '_' || c == '-');
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_").to_lowercase()
}

/// `rain (mm)` as the name and its unit.
pub(super) fn split_unit(name: &str) -> (&str, Option<&str>) {
    let split = name.strip_suffix([')', ']']).and_then(|rest| rest.split_once(['(', '[']));
    split.map_or((name, None), |(name, unit)| (name, Some(unit.trim())))
}

/// The unit of `tws (cm) anomaly`. Brackets in the middle of a name may hold anything, so it must be a known one.
fn unit_within(name: &str) -> Option<String> {
    let (_, rest) = name.split_once(['(', '[', '{'])?;
    let (inside, _) = rest.split_once([')', ']', '}'])?;
    spelt_unit(&words(inside))
}

fn without_brackets(cell: &str) -> &str {
    let inside = cell.strip_prefix(['(', '[']).and_then(|rest| rest.strip_suffix([')', ']']));
    inside.unwrap_or(cell).trim()
}

/// Whether a cell holds a unit and nothing else.
pub(super) fn is_unit(cell: &str) -> bool {
    let is_date_pattern = cell.to_lowercase().contains("yyyy");
    without_brackets(cell) != cell
        || is_date_pattern
        || is_scaled_unit(cell)
        || spelt_unit(&words(cell)).is_some()
}

/// Whether a cell holds a fraction of a unit, such as `0.1 mm`.
pub(super) fn is_scaled_unit(cell: &str) -> bool {
    cell.split_once(' ').is_some_and(|(factor, unit)| {
        ["0.1", "0.01", "0.001"].contains(&factor) && spelt_unit(&words(unit)).is_some()
    })
}

/// The words of a name, without the "per" and the exponent -1 of a rate.
fn words(name: &str) -> Vec<String> {
    let name = name.to_lowercase().replace("-1", " ").replace(['^', '*'], "");
    let name = name.replace('²', "2").replace('³', "3");
    let words = name.split(|c: char| c.is_whitespace() || "_-/.,#".contains(c));
    words.filter(|word| !["", "per"].contains(word)).map(String::from).collect()
}

fn spelt_unit(words: &[String]) -> Option<String> {
    let glued = words.concat();
    if let Some((unit, _)) = OTHER_UNITS.iter().find(|(_, all)| all.split(' ').any(|one| one == glued)) {
        return Some((*unit).into());
    }
    let look_up = |table: &[(&str, &'static str)], word: &str| {
        table.iter().find(|(spelling, _)| *spelling == word).map(|(_, unit)| *unit)
    };
    // The "in" of `tws_in_ewh` is no unit.
    let height = OF_WATER.iter().find_map(|water| look_up(&LENGTHS, glued.strip_suffix(*water)?));
    if let Some(unit) = height.filter(|unit| *unit != "in") {
        return Some(unit.into());
    }
    let rate =
        |length, period| Some(format!("{}/{}", look_up(&LENGTHS, length)?, look_up(&PERIODS, period)?));
    match words {
        [word] => look_up(&LENGTHS, word).map(String::from).or_else(|| rate("mm", word.strip_prefix("mm")?)),
        [length, period] => rate(length, period),
        _ => None,
    }
}

/// `tws_cm` or `rain in mm/day` as the name and its unit.
pub fn split_suffix(name: &str) -> Option<(String, String)> {
    const LONGEST_UNIT: usize = 4;
    let words = words(name);
    (words.len().saturating_sub(LONGEST_UNIT).max(1)..words.len()).find_map(|at| {
        let (stem, suffix) = words.split_at(at);
        let (unit, last) = (spelt_unit(suffix)?, stem[at - 1].as_str());
        let stem = if last == "in" && at > 1 { &stem[..at - 1] } else { stem }.join("_");
        let is_meant = match suffix.concat().as_str() {
            // FLUXNET's TA_F is gap-filled, and not in Fahrenheit.
            "c" | "f" | "k" => {
                let temperatures =
                    ["temp", "tmin", "tmax", "tmean", "tavg", "tair", "tas", "t2m", "mint", "maxt"];
                temperatures.iter().any(|word| stem.replace('_', "").contains(word))
            }
            "of" | "oc" => false,
            // SW_IN is incoming radiation.
            "in" => !["sw", "lw", "rad", "wave", "solar", "flow"].iter().any(|word| last.ends_with(word)),
            // The 5 of sm_5_cm is a depth.
            _ => last.parse::<f64>().is_err(),
        };
        is_meant.then_some((stem, unit))
    })
}
