//! The page that `geomass report` makes of a daily result.

use crate::earth::grid::Grid;
use crate::earth::harmonics::CosSin::{self, Cos, Sin};
use crate::earth::harmonics::{self, Harmonic, Legendre, legendre_index};
use crate::earth::time::Date;
use crate::earth::transform::CellTransform;
use crate::error::Result;
use crate::formats::daily_result::DailyResult;
use crate::formats::result_reader::ResultReader;
use crate::gravity::field::Field;
use crate::linalg::dense::{add_scaled, dot};
use crate::report::{Map, Options, Page, Plot, Scale, number};
use crate::series;

const MAP_STEP_DEG: f64 = 2.0;
/// The places and coefficients that the poster follows.
const PLACES: [(&str, f64, f64); 2] =
    [("Amazon basin, 0°N 60°W", 0.0, -60.0), ("South Atlantic, 50°S 0°E", -50.0, 0.0)];
const COEFFICIENTS: [(usize, usize, CosSin); 2] = [(7, 1, Cos), (13, 3, Sin)];

/// What is shown of one series of fields. Water heights are in cm.
#[derive(Default)]
struct Shown {
    label: &'static str,
    prefix: &'static str,
    /// By day.
    at_places: [Vec<f64>; 2],
    coefficients: [Vec<f64>; 2],
    coefficient_sigmas: [Vec<f64>; 2],
    /// Mean squares over the days, by coefficient.
    signal: Vec<f64>,
    formal: Vec<f64>,
    error: Vec<f64>,
    /// The sum over days and coefficients of (error / sigma)², over the number of days.
    normalised: f64,
}

pub fn page(file: &ResultReader, options: &Options) -> Result<Page> {
    let result = DailyResult::new(ResultReader::open(file.path())?)?;
    let times: Vec<f64> = result.spans.iter().map(|span| span.mid()).collect();
    let is_filter = file.text("estimate").is_some_and(|estimate| estimate == "filter");
    let kinds = [
        (if is_filter { "filter" } else { "smoother" }, ""),
        ("filter", "filtered_"),
        ("simulated truth", "truth_"),
    ];
    let present = kinds.into_iter().filter(|(_, prefix)| file.has(&format!("{prefix}clm")));
    let shown =
        present.map(|(label, prefix)| gather(&result, file, label, prefix)).collect::<Result<Vec<_>>>()?;

    let is_simulated = file.has("truth_clm");
    let mut page =
        Page::new(if is_simulated { "Simulated daily gravity fields" } else { "Daily gravity fields" });
    let has_data = file.values("has_data")?;
    file.check_shape("has_data", &[times.len()])?;
    let text = |name| file.text(name).unwrap_or_default();
    let (first, last) = (Date::from_days(times[0]), Date::from_days(times[times.len() - 1]));
    let mut facts = vec![
        ("Days", format!("{}, from {first} to {last}", times.len())),
        ("Days without data", has_data.iter().filter(|&&has| has == 0.0).count().to_string()),
        ("Degrees", format!("2 to {}", result.max_degree)),
        ("Process model", text("process_model")),
        ("Mean removed", text("baseline")),
    ];
    facts.extend(file.number("shrinkage").map(|weight| ("Shrinkage", number(weight))));
    let misfits = file.number("innovation_data_ratio").zip(file.number("innovation_process_ratio"));
    facts.extend(misfits.map(|(data, process)| {
        (
            "Innovations, which should be 1 or less",
            format!("data {}, process {}", number(data), number(process)),
        )
    }));
    page.facts(&facts);

    add_maps(&mut page, &result)?;
    add_series(&mut page, &times, &shown, result.max_degree);
    if !options.places.is_empty() {
        page.section("Regions");
        crate::report::add_regions(&mut page, &series::read(file.path(), None, &options.places)?);
    }
    add_errors(&mut page, &shown, result.max_degree);
    if file.has("covariance_trace") {
        add_trace(&mut page, file, &times, &has_data, &shown)?;
    }
    Ok(page)
}

/// The coefficients to follow, within the degrees that there are.
fn followed(max_degree: usize) -> [Harmonic; 2] {
    COEFFICIENTS.map(|(degree, order, cos_sin)| {
        let degree = degree.min(max_degree);
        Harmonic { degree, order: order.min(degree), cos_sin }
    })
}

fn gather(
    result: &DailyResult,
    file: &ResultReader,
    label: &'static str,
    prefix: &'static str,
) -> Result<Shown> {
    let (count, weight) = (harmonics::count(result.max_degree), (result.spans.len() as f64).recip());
    let legendre = Legendre::new(result.max_degree);
    let harmonics_at = |(_, lat, lon): (&str, f64, f64)| -> Vec<f64> {
        let functions = legendre.values(lat);
        let value = |Harmonic { degree, order, cos_sin }| {
            let (sin, cos) = (order as f64 * lon.to_radians()).sin_cos();
            functions[legendre_index(degree, order)] * cos_sin.pick(cos, sin)
        };
        (0..count).map(Harmonic::at).map(value).collect()
    };
    let (places, zeros) = (PLACES.map(harmonics_at), || vec![0.0; count]);
    let indices = followed(result.max_degree)
        .map(|harmonic| harmonics::index(harmonic.degree, harmonic.order, harmonic.cos_sin));
    let mut shown =
        Shown { label, prefix, signal: zeros(), formal: zeros(), error: zeros(), ..Shown::default() };
    let add_squares = |sums: &mut [f64], values: &[f64]| {
        sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value * value)
    };
    for day in 0..result.spans.len() {
        let field = result.anomaly(prefix, day)?;
        let water: Vec<f64> = field.water_cm().collect();
        let sigmas = Vec::from_iter(Field { coefficients: field.sigmas.clone(), ..field }.water_cm());
        for k in 0..2 {
            shown.at_places[k].push(dot(&places[k], &water));
            shown.coefficients[k].push(water[indices[k]]);
            shown.coefficient_sigmas[k].push(sigmas[indices[k]]);
        }
        add_squares(&mut shown.signal, &water);
        add_squares(&mut shown.formal, &sigmas);
        if file.has("truth_clm") && prefix != "truth_" {
            let mut errors: Vec<f64> = result.anomaly("truth_", day)?.water_cm().collect();
            add_scaled(&mut errors, -1.0, &water);
            add_squares(&mut shown.error, &errors);
            let known = errors.iter().zip(&sigmas).filter(|&(_, &sigma)| sigma > 0.0);
            shown.normalised += weight * known.map(|(error, sigma)| (error / sigma).powi(2)).sum::<f64>();
        }
    }
    Ok(shown)
}

fn add_maps(page: &mut Page, result: &DailyResult) -> Result<()> {
    let grid = Grid::global(MAP_STEP_DEG);
    let transform = CellTransform::new(&grid, result.max_degree);
    let map_of = |day| Ok(transform.cell_means(&Vec::from_iter(result.anomaly("", day)?.water_cm())));
    page.section("Water height");
    let labels: Vec<String> =
        result.spans.iter().map(|span| Date::from_days(span.mid()).to_string()).collect();
    let caption = "Each day's field as a layer of water, with no smoothing beyond the process model's own.";
    page.slider(Map::new("Daily water height", "cm").cells(&grid, &[]), &labels, map_of, caption)?;
    if result.spans.len() < 2 {
        return Ok(());
    }
    let (mut squares, mut yesterday) = (vec![0.0; grid.cell_count()], map_of(0)?);
    for day in 1..result.spans.len() {
        let today = map_of(day)?;
        (0..today.len()).for_each(|cell| squares[cell] += (today[cell] - yesterday[cell]).powi(2));
        yesterday = today;
    }
    let rms: Vec<f64> = squares.iter().map(|sum| (sum / (result.spans.len() - 1) as f64).sqrt()).collect();
    let map = Map::new("Change from day to day", "cm").cells(&grid, &rms).scale(Scale::Sequential);
    page.figure(map, "The rms of the difference between successive days: what a monthly field cannot show.");
    Ok(())
}

fn add_series(page: &mut Page, times: &[f64], shown: &[Shown], max_degree: usize) {
    page.section("Series");
    for (k, (name, ..)) in PLACES.into_iter().enumerate() {
        let plot = Plot::over_time(name, "water height, cm").small();
        page.figure(shown.iter().fold(plot, |plot, one| plot.line(one.label, times, &one.at_places[k])), "");
    }
    for (k, harmonic) in followed(max_degree).into_iter().enumerate() {
        let plot = Plot::over_time(&harmonic.to_string(), "water height, cm").small();
        let add = |plot: Plot, one: &Shown| {
            let has_band = one.prefix.is_empty() && one.formal.iter().any(|&variance| variance > 0.0);
            plot.band(
                one.label,
                times,
                &one.coefficients[k],
                if has_band { &one.coefficient_sigmas[k] } else { &[] },
            )
        };
        page.figure(
            shown.iter().fold(plot, add),
            "One coefficient; the band is its formal sigma, where that was computed.",
        );
    }
}

fn add_errors(page: &mut Page, shown: &[Shown], max_degree: usize) {
    page.section("Signal and error");
    let degrees: Vec<f64> = (2..=max_degree).map(|degree| degree as f64).collect();
    let rms = |squares: &[f64]| squares.iter().sum::<f64>().sqrt();
    let by_degree =
        |squares: &[f64]| Vec::from_iter((2..=max_degree).map(|n| rms(&squares[n * n..harmonics::count(n)])));
    let estimates = || shown.iter().filter(|one| one.prefix != "truth_");
    let mut plot = Plot::new("Degree amplitudes", "degree", "water height, cm").log_y();
    plot = plot.line("signal", &degrees, &by_degree(&shown[0].signal));
    for one in estimates() {
        for (what, squares) in [("formal error", &one.formal), ("true error", &one.error)] {
            if rms(squares) > 0.0 {
                plot = plot.line(&format!("{}: {what}", one.label), &degrees, &by_degree(squares));
            }
        }
    }
    page.figure(plot, "The rms over the sphere and over the days of each degree.");
    if shown.iter().any(|one| one.prefix == "truth_") {
        let known = |value: f64| if value > 0.0 { number(value) } else { "not computed".into() };
        let count = (harmonics::count(max_degree) - 4) as f64;
        let row = |one: &Shown| {
            vec![
                one.label.into(),
                number(rms(&one.error)),
                known(rms(&one.formal)),
                known((one.normalised / count).sqrt()),
            ]
        };
        page.table(
            &["Estimate", "True error, cm", "Formal error, cm", "Spread of error / sigma"],
            estimates().map(row).collect(),
        );
    }
}

fn add_trace(
    page: &mut Page,
    file: &ResultReader,
    times: &[f64],
    has_data: &[f64],
    shown: &[Shown],
) -> Result<()> {
    let mut plot = Plot::over_time("Trace of the covariance", "sum of the coefficients' variances").log_y();
    let mut in_gaps = Vec::new();
    for one in shown.iter().filter(|one| one.prefix != "truth_") {
        let name = format!("{}covariance_trace", one.prefix);
        file.check_shape(&name, &[times.len()])?;
        let trace = file.values(&name)?;
        plot = plot.line(one.label, times, &trace);
        if one.prefix.is_empty() {
            in_gaps = (0..times.len())
                .filter(|&day| has_data[day] == 0.0)
                .map(|day| (times[day], trace[day]))
                .collect();
        }
    }
    if (1..times.len()).contains(&in_gaps.len()) {
        let (days, traces): (Vec<f64>, Vec<f64>) = in_gaps.into_iter().unzip();
        plot = plot.dots("day without data", &days, &traces);
    }
    page.figure(
        plot,
        "Without data it grows for ever under a random walk, and levels off under an autoregressive model.",
    );
    Ok(())
}
