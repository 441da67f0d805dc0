//! What the name of a file says, such as `GNV1B_2019-01-02_C_04.txt` or `grace_1B_2008-01-01_02.tar.gz`.

use std::path::Path;

use super::product::Product;
use crate::earth::time::Date;

/// Reports and checksums lie beside the data, under the same names.
const COMPANIONS: [&str; 6] = [".rpt", ".pass", ".md5", ".sha1", ".sha512", ".xml"];

pub(super) struct Name {
    pub product: Option<Product>,
    pub date: Option<Date>,
    pub satellite: Option<char>,
    pub release: Option<u32>,
    /// It is a report, a checksum, or a product that we have no use for, such as THR1B.
    pub is_unused: bool,
}

impl Name {
    pub fn of(path: &Path) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let words: Vec<&str> = name.split(['_', '.', ' ']).collect();
        let named =
            |word: &&str| Product::ALL.into_iter().find(|it| word.eq_ignore_ascii_case(&it.to_string()));
        let product = words.iter().find_map(named);
        let dated = words.iter().position(|word| date_in(word).is_some());
        let after_date = |offset: usize| words.get(dated? + offset).copied();
        let is_other_product = words[0].len() == 5 && (words[0].ends_with("1B") || words[0].ends_with("1A"));
        Self {
            product,
            date: after_date(0).and_then(date_in),
            satellite: after_date(1).and_then(|word| word.parse().ok()).filter(|id| ('A'..='D').contains(id)),
            release: after_date(2).and_then(|word| word.parse().ok()),
            is_unused: (product.is_none() && is_other_product)
                || name.starts_with('.')
                || name.starts_with("checksum")
                || COMPANIONS.iter().any(|end| name.ends_with(end)),
        }
    }
}

fn date_in(word: &str) -> Option<Date> {
    let (year, rest) = word.split_once('-').filter(|_| word.len() == 10)?;
    let (month, day) = rest.split_once('-')?;
    Date::new(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?)
}
