//! The page of a grid from `geomass convert`, to set beside that of a mascon result.

use super::{Map, Options, Page, Scale, SeasonalMaps};
use crate::earth::seasonal::Terms;
use crate::earth::time::Date;
use crate::error::Result;
use crate::formats::cf_grid::StorageGrid;
use crate::formats::result_reader::ResultReader;
use crate::series::{self, Place};

const VARIABLE: &str = "lwe_thickness";
const USUAL_REGIONS: [&str; 4] = ["greenland", "antarctica", "ocean", "south_america"];

pub fn page(file: &ResultReader, options: &Options) -> Result<Page> {
    let grid = StorageGrid::open(&[file.path()], Some(VARIABLE))?;
    let times: Vec<f64> = grid.spans.iter().map(|span| span.mid()).collect();
    let map = |title: &str, unit: &str, mm: &[f64]| Map::new(title, unit).cells(grid.axes(), mm);

    let mut page = Page::new("Smoothed gravity fields");
    let stated =
        [("Smoothing", "smoothing"), ("Baseline", "baseline"), ("Rebound removed", "rebound_removed")];
    page.facts(&stated.map(|(label, name)| (label, file.text(name).unwrap_or_default())));
    page.warning("Smoothing spreads mass across coasts, and nothing here corrects that: ice losses come out too small.");

    let maps = SeasonalMaps::fit(&times, Terms::SemiAnnual, |epoch| grid.read_step(epoch))?;
    if let Some((trend, amplitude)) = maps.trend().zip(maps.amplitude()) {
        page.section("Trend and annual cycle");
        page.figure(map("Trend", "mm of water a year", &trend).scale(Scale::DivergingLog), "");
        page.figure(map("Annual amplitude", "mm of water", &amplitude).scale(Scale::SequentialLog), "");
    }

    page.section("Epoch by epoch");
    let labels: Vec<String> = times.iter().map(|&time| Date::from_days(time).to_string()).collect();
    let heights = map("Water height", "mm of water", &[]).scale(Scale::DivergingLog);
    page.slider(heights, &labels, |epoch| grid.read_step(epoch), "")?;

    page.section("Regions");
    let usual = USUAL_REGIONS.map(Place::named);
    let places = if options.places.is_empty() { &usual[..] } else { &options.places };
    super::add_regions(&mut page, &series::read(file.path(), Some(VARIABLE), places)?);
    Ok(page)
}
