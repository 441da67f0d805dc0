//! The epochs one by one, and which of them are filled in or weak.

use super::units::in_mm;
use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::formats::mascon_result::MasconResult;
use crate::report::{Map, Page, Scale};

const WEAK: &str = "weak";

pub fn add_epochs(page: &mut Page, result: &MasconResult) -> Result<()> {
    let (file, spans) = (&result.file, &result.spans);
    let is_filled: Vec<bool> = result.observed.iter().map(|observed| !observed).collect();
    let flags = if file.has(WEAK) { file.shaped(WEAK, &[spans.len()])? } else { vec![0.0; spans.len()] };
    let is_weak: Vec<bool> = flags.iter().map(|&flag| flag == 1.0).collect();
    page.section("Epoch by epoch");
    if let Some(list) = listed(spans, &is_filled) {
        page.note(&format!(
            "These epochs have no data. The prior fills them in, and the fits on this page leave them out: {list}."
        ));
    }
    if let Some(list) = listed(spans, &is_weak) {
        page.note(&format!("These epochs have weak data, so they lean on their neighbours: {list}."));
    }
    let label = |epoch: usize| {
        let remark = match (is_filled[epoch], is_weak[epoch]) {
            (true, _) => " (filled in)",
            (_, true) => " (weak)",
            _ => "",
        };
        format!("{}{remark}", Date::from_days(spans[epoch].mid()))
    };
    page.slider(
        Map::new("Water height", "mm of water").cells(&result.grid, &[]).scale(Scale::DivergingLog),
        &(0..spans.len()).map(label).collect::<Vec<_>>(),
        |epoch| Ok(in_mm(&result.epoch(epoch)?)),
        "Each epoch is labelled with its mid-point.",
    )
}

/// The mid-points of the chosen epochs, with each unbroken run given by its ends. `None` if there are none.
fn listed(spans: &[Span], is_chosen: &[bool]) -> Option<String> {
    let chosen: Vec<usize> = (0..spans.len()).filter(|&epoch| is_chosen[epoch]).collect();
    let date = |epoch: usize| Date::from_days(spans[epoch].mid());
    let run = |run: &[usize]| match *run {
        [first, .., last] => format!("{} to {}", date(first), date(last)),
        _ => date(run[0]).to_string(),
    };
    let runs: Vec<String> = chosen.chunk_by(|a, b| a + 1 == *b).map(run).collect();
    (!runs.is_empty()).then(|| runs.join(", "))
}
