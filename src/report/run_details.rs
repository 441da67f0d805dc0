//! The last section of every page: how the run went and what went into it.

use serde_json::{Map, Value};

use super::{Bars, Page, number};
use crate::formats::result_reader::ResultReader;
use crate::gravity::processing::Processing;

/// With more warnings than this, the top of the page only points to them.
const MOST_WARNINGS_AT_TOP: usize = 5;

/// `own_warnings` are those that making the page gave, as of its regions.
pub fn add_run_details(page: &mut Page, file: &ResultReader, own_warnings: &[String]) {
    let record = Processing::from_attributes(|name| file.text(name));
    let data = known([
        ("Centre", record.centre()),
        ("Release", record.release()),
        ("Smoothing", record.filter.clone()),
        ("Corrections", record.corrections()),
        ("Mean removed", record.baseline.clone()),
    ]);
    if !data.is_empty() {
        page.facts_at_top(&data);
    }
    let of_run = file.text("warnings").unwrap_or_default();
    let warnings: Vec<&str> = of_run.lines().chain(own_warnings.iter().map(String::as_str)).collect();
    page.section("Run");
    if warnings.len() > MOST_WARNINGS_AT_TOP {
        page.warning_at_top(&format!(
            "There are {} warnings. They are listed under Run, at the end.",
            warnings.len()
        ));
        warnings.iter().for_each(|warning| page.warning(warning));
    } else {
        warnings.iter().rev().for_each(|warning| page.warning_at_top(warning));
    }
    if file.number("converged") == Some(0.0) {
        page.warning_at_top("This run did not converge: its numbers are not final.");
    }
    for assumption in file.text("assumptions").unwrap_or_default().lines() {
        page.note(assumption);
    }
    let mut seconds: Map<String, Value> =
        file.text("seconds").and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
    let total = seconds.shift_remove("total").and_then(|total| total.as_f64());
    let count = |name: &str| file.number(name).map(|count| count.to_string());
    let facts = [
        ("Result", file.path().file_name().map(|name| name.to_string_lossy().into_owned())),
        ("History", file.text("history")),
        ("Ranks", count("ranks")),
        ("Threads a rank", count("threads")),
        ("Wall time", total.map(|total| format!("{} s", number(total)))),
    ];
    page.facts(&known(facts));
    let to_milliseconds = |seconds: f64| (1e3 * seconds).round() / 1e3;
    let phases: Vec<_> = seconds
        .into_iter()
        .filter_map(|(phase, time)| Some((phase, to_milliseconds(time.as_f64()?))))
        .collect();
    if !phases.is_empty() {
        page.figure(Bars::new("Timings", "s", phases), "Wall time of each phase.");
    }
    for (summary, attribute) in [("Settings", "config"), ("Input files and their checksums", "inputs")] {
        if let Some(text) = file.text(attribute).filter(|text| !text.is_empty()) {
            page.listing(summary, &text);
        }
    }
}

fn known<const COUNT: usize>(facts: [(&'static str, Option<String>); COUNT]) -> Vec<(&'static str, String)> {
    facts.into_iter().filter_map(|(label, value)| Some((label, value?))).collect()
}
