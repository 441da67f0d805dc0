//! The page of a mascon result.

mod earthquakes;
mod epochs;
mod prior;
mod units;

use units::{MM_PER_CM, in_mm};

use crate::earth::grid::Bounds;
use crate::earth::seasonal::Terms;
use crate::earth::shape::EarthShape;
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::mascon_result::errors::BUDGET_NOTES;
use crate::formats::mascon_result::{MasconResult, RESIDUAL_FALL, SOLUTION};
use crate::formats::result_reader::ResultReader;
use crate::report::{Bars, Map, Options, Page, Plot, Scale, SeasonalMaps, number};
use crate::series::{self, Place, are_adjacent};

const TRUTH: &str = "truth_lwe";
const USUAL_REGIONS: [&str; 6] = ["greenland", "antarctica", "glaciers", "ocean", "land", "south_america"];
const ICE_SHEETS: [(&str, Bounds); 2] = [
    ("Greenland", Bounds { south: 58.0, north: 84.0, west: -70.0, east: -14.0 }),
    ("Antarctica", Bounds { south: -90.0, north: -63.0, west: -180.0, east: 180.0 }),
];
/// The date of a weaker annual peak than this, in cm, is mostly noise.
const WEAKEST_CYCLE: f64 = 2.0;
/// The table lists every region's leakage, but only this many are mapped.
const MAX_LEAKAGE_MAPS: usize = 12;

pub fn page(file: &ResultReader, options: &Options) -> Result<Page> {
    let result = MasconResult::open(file.path())?;
    let mut page = Page::new(if file.has(TRUTH) { "Mascons from simulated data" } else { "Mascons" });
    overview(&mut page, &result);
    regional_series(&mut page, &result, options)?;
    seasonal_maps(&mut page, &result)?;
    epochs::add_epochs(&mut page, &result)?;
    if file.has(earthquakes::TIMES) {
        earthquakes::add_earthquakes(&mut page, &result)?;
    }
    signal_and_noise(&mut page, &result)?;
    if file.has(prior::SIGMAS) {
        prior::add_prior(&mut page, &result)?;
    }
    if file.has("leakage_lwe") {
        leakage(&mut page, &result)?;
    }
    if file.has("step_norm") {
        convergence(&mut page, file)?;
    }
    Ok(page)
}

fn overview(page: &mut Page, result: &MasconResult) {
    let (spans, file) = (&result.spans, &result.file);
    let whole = Span::new(spans[0].start, spans[spans.len() - 1].end);
    let resolution = 180.0 / result.grid.rings.len() as f64;
    let filled = match spans.len() - result.observed_epochs().len() {
        0 => String::new(),
        count => format!("; {count} of them have no data and are filled in"),
    };
    let cells = match result.shape {
        EarthShape::Sphere => "of equal area on a sphere",
        EarthShape::Ellipsoid => "of nearly equal area on the ellipsoid",
    };
    let prior = match file.has(prior::SIGMAS) {
        true => "trend, seasons, a slow and a fast part, each with its own map",
        false => "the constraint of Sabaka et al. (2010)",
    };
    let mut facts = vec![
        ("Epochs", format!("{}, from {whole}{filled}", spans.len())),
        ("Mascons", format!("{} {cells}, about {resolution:.1}° wide", result.grid.cell_count())),
        ("Prior", prior.into()),
    ];
    if !file.has(TRUTH) {
        let rebound =
            if result.rebound_removed() { "removed" } else { "not removed: trends include the solid Earth" };
        facts.push(("Glacial rebound", rebound.into()));
    }
    facts.extend(file.number("lambda").map(|lambda| ("Constraint weight λ", number(lambda))));
    let errors = match result.draws {
        0 => "none; set uncertainty.samples for error bands and a budget".into(),
        draws if file.text(BUDGET_NOTES).is_some() => draws.to_string(),
        draws => format!("{draws}, which leave out the errors of the rebound model and the low degrees"),
    };
    facts.push(("Posterior draws", errors));
    page.facts(&facts);
}

/// The fit to the epochs that have data.
fn fit_maps(
    result: &MasconResult,
    terms: Terms,
    read: &dyn Fn(usize) -> Result<Vec<f64>>,
) -> Result<SeasonalMaps> {
    let epochs = result.observed_epochs();
    let times: Vec<f64> = epochs.iter().map(|&epoch| result.spans[epoch].mid()).collect();
    SeasonalMaps::fit(&times, terms, |at| read(epochs[at]))
}

fn seasonal_maps(page: &mut Page, result: &MasconResult) -> Result<()> {
    let fit = |read: &dyn Fn(usize) -> Result<Vec<f64>>| fit_maps(result, Terms::SemiAnnual, read);
    let map = |title: &str, unit: &str, cm: &[f64]| Map::new(title, unit).cells(&result.grid, &in_mm(cm));
    let maps = fit(&|epoch| result.epoch(epoch))?;
    let Some(trend) = maps.trend() else { return Ok(()) };
    page.section("Trend");
    if maps.amplitude().is_none() {
        page.warning("The epochs cannot tell a trend from the seasons, so these trends hold both.");
    }
    let rate = "mm of water a year";
    page.figure(
        map("Trend", rate, &trend).scale(Scale::DivergingLog),
        "Red is loss and blue is gain. The colours step by 1, 2, 5, 10.",
    );
    for (name, bounds) in ICE_SHEETS {
        page.figure(
            map(&format!("Trend of {name}"), rate, &trend).scale(Scale::DivergingLog).view(bounds).small(),
            "",
        );
    }
    if result.file.has(TRUTH) {
        result.file.check_shape(TRUTH, &[result.spans.len(), trend.len()])?;
        let truth = fit(&|epoch| result.complete(TRUTH, &[epoch]))?.trend().unwrap_or_default();
        page.figure(
            map("True trend", rate, &truth).scale(Scale::DivergingLog),
            "What the simulation put in.",
        );
    }
    if result.draws > 0 {
        let mut variances = vec![0.0; trend.len()];
        for draw in 0..result.draws {
            let errors = fit(&|epoch| result.error_draw(draw, epoch))?.trend().unwrap_or_default();
            variances
                .iter_mut()
                .zip(errors)
                .for_each(|(sum, error)| *sum += error * error / result.draws as f64);
        }
        let sigmas: Vec<f64> = variances.into_iter().map(f64::sqrt).collect();
        let caption = "One standard deviation of a single mascon's trend. The errors of neighbours partly cancel in a region.";
        page.figure(map("Error of the trend", rate, &sigmas).scale(Scale::SequentialLog), caption);
    }
    if let (Some(amplitude), Some(peak)) = (maps.amplitude(), maps.peak_day()) {
        page.section("Annual cycle");
        let caption = "Half the range between the wet and the dry season.";
        page.figure(map("Annual amplitude", "mm of water", &amplitude).scale(Scale::Sequential), caption);
        let clear =
            |(&day, &amplitude): (&f64, &f64)| if amplitude >= WEAKEST_CYCLE { day } else { f64::NAN };
        let peak: Vec<f64> = peak.iter().zip(&amplitude).map(clear).collect();
        let caption = format!("Grey where the amplitude is under {} mm.", MM_PER_CM * WEAKEST_CYCLE);
        page.figure(
            Map::new("Annual peak", "month of most water").cells(&result.grid, &peak).scale(Scale::DayOfYear),
            &caption,
        );
    }
    Ok(())
}

fn regional_series(page: &mut Page, result: &MasconResult, options: &Options) -> Result<()> {
    let has_mascons = |name: &&str| result.cells_named(name).is_some_and(|members| members.contains(&true));
    let usual: Vec<Place> = USUAL_REGIONS.into_iter().filter(has_mascons).map(Place::named).collect();
    let places = if options.places.is_empty() { &usual } else { &options.places };
    page.section("Regions");
    let truths = if result.file.has(TRUTH) { series::of_mascons(result, TRUTH, places)? } else { Vec::new() };
    crate::report::add_regions_with_truth(page, &series::of_mascons(result, SOLUTION, places)?, &truths);
    Ok(())
}

/// Table 1 of Sabaka et al. (2010).
fn signal_and_noise(page: &mut Page, result: &MasconResult) -> Result<()> {
    let (cells, spans, epochs) = (result.grid.cell_count(), &result.spans, result.observed_epochs());
    let maps = fit_maps(result, Terms::Annual, &|epoch| result.epoch(epoch))?;
    let Some(trend) = maps.trend() else { return Ok(()) };
    let (mut jumps, mut squares, mut previous) = (vec![f64::NAN; cells], vec![0.0; cells], Vec::new());
    for (at, &epoch) in epochs.iter().enumerate() {
        let values = result.epoch(epoch)?;
        let follows = at > 0 && are_adjacent(spans[epochs[at - 1]], spans[epoch]);
        for (cell, fitted) in maps.predict(at).enumerate() {
            squares[cell] += (values[cell] - fitted).powi(2);
            if follows {
                jumps[cell] = jumps[cell].max(f64::abs(values[cell] - previous[cell]));
            }
        }
        previous = values;
    }
    let fit: Vec<f64> = squares.iter().map(|sum| (sum / epochs.len() as f64).sqrt()).collect();
    let columns = [&trend, &maps.amplitude().unwrap_or_else(|| vec![f64::NAN; cells]), &jumps, &fit];
    let row = |(region, name): (usize, &String)| {
        let members: Vec<usize> = (0..cells).filter(|&cell| result.region_of_cell[cell] == region).collect();
        let rms = |map: &Vec<f64>| {
            (members.iter().map(|&cell| map[cell].powi(2)).sum::<f64>() / members.len() as f64).sqrt()
        };
        [name.clone(), members.len().to_string()].into_iter().chain(columns.map(rms).map(number)).collect()
    };
    page.section("Signal and noise");
    page.note(
        "Each figure is a root mean square over a region's mascons. Trend and annual amplitude stand for \
         signal. The other two stand for noise, though they hold real variation too: jump is a mascon's \
         largest change between adjacent epochs, and fit is what a bias, a trend and an annual cycle leave.",
    );
    let header = ["Region", "Mascons", "Trend (cm/yr)", "Annual amplitude (cm)", "Jump (cm)", "Fit (cm)"];
    page.table(&header, result.region_names.iter().enumerate().map(row).collect());
    let map = Map::new("Scatter about the fit", "mm of water")
        .cells(&result.grid, &in_mm(&fit))
        .scale(Scale::Sequential);
    page.figure(map, "North-south stripes over the ocean would be noise that the prior let through.");
    Ok(())
}

fn leakage(page: &mut Page, result: &MasconResult) -> Result<()> {
    let (file, regions) = (&result.file, &result.region_names);
    let names = file.labels("leakage_region_name")?;
    file.check_shape("leakage_lwe", &[names.len(), result.grid.cell_count()])?;
    file.check_shape("leakage_share", &[names.len(), regions.len()])?;
    file.check_shape("leakage_recovered", &[names.len()])?;
    page.section("Leakage");
    page.note("A uniform load is put on a region alone and estimated as the data were.");
    if !file.has(prior::SIGMAS) {
        page.note(
            "The constraint hardly resists a load that fills whole regions of the run, so the outline of a basin \
             is the harder test.",
        );
    }
    let rows = names.iter().zip(file.values("leakage_recovered")?);
    page.table(
        &["Load on", "Recovered there (%)"],
        rows.map(|(name, share)| vec![name.clone(), number(100.0 * share)]).collect(),
    );
    for (load, name) in names.iter().enumerate().take(MAX_LEAKAGE_MAPS) {
        let map = Map::new(&format!("Leakage of {name}"), "estimate of a unit load")
            .scale(Scale::DivergingLog)
            .limits(-1.0, 1.0);
        page.figure(map.cells(&result.grid, &file.slice("leakage_lwe", &[load])?), "");
        let percents = file.slice("leakage_share", &[load])?.into_iter().map(|share| 100.0 * share);
        let mut shares: Vec<(String, f64)> = regions.iter().cloned().zip(percents).collect();
        shares.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        shares.truncate(6);
        page.figure(
            Bars::new(&format!("Where the mass of {name} goes"), "%", shares),
            "The regions with the largest shares.",
        );
    }
    Ok(())
}

fn convergence(page: &mut Page, file: &ResultReader) -> Result<()> {
    let (steps, residuals) = (file.values("step_norm")?, file.values("residual_norm")?);
    let iterations: Vec<f64> = (1..=steps.len()).map(|iteration| iteration as f64).collect();
    let falls: Vec<f64> = residuals.iter().map(|residual| residual / residuals[0]).collect();
    let (label, caption) = match file.text_of_variable("step_norm", "long_name").as_deref() {
        Some(RESIDUAL_FALL) => (
            "preconditioned residual / its first",
            "Conjugate residuals stop when the preconditioned residual, relative to its first, falls below \
             solver.tolerance.",
        ),
        _ => (
            "step / solution",
            "Conjugate gradients stop when the step, relative to the solution, falls below solver.tolerance.",
        ),
    };
    let plot = Plot::new("Convergence", "iteration", "ratio")
        .line(label, &iterations, &steps)
        .line("residual / first residual", &iterations, &falls)
        .log_y();
    page.section("Convergence");
    page.figure(plot, caption);
    Ok(())
}
