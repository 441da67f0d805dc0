//! The page's section on what was known by other means.

use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::report::{Page, Plot, number};

pub fn add_known(page: &mut Page, file: &ResultReader, years: &[f64]) -> Result<()> {
    if file.has("known_name") || file.has("gnss_used") {
        page.section("What was known");
    }
    if file.has("known_name") {
        let (names, sources) = (file.labels("known_name")?, file.labels("known_source")?);
        let read = |name: &str| file.shaped(name, &[names.len(), years.len()]);
        let (heights, estimates) = (read("known_height")?, read("known_estimate")?);
        let series = heights.chunks(years.len()).zip(estimates.chunks(years.len()));
        for ((name, source), (heights, estimate)) in names.iter().zip(&sources).zip(series) {
            let first = heights.iter().position(|height| !height.is_nan()).unwrap_or(0).saturating_sub(10);
            let plot = Plot::new(&format!("Known: {source}"), "year", "mm of global mean")
                .dots("known", &years[first..], &heights[first..])
                .line("estimate", &years[first..], &estimate[first..]);
            page.figure(
                plot.small(),
                &format!("The annual means of {name}, and the estimate that uses them."),
            );
        }
    }
    if file.has("gnss_used") {
        let given = file.values("gnss_rate")?.iter().filter(|rate| !rate.is_nan()).count();
        let used: f64 = file.values("gnss_used")?.iter().sum();
        let scatter = number(file.number("gnss_scatter_mm_per_year").unwrap_or(f64::NAN));
        page.note(&format!(
            "{given} gauges have a GNSS rate, and {used} of those agree with the rest well enough to count. Beyond \
             their stated errors they scatter by {scatter} mm/yr."
        ));
    }
    Ok(())
}
