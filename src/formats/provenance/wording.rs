//! The words by which producers name their centre, release, filter and rebound model.

use std::path::Path;

use crate::gravity::processing::Product;

/// Each centre, and the words that stand for it. Level-2 names call GFZ `EIGEN` up to RL05.
const CENTRES: [(&str, &[&str]); 11] = [
    ("COST-G", &["COSTG"]),
    ("CSR", &["CSR", "UTCSR"]),
    ("JPL", &["JPL", "JPLEM"]),
    ("GFZ", &["GFZ", "GFZOP", "EIGEN"]),
    ("ITSG", &["ITSG"]),
    ("CNES", &["CNES", "CNESG", "GRGS"]),
    ("AIUB", &["AIUB"]),
    ("HUST", &["HUST"]),
    ("Tongji", &["TONGJI"]),
    ("LUH", &["LUH"]),
    ("GSFC", &["GSFC"]),
];

/// Each model, and its mark in a text without punctuation. The more exact name comes first.
const REBOUND_MODELS: [(&str, &str); 9] = [
    ("Caron 2018", "CARON"),
    ("ICE-6G_D", "ICE6GD"),
    ("ICE-6G_C", "ICE6GC"),
    ("ICE-6G", "ICE6G"),
    ("ICE-7G", "ICE7G"),
    ("ICE-5G", "ICE5G"),
    ("ICE-5G", "PAULSON"),
    ("ICE-5G", "GERUO"),
    ("IJ05", "IJ05"),
];

/// Words by which a clause denies a filter, or only advises one.
const NOT_DONE: [&str; 13] = [
    "NO",
    "NOT",
    "NONE",
    "NEITHER",
    "WITHOUT",
    "UNFILTERED",
    "SHOULD",
    "MAY",
    "CAN",
    "MUST",
    "OPTIONALLY",
    "RECOMMEND",
    "RECOMMENDED",
];

pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The runs of letters and digits, in capitals.
pub(super) fn words(text: &str) -> Vec<String> {
    let text = text.to_ascii_uppercase().replace("COST-G", "COSTG");
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

pub(super) fn has_any(words: &[String], cues: &[&str]) -> bool {
    words.iter().any(|word| cues.contains(&word.as_str()))
}

pub(super) fn clauses(text: &str) -> impl Iterator<Item = &str> {
    text.split([';', '\n']).flat_map(|part| part.split(". "))
}

fn is_digits(word: &str, count: usize) -> bool {
    word.len() == count && word.bytes().all(|byte| byte.is_ascii_digit())
}

fn centre_called(word: &str) -> Option<String> {
    CENTRES.iter().find(|(_, names)| names.contains(&word)).map(|(centre, _)| (*centre).to_owned())
}

/// `06`, `0602`, or the `0005` and `005A` of the releases before RL06.
fn release_numbered(code: &str) -> Option<String> {
    if let Some(major) = code.strip_suffix('A').filter(|major| is_digits(major, 3)) {
        return Some(format!("RL{}a", &major[1..]));
    }
    let (major, minor) = match code.strip_prefix("00") {
        Some(major) if is_digits(major, 2) => (major, ""),
        _ if is_digits(code, 2) || is_digits(code, 4) => (&code[..2], code[2..].trim_start_matches('0')),
        _ => return None,
    };
    let point = if minor.is_empty() { "" } else { "." };
    (major.starts_with('0') && major != "00").then(|| format!("RL{major}{point}{minor}"))
}

/// `RL06`, `RL06.3`, `RL0603` or `Release-05` at the start of `words`.
fn release_spelt(words: &[String]) -> Option<String> {
    let (code, rest) = match words {
        [word, code, rest @ ..] if word == "RELEASE" => (code.as_str(), rest),
        [word, rest @ ..] => (word.strip_prefix("RL")?, rest),
        [] => return None,
    };
    // JPL marks its mascons with an M, as in RL06.3M.
    let minor = rest.first().map(|word| word.trim_end_matches('M')).filter(|word| is_digits(word, 1));
    match (code.trim_end_matches(['M', 'A']), minor) {
        (major, Some(minor)) if major.len() == 2 => release_numbered(&format!("{major}0{minor}")),
        (code, _) => release_numbered(code),
    }
}

/// The centre and release in the name of a file or model, or in a title.
pub fn product_in(name: &str) -> Product {
    let words = words(name);
    let is_level2 = has_any(&words, &["GSM", "GAA", "GAB", "GAC", "GAD"]);
    // Elsewhere EIGEN is a family of static models.
    let names_centre = |word: &String| centre_called(word).is_some() && (is_level2 || word != "EIGEN");
    let place = words.iter().position(names_centre);
    // Level-2 names have a code for the kind of solution between the centre and the release. Level-2B names do not.
    let coded = || {
        let gap = if is_level2 { 2 } else { has_any(&words, &["GRAVIS"]).then_some(1)? };
        release_numbered(words.get(place? + gap)?.get(..4)?)
    };
    let yearly = || {
        let release = words.get(place? + 1)?.strip_prefix("GRACE")?;
        release.get(..4).filter(|year| is_digits(year, 4)).map(str::to_owned)
    };
    Product {
        centre: place.and_then(|place| centre_called(&words[place])),
        release: (0..words.len()).find_map(|at| release_spelt(&words[at..])).or_else(coded).or_else(yearly),
    }
}

/// The first release that `text` names. A centre counts only right before it, since prose also names its authors' homes.
pub fn product_in_prose(text: &str) -> Product {
    let words = words(text);
    let product = |at: usize| {
        let release = Some(release_spelt(&words[at..])?);
        Some(Product { centre: words[..at].last().and_then(|word| centre_called(word)), release })
    };
    (0..words.len()).find_map(product).unwrap_or_default()
}

pub fn rebound_model_in(text: &str) -> Option<&'static str> {
    let letters = words(text).concat();
    REBOUND_MODELS.iter().find(|(_, mark)| letters.contains(mark)).map(|(model, _)| *model)
}

/// `None` unless both name a known model. ICE-6G without its letter may be either version.
pub fn is_same_model(one: &str, other: &str) -> Option<bool> {
    let (one, other) = (rebound_model_in(one)?, rebound_model_in(other)?);
    Some(one.starts_with(other) || other.starts_with(one))
}

/// `DDK1` to `DDK8`, or GravIS's `VDK1` to `VDK8`.
fn numbered_filter(words: &[String]) -> Option<String> {
    let is_family = |word: &str| word == "DDK" || word == "VDK";
    let named = |at: usize| {
        let next = words.get(at + 1).filter(|_| is_family(&words[at]));
        let word = format!("{}{}", words[at], next.map_or("", String::as_str));
        word.split_at_checked(3)
            .is_some_and(|(family, n)| is_family(family) && is_digits(n, 1))
            .then_some(word)
    };
    (0..words.len()).find_map(named)
}

fn gaussian(words: &[String]) -> Option<String> {
    words.iter().find(|word| word.starts_with("GAUSS"))?;
    let radius = |at: usize| {
        let word = words[at].trim_start_matches("GAUSSIAN").trim_start_matches("GAUSS");
        let is_in_km = word != words[at] || words.get(at + 1).is_some_and(|next| next == "KM");
        word.strip_suffix("KM").or(is_in_km.then_some(word))?.parse::<u32>().ok()
    };
    Some((0..words.len()).find_map(radius).map_or("Gaussian".into(), |km| format!("Gaussian of {km} km")))
}

pub(super) fn filter_in_name(name: &str) -> Option<String> {
    let words = words(name);
    let others: [(&str, &[&str]); 4] = [
        ("Kalman smoother", &["KALMAN"]),
        ("truncated SVD", &["TSVD"]),
        ("destriping", &["DESTRIPED"]),
        ("an unnamed filter", &["KFILTER", "FILTERED", "SMOOTHED"]),
    ];
    let other = || others.iter().find(|(_, cues)| has_any(&words, cues)).map(|(name, _)| (*name).to_owned());
    numbered_filter(&words).or_else(|| gaussian(&words)).or_else(other)
}

/// The filter that a header or an attribute says was applied.
pub(super) fn filter_in_prose(text: &str) -> Option<String> {
    let affirmed: Vec<Vec<String>> =
        clauses(text).map(words).filter(|words| !has_any(words, &NOT_DONE)).collect();
    let filters = |words: &&Vec<String>| {
        words.iter().any(|word| word.starts_with("FILTER") || word.starts_with("SMOOTH"))
    };
    let destripes = || affirmed.iter().any(|words| has_any(words, &["DESTRIPED", "DESTRIPING"]));
    (affirmed.iter().find_map(|words| numbered_filter(words)))
        .or_else(|| affirmed.iter().filter(filters).find_map(|words| gaussian(words)))
        .or_else(|| destripes().then(|| "destriping".to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_give_the_centre_the_release_and_the_filter() {
        for (name, product, filter) in [
            ("GSM-2_2008001-2008031_0031_UTCSR_0060_0005.gz", "CSR RL05", None),
            ("GSM-2_2002094-2002120_0024_EIGEN_G---_005a", "GFZ RL05a", None),
            ("GSM-2_2024092-2024121_GRFO_UTCSR_BB01_0602", "CSR RL06.2", None),
            ("kfilter_DDK1_GSM-2_2019060-2019090_GRFO_JPLEM_BA01_0600.gfc", "JPL RL06", Some("DDK1")),
            ("GRAVIS-2B_2005001-2005031_COSTG_0200_VDK5_0001", "COST-G RL02", Some("VDK5")),
            ("GSM-2_2023001-2023031_GRFO_CNESG_TSVD_0500.txt", "CNES RL05", Some("truncated SVD")),
            ("ITSG-Grace2018_Kalman_n40_2008-04-15", "ITSG 2018", Some("Kalman smoother")),
            ("TN-13_GEOC_GFZ_RL06_3.txt", "GFZ RL06.3", None),
            ("unfiltered_2008-04", "", None),
            ("csr_2008-04_gauss300km", "CSR", Some("Gaussian of 300 km")),
            ("EIGEN-6S4v2", "", None),
        ] {
            assert_eq!(product_in(name).to_string(), product, "{name}");
            assert_eq!(filter_in_name(name).as_deref(), filter, "{name}");
        }
    }

    #[test]
    fn prose_counts_only_where_it_says_that_a_filter_was_applied() {
        for (text, filter) in [
            ("filtered with Wbd_2-120_DDK3; the sigmas are those of the unfiltered field", Some("DDK3")),
            ("Smoothed with a Gaussian of 350 km", Some("Gaussian of 350 km")),
            ("We recommend the DDK-5 filter.", None),
            ("These solutions do not need to be destriped or smoothed.", None),
            ("Coastline Resolution Improvement (CRI) filter is applied", None),
            ("The noise is Gaussian.", None),
        ] {
            assert_eq!(filter_in_prose(text).as_deref(), filter, "{text}");
        }
    }
}
