//! The page of an `assimilate` result.

mod calibration;
mod catchments;
mod hydrograph;
mod skill;
mod variables;

use self::variables::{capitalised, labels, mean_over_cells};
use super::config::ObservationKind;
use super::observations::skill::DOMAIN_MEANS;
use super::w3::Output;
use crate::earth::seasonal::Terms;
use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::formats::cf_grid::GridVariable;
use crate::formats::result_reader::ResultReader;
use crate::report::{Bars, Map, Options, Page, Plot, Scale, SeasonalMaps, number};
use crate::series::{self, Series};

const STORES: [Output; 6] = [
    Output::Snow,
    Output::SurfaceWater,
    Output::TopSoil,
    Output::ShallowSoil,
    Output::DeepSoil,
    Output::Groundwater,
];

struct Report<'a> {
    file: &'a ResultReader,
    page: Page,
    spans: Vec<Span>,
    /// "open loop", and then "analysis" if there was one.
    runs: Vec<String>,
    /// Total storage, unless the result is of a site.
    grid: Option<GridVariable>,
}

pub fn page(file: &ResultReader, options: &Options) -> Result<Page> {
    let mut report = Report {
        file,
        page: Page::new(if file.has("truth_tws") {
            "Water balance from simulated data"
        } else {
            "Water balance"
        }),
        spans: file.spans()?,
        runs: file.labels("run_name")?.iter().map(|name| name.replace('_', " ")).collect(),
        grid: file.has("lat").then(|| GridVariable::open(&[file.path()], "tws")).transpose()?,
    };
    report.overview()?;
    report.truth_errors();
    if file.has("series_name") {
        skill::add(&mut report.page, file, &report.runs)?;
    }
    if file.has("parameter_value") {
        calibration::add(&mut report.page, file)?;
    }
    catchments::add(&mut report.page, file)?;
    report.stores()?;
    report.maps()?;
    if !options.places.is_empty() {
        report.page.section("Storage by place");
        crate::report::add_regions(
            &mut report.page,
            &series::read(file.path(), Some("tws"), &options.places)?,
        );
    }
    if file.has("water_added") {
        report.innovations()?;
        report.water_added()?;
    }
    Ok(report.page)
}

impl Report<'_> {
    fn mean(&self, variable: &str) -> Result<Series> {
        mean_over_cells(self.file, variable)
    }

    fn overview(&mut self) -> Result<()> {
        let (file, steps) = (self.file, self.spans.len());
        let whole = Span::new(self.spans[0].start, self.spans[steps - 1].end);
        let cells = match &self.grid {
            Some(grid) => format!(
                "{} of {}",
                grid.read_step(0)?.iter().filter(|tws| tws.is_finite()).count(),
                grid.axes
            ),
            None => "one site".into(),
        };
        let observed = ObservationKind::ALL
            .map(ObservationKind::name)
            .into_iter()
            .filter(|name| file.has(&format!("{name}_innovation")));
        let observed = observed.map(|name| name.replace('_', " ")).collect::<Vec<_>>().join(" and ");
        self.page.facts(&[
            ("Steps", format!("{steps}, from {whole}")),
            ("Cells", cells),
            ("Members", file.number("members").unwrap_or(f64::NAN).to_string()),
            (
                "Assimilated",
                if observed.is_empty() { "nothing: this is the open loop".into() } else { observed },
            ),
        ]);
        self.page.section("Means over all cells");
        for output in DOMAIN_MEANS {
            let ((title, unit), mean) = (labels(output), self.mean(output.name())?);
            let by_run = file.shaped(&format!("mean_{}", output.name()), &[self.runs.len(), steps])?;
            let mut plot = Plot::over_time(&title, unit);
            for (place, (run, values)) in self.runs.iter().zip(by_run.chunks(steps)).rev().enumerate() {
                plot = plot.band(run, &mean.times(), values, if place == 0 { &mean.sigmas } else { &[] });
            }
            let truth = format!("truth_{}", output.name());
            if file.has(&truth) {
                plot = plot.series("truth", &self.mean(&truth)?);
            }
            self.page.figure(plot, "The band is the members' standard deviation in a typical cell.");
        }
        Ok(())
    }

    fn truth_errors(&mut self) {
        let errors = self.file.text("truth_errors").and_then(|text| serde_json::from_str(&text).ok());
        let Some(errors): Option<serde_json::Value> = errors else { return };
        let mut rows = Vec::new();
        for output in Output::SIMULATED {
            for run in &self.runs {
                let figure = |name: &str| {
                    errors[output.name()][run.replace(' ', "_")][name].as_f64().unwrap_or(f64::NAN)
                };
                let figures = [figure("rmse"), figure("anomaly_rmse"), figure("spread") / figure("rmse")];
                let (title, unit) = labels(output);
                rows.push(
                    [format!("{title} ({unit})"), run.clone()]
                        .into_iter()
                        .chain(figures.map(number))
                        .collect(),
                );
            }
        }
        self.page.section("Errors against the simulated truth");
        self.page.table(&["Quantity", "Run", "RMSE", "RMSE of anomalies", "Spread / RMSE"], rows);
        self.page.note("Of daily values in single cells. Anomalies have lost their cell's mean, which GRACE does not see.");
    }

    fn stores(&mut self) -> Result<()> {
        self.page.section("Stores and fluxes");
        let rain = self.mean("precipitation")?;
        self.page.figure(Plot::over_time("Precipitation", "mm/d").series("", &rain).small(), "");
        for output in STORES.into_iter().chain([Output::Streamflow, Output::Evaporation]) {
            let ((title, unit), mean) = (labels(output), self.mean(output.name())?);
            if mean.values.iter().any(|&value| value > 0.05) {
                self.page.figure(Plot::over_time(&title, unit).series("", &mean).small(), "");
            }
        }
        if self.file.has("unmodelled_storage") {
            let plot = Plot::over_time("Storage that the model has no store for", "mm");
            self.page.figure(plot.series("", &self.mean("unmodelled_storage")?).small(), "");
        }
        Ok(())
    }

    fn maps(&mut self) -> Result<()> {
        let Some(grid) = &self.grid else { return Ok(()) };
        let times: Vec<f64> = self.spans.iter().map(|span| span.mid()).collect();
        self.file.check_shape("tws", &[times.len(), grid.axes.lat.len(), grid.axes.lon.len()])?;
        let file = self.file;
        let tws = |step: usize| file.slice("tws", &[step]);
        let fit = SeasonalMaps::fit(&times, Terms::Annual, tws)?;
        self.page.section("Maps of total storage");
        if let (Some(trend), Some(amplitude)) = (fit.trend(), fit.amplitude()) {
            self.page.figure(Map::new("Trend", "mm a year").cells(&grid.axes, &trend).small(), "");
            self.page.figure(
                Map::new("Annual amplitude", "mm")
                    .cells(&grid.axes, &amplitude)
                    .scale(Scale::Sequential)
                    .small(),
                "",
            );
        }
        let mut means = vec![0.0; grid.axes.cells()];
        for step in 0..times.len() {
            crate::linalg::dense::add_scaled(&mut means, 1.0 / times.len() as f64, &tws(step)?);
        }
        let anomalies = |step| Ok(tws(step)?.iter().zip(&means).map(|(tws, mean)| tws - mean).collect());
        let dates: Vec<String> = times.iter().map(|&time| Date::from_days(time).to_string()).collect();
        self.page.slider(
            Map::new("Storage anomaly", "mm").cells(&grid.axes, &[]),
            &dates,
            anomalies,
            "Each cell less its own mean.",
        )
    }

    fn innovations(&mut self) -> Result<()> {
        let file = self.file;
        let sources = ObservationKind::ALL
            .map(ObservationKind::name)
            .into_iter()
            .filter(|name| file.has(&format!("{name}_innovation")));
        let row = |source: &str| {
            let [count, figures @ ..] = ["count", "mean", "rms", "ratio"]
                .map(|name| file.number(&format!("{source}_innovation_{name}")).unwrap_or(f64::NAN));
            [capitalised(source), count.to_string()].into_iter().chain(figures.map(number)).collect()
        };
        self.page.section("Innovations");
        self.page.table(
            &["Source", "Values", "Mean", "RMS", "Ratio to the expected size"],
            sources.clone().map(row).collect(),
        );
        self.page.note(
            "An innovation is an observation less its forecast: wetness for soil moisture, mm for storage. A ratio \
             well above 1 means that the spread and the stated errors together are too small.",
        );
        for source in sources {
            let (title, mean) = (capitalised(source), self.mean(&format!("{source}_innovation"))?);
            let unit = if mean.is_water() { "mm" } else { "wetness" };
            let plot =
                Plot::over_time(&format!("{title}: innovations"), unit).dots("", &mean.times(), &mean.values);
            self.page.figure(plot.small(), "");
            if let Some(grid) = &self.grid {
                let ratios = file.shaped(
                    &format!("{source}_innovation_ratio"),
                    &[grid.axes.lat.len(), grid.axes.lon.len()],
                )?;
                let map =
                    Map::new(&format!("{title}: ratio"), "to the expected size").cells(&grid.axes, &ratios);
                self.page.figure(map.scale(Scale::Sequential).small(), "");
            }
        }
        Ok(())
    }

    fn water_added(&mut self) -> Result<()> {
        let mut plot = Plot::over_time("Water added so far", "mm");
        for (variable, label) in [("water_added", "in all"), ("water_clipped", "by the bounds")] {
            let mean = self.mean(variable)?;
            let amounts = mean.spans.iter().zip(&mean.values).map(|(span, rate)| span.length() * rate);
            let sums = amounts.scan(0.0, |sum, amount| {
                *sum += amount;
                Some(*sum)
            });
            plot = plot.line(label, &mean.times(), &Vec::from_iter(sums));
        }
        let mut bars = Vec::new();
        for (store, name) in self.file.labels("store_name")?.iter().enumerate() {
            let (mut sum, mut area) = (0.0, 0.0);
            let added = self.file.slice("water_added_to_store", &[store])?;
            for (cell, added) in added.iter().enumerate().filter(|(_, added)| added.is_finite()) {
                let weight =
                    self.grid.as_ref().map_or(1.0, |grid| grid.axes.solid_angle(cell % grid.axes.cells()));
                (sum, area) = (sum + weight * added, area + weight);
            }
            bars.push((capitalised(name), sum / area));
        }
        self.page.section("Water added by the updates");
        self.page.figure(
            plot,
            "No flux pays for this water. A steady drift points to a bias in the forcing or the model.",
        );
        self.page.figure(Bars::new("Water added to each store", "mm over the run", bars), "");
        Ok(())
    }
}
