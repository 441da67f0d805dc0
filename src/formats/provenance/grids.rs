//! The history of a grid of water storage, from its attributes: ours, or those of JPL, CSR and others.

use std::path::Path;

use super::wording::{clauses, filter_in_prose, has_any, rebound_model_in, words};
use crate::error::Result;
use crate::formats::cf_grid::descriptions;
use crate::formats::text::quoted;
use crate::gravity::processing::{Processing, UNNAMED_MODEL};

pub struct GridProvenance {
    /// Of other producers' grids, only the filter and the rebound model.
    pub processing: Processing,
    /// The attribute that says whether rebound was removed, as `name = "text"`; `None` if none does.
    pub rebound_attribute: Option<String>,
}

pub fn of_grid(path: &Path, variable: &str) -> Result<GridProvenance> {
    Ok(of_attributes(descriptions(path, variable)?))
}

fn of_attributes(mut attributes: Vec<(String, String)>) -> GridProvenance {
    const OWN: &str = "rebound_removed";
    let cited = |name: &str, text: &str| format!("{name} = {}", quoted(text));
    // Our own results quote settings, file names and messages in these.
    attributes.retain(|(name, _)| !["config", "inputs", "warnings", "assumptions"].contains(&name.as_str()));
    let value = |name: &str| attributes.iter().find(|pair| pair.0 == name).map(|pair| pair.1.clone());
    if let Some(word) = value(OWN).filter(|word| word == "yes" || word == "no") {
        let processing = Processing::from_attributes(value);
        return GridProvenance { processing, rebound_attribute: Some(cited(OWN, &word)) };
    }
    let saying =
        |removed: bool| attributes.iter().find(|(name, text)| says_removed(name, text) == Some(removed));
    let processing = Processing {
        filter: attributes.iter().find_map(|(name, text)| filter_in_prose(&format!("{name} {text}"))),
        rebound: saying(true).map(|(_, text)| rebound_model_in(text).unwrap_or(UNNAMED_MODEL).into()),
        ..Processing::default()
    };
    let rebound_attribute = saying(true).or_else(|| saying(false)).map(|(name, text)| cited(name, text));
    GridProvenance { processing, rebound_attribute }
}

/// `None` if the attribute does not speak of it.
fn says_removed(name: &str, text: &str) -> Option<bool> {
    let is_about = |words: &[String]| has_any(words, &["GIA", "ISOSTATIC", "REBOUND", "PGR"]);
    let denials = ["NO", "NOT", "NONE", "FALSE", "WITHOUT", "NEVER", "RETAINED", "KEPT", "LEFT", "INCLUDED"];
    let denies = |words: &[String]| has_any(words, &denials);
    if is_about(&words(name)) {
        let affirms = !denies(&words(text)) && !["", "0"].contains(&text.trim());
        return Some(affirms != denies(&words(name)));
    }
    let removes = ["REMOVED", "SUBTRACTED", "CORRECTED", "CORRECTION", "CORRECTIONS", "APPLIED", "REDUCED"];
    let on_the_subject =
        clauses(text).map(words).filter(|clause| is_about(clause) && has_any(clause, &removes));
    on_the_subject.map(|clause| !denies(&clause)).max()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attributes_tell_whether_rebound_was_removed_and_with_which_model() {
        for (name, text, model, is_said) in [
            (
                "GIA_removed",
                "ICE6G-D; Peltier, W. R., D. F. Argus, and R. Drummond (2018)",
                Some("ICE-6G_D"),
                true,
            ),
            ("postprocess_2", "GLACIAL_ISOSTATIC_ADJUSTMENT_REMOVED (ICE-6G_D)", Some("ICE-6G_D"), true),
            ("comment", "No filter was used. A GIA correction has been applied.", Some(UNNAMED_MODEL), true),
            ("rebound_removed", "yes", Some(UNNAMED_MODEL), true),
            ("rebound_removed", "no", None, true),
            ("gia_correction", "None", None, true),
            ("gia_removed", "0", None, true),
            ("gia_included", "yes", None, true),
            ("gia_included", "false", Some(UNNAMED_MODEL), true),
            ("comment", "The mean was removed; GIA is not removed.", None, true),
            ("summary", "Storage in Georgia, with the mean removed", None, false),
        ] {
            let found = of_attributes(vec![(name.into(), text.into())]);
            assert_eq!(found.processing.rebound.as_deref(), model, "{name} = {text}");
            assert_eq!(
                (found.rebound_attribute.is_some(), found.processing.filter),
                (is_said, None),
                "{text}"
            );
        }
    }
}
