//! What has been done to a field or a grid. The record goes with it from the reader to the result and on to the next job.

use std::collections::BTreeSet;
use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

/// What an attribute holds where nothing was done, and where the input did not tell.
const NONE: &str = "none";
const UNKNOWN: &str = "not stated";
/// Stands for a rebound model that is known to have been removed, but not by name.
pub const UNNAMED_MODEL: &str = "an unnamed model";
const POLE_TIDE_UNCORRECTED: &str = "not corrected";

/// The centres of GRACE's Science Data System. They number their releases alike, and each has its own TN-13.
const OFFICIAL_CENTRES: [&str; 3] = ["CSR", "GFZ", "JPL"];

/// Who computed a solution, and in which release, such as `RL06.2`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Product {
    pub centre: Option<String>,
    pub release: Option<String>,
}

impl Product {
    /// The number before the point. Releases that differ only after it are published as one series.
    pub fn major_release(&self) -> Option<u32> {
        let digits = self.release.as_deref()?.trim_start_matches("RL");
        digits.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
    }

    pub fn is_official(&self) -> bool {
        self.centre.as_deref().is_some_and(|centre| OFFICIAL_CENTRES.contains(&centre))
    }

    /// Whether the two rest on different generations of background models. Other centres than the official ones
    /// count their releases in their own ways, so theirs are compared only with their own.
    pub fn is_other_release_than(&self, other: &Self) -> bool {
        let counts_officially = |product: &Self| product.is_official() || product.centre.is_none();
        let comparable = self.centre == other.centre || (counts_officially(self) && counts_officially(other));
        comparable && self.major_release().zip(other.major_release()).is_some_and(|(own, other)| own != other)
    }
}

impl Display for Product {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&Vec::from_iter(self.centre.iter().chain(&self.release).cloned()).join(" "))
    }
}

/// The default is a field of unknown origin to which nothing is known to have been done.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Processing {
    /// Several if the series mixes or combines them.
    pub products: BTreeSet<Product>,
    /// The smoothing, such as `DDK1` or `Gaussian of 300 km`.
    pub filter: Option<String>,
    /// The model of glacial rebound that was removed. For the rates of a model, its own name.
    pub rebound: Option<String>,
    /// The table from which degree 1 came.
    pub degree1: Option<String>,
    /// Which coefficients were replaced, and from which table.
    pub low_degrees: Option<String>,
    /// C21 and S21 still hold the drift that the mean pole of RL05 and earlier releases leaves (Wahr et al. 2015).
    pub lacks_pole_tide_correction: bool,
    pub gad_restored: bool,
    /// The mean that was removed.
    pub baseline: Option<String>,
}

impl Processing {
    /// The record of a whole series: whatever holds for any of its parts.
    pub fn merged<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let parts: Vec<&Self> = parts.into_iter().collect();
        let any =
            |text: fn(&Self) -> Option<&str>| listed(parts.iter().filter_map(|part| text(part)), " or ");
        Self {
            products: parts.iter().flat_map(|part| part.products.iter().cloned()).collect(),
            filter: any(|part| part.filter.as_deref()),
            rebound: any(|part| part.rebound.as_deref()),
            degree1: any(|part| part.degree1.as_deref()),
            low_degrees: any(|part| part.low_degrees.as_deref()),
            lacks_pole_tide_correction: parts.iter().any(|part| part.lacks_pole_tide_correction),
            gad_restored: parts.iter().any(|part| part.gad_restored),
            baseline: any(|part| part.baseline.as_deref()),
        }
    }

    /// Notes a filter that comes after any earlier one.
    pub fn add_filter(&mut self, name: &str) {
        self.filter =
            Some(self.filter.take().map_or(name.into(), |earlier| format!("{earlier}, then {name}")));
    }

    pub fn centre(&self) -> Option<String> {
        listed(self.products.iter().filter_map(|product| product.centre.as_deref()), ", ")
    }

    /// Each release comes with its centre if there are several centres.
    pub fn release(&self) -> Option<String> {
        let has_one_centre = self.products.iter().all(|product| product.centre == self.centre());
        let name = |product: &Product| {
            product.release.clone().map(|release| if has_one_centre { release } else { product.to_string() })
        };
        let names: Vec<String> = self.products.iter().filter_map(name).collect();
        listed(names.iter().map(String::as_str), ", ")
    }

    /// The corrections in plain words, if there were any.
    pub fn corrections(&self) -> Option<String> {
        let steps = [
            self.low_degrees.clone(),
            self.rebound.as_ref().map(|model| format!("glacial rebound removed with {model}")),
            self.degree1.as_ref().map(|table| format!("degree 1 from {table}")),
            self.gad_restored.then(|| "ocean-bottom pressure (GAD) restored".to_owned()),
        ];
        Some(steps.into_iter().flatten().collect::<Vec<_>>().join("; ")).filter(|text| !text.is_empty())
    }

    /// The record as the attributes of a result, or the header lines of an ICGEM file.
    pub fn attributes(&self) -> Vec<(&'static str, String)> {
        let or = |text: Option<String>, other: &str| text.unwrap_or_else(|| other.to_owned());
        let yes_or_no = |holds: bool| if holds { "yes" } else { "no" }.to_owned();
        let pole_tide = if self.lacks_pole_tide_correction { POLE_TIDE_UNCORRECTED } else { "as published" };
        vec![
            ("centre", or(self.centre(), UNKNOWN)),
            ("release", or(self.release(), UNKNOWN)),
            ("smoothing", or(self.filter.clone(), NONE)),
            ("corrections", or(self.corrections(), NONE)),
            ("rebound_removed", yes_or_no(self.rebound.is_some())),
            ("rebound_model", or(self.rebound.clone(), NONE)),
            ("degree1", or(self.degree1.clone(), NONE)),
            ("low_degrees", or(self.low_degrees.clone(), NONE)),
            ("pole_tide", pole_tide.to_owned()),
            ("gad_restored", yes_or_no(self.gad_restored)),
            ("baseline", or(self.baseline.clone(), NONE)),
        ]
    }

    /// The inverse of [`Self::attributes`]. Files of earlier releases have only some of them.
    pub fn from_attributes(attribute: impl Fn(&str) -> Option<String>) -> Self {
        let stated =
            |name: &str| attribute(name).filter(|text| ![NONE, UNKNOWN, ""].contains(&text.as_str()));
        let is = |name: &str, word: &str| attribute(name).is_some_and(|text| text == word);
        let (centres, releases) =
            (stated("centre").unwrap_or_default(), stated("release").unwrap_or_default());
        let only_centre = stated("centre").filter(|centres| !centres.contains(','));
        let product = |entry: &str| match entry.split_once(' ') {
            Some((centre, release)) => Product { centre: Some(centre.into()), release: Some(release.into()) },
            None => Product { centre: only_centre.clone(), release: Some(entry.into()) },
        };
        let mut products: BTreeSet<Product> = releases.split_terminator(", ").map(product).collect();
        for centre in centres.split_terminator(", ") {
            if products.iter().all(|product| product.centre.as_deref() != Some(centre)) {
                products.insert(Product { centre: Some(centre.into()), release: None });
            }
        }
        let model = || stated("rebound_model").unwrap_or_else(|| UNNAMED_MODEL.into());
        Self {
            products,
            filter: stated("smoothing"),
            rebound: is("rebound_removed", "yes").then(model),
            degree1: stated("degree1"),
            low_degrees: stated("low_degrees"),
            lacks_pole_tide_correction: is("pole_tide", POLE_TIDE_UNCORRECTED),
            gad_restored: is("gad_restored", "yes"),
            baseline: stated("baseline"),
        }
    }
}

/// The distinct texts, sorted.
fn listed<'a>(texts: impl Iterator<Item = &'a str>, separator: &str) -> Option<String> {
    let distinct = Vec::from_iter(texts.collect::<BTreeSet<_>>());
    (!distinct.is_empty()).then(|| distinct.join(separator))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn product(centre: &str, release: &str) -> Product {
        let stated = |text: &str| Some(text.to_owned()).filter(|text| !text.is_empty());
        Product { centre: stated(centre), release: stated(release) }
    }

    #[test]
    fn attributes_read_back_as_the_record() {
        let one = [product("CSR", "RL06"), product("CSR", "RL06.2")];
        let several = [product("CSR", "RL05"), product("ITSG", ""), product("JPL", "RL06")];
        for products in [&one[..], &several, &[]] {
            let record = Processing {
                products: products.iter().cloned().collect(),
                filter: Some("DDK3".into()),
                rebound: Some("ICE-6G_D".into()),
                degree1: Some("TN-13.txt".into()),
                low_degrees: Some("C20 from TN-11.txt".into()),
                lacks_pole_tide_correction: true,
                gad_restored: true,
                baseline: Some("2004-01-01 to 2010-01-01".into()),
            };
            for record in [record, Processing::default()] {
                let written = record.attributes();
                let find = |name: &str| written.iter().find(|pair| pair.0 == name).map(|pair| pair.1.clone());
                assert_eq!(Processing::from_attributes(find), record);
            }
        }
    }

    #[test]
    fn releases_differ_only_where_they_are_counted_alike() {
        let csr = product("CSR", "RL06");
        assert!(csr.is_other_release_than(&product("GFZ", "RL05a")));
        assert!(csr.is_other_release_than(&product("", "RL05")));
        assert!(product("ITSG", "2016").is_other_release_than(&product("ITSG", "2018")));
        for alike in [product("CSR", "RL06.3"), product("CNES", "RL05"), product("JPL", "")] {
            assert!(!csr.is_other_release_than(&alike), "{alike}");
        }
    }
}
