//! The history of a gravity field, from its names and the prose of its header.

use super::wording::{
    filter_in_name, filter_in_prose, has_any, product_in, product_in_prose, rebound_model_in, words,
};
use crate::gravity::processing::{Processing, Product, UNNAMED_MODEL};

/// The line under which our ICGEM files list their record.
pub const RECORD_HEADING: &str = "What was done to this field, as recorded by geomass";

/// What the names of a model and its file tell. The first name to tell a thing is believed.
pub fn of_names(names: &[&str]) -> Processing {
    let products: Vec<Product> = names.iter().map(|name| product_in(name)).collect();
    let product = Product {
        centre: products.iter().find_map(|product| product.centre.clone()),
        release: products.iter().find_map(|product| product.release.clone()),
    };
    let mut record =
        Processing { filter: names.iter().find_map(|name| filter_in_name(name)), ..Processing::default() };
    set_product(&mut record, product);
    record
}

fn set_product(record: &mut Processing, product: Product) {
    record.lacks_pole_tide_correction =
        product.is_official() && product.major_release().is_some_and(|release| release <= 5);
    record.products = Some(product).into_iter().filter(|product| *product != Product::default()).collect();
}

/// `header` is the text above the coefficients. `is_anomaly` holds for a dated field without the Earth's flattening.
pub fn of_field(names: &[&str], header: &str, is_anomaly: bool) -> Processing {
    let mut record = of_names(names);
    if let Some(own) = own_record(header) {
        // Another program may have filtered our file, and said so only in its name.
        return Processing { filter: own.filter.or(record.filter), ..own };
    }
    // A file that was renamed still has its title, as in "GRACE-FO Geopotential Coefficients CSR RL06.1".
    let title = header.lines().find(|line| line.trim_start().starts_with("title"));
    if record.release().is_none() {
        let titled = product_in_prose(title.unwrap_or_default());
        let centre = record.centre().or(titled.centre);
        set_product(&mut record, Product { centre, ..titled });
    }
    let name_words = words(&names.join(" "));
    if !has_any(&name_words, &["NFIL"]) {
        let is_vague = record.filter.as_deref().is_none_or(|filter| filter.starts_with("an unnamed"));
        record.filter = filter_in_prose(header).filter(|_| is_vague).or(record.filter);
    }
    if is_anomaly && name_words.windows(2).any(|pair| pair == ["GRAVIS", "2B"]) {
        // Only the first version of GFZ's product used another model, as GravIS's notes to each version say.
        let is_first = has_any(&name_words, &["GFZOP"]) && has_any(&name_words, &["0001"]);
        let usual = if is_first { "ICE-5G" } else { "ICE-6G_D" };
        record.rebound = Some(rebound_model_in(header).unwrap_or(usual).into());
        record.degree1 = Some("GravIS".into());
        record.low_degrees = Some("low degrees from GravIS".into());
        record.baseline = Some("GravIS's long-term mean".into());
    }
    record
}

/// Our files give the record as lines of `key: value`. Those of earlier releases have part of it in their first line.
fn own_record(header: &str) -> Option<Processing> {
    let entries: Vec<&str> = match header.split_once(RECORD_HEADING) {
        Some((_, record)) => record.lines().collect(),
        None => header.lines().next().filter(|line| line.contains("geomass"))?.split(';').collect(),
    };
    let value = |key: &str| {
        let mut pairs = entries.iter().filter_map(|entry| entry.split_once(':'));
        pairs.find(|pair| pair.0.trim() == key).map(|pair| pair.1.trim().to_owned())
    };
    let mut record = Processing::from_attributes(value);
    if entries.iter().any(|entry| entry.trim() == "rebound removed") {
        record.rebound = Some(UNNAMED_MODEL.into());
    }
    Some(record)
}
