//! The page of an `assimilate` result.

use super::config::ObservationKind;
use super::observations::scores::Scores;
use super::observations::skill::DOMAIN_MEANS;
use super::w3::Output;
use crate::earth::seasonal::Terms;
use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::formats::cf_grid::GridVariable;
use crate::formats::cf_grid::units::rate_to_mm_per_day;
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
/// The table lists every scored series, but only this many are plotted.
const MAX_PLOTS: usize = 20;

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
        report.skill()?;
    }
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

fn capitalised(name: &str) -> String {
    let mut letters = name.chars().map(|letter| if letter == '_' { ' ' } else { letter });
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// The title and the unit of a plot.
fn labels(output: Output) -> (String, &'static str) {
    let [_, units, description] = output.texts();
    (
        capitalised(description),
        if units == "1" {
            "0 to 1"
        } else if units == "mm" {
            units
        } else {
            "mm/d"
        },
    )
}

impl Report<'_> {
    /// The mean of a variable over all cells.
    fn mean(&self, variable: &str) -> Result<Series> {
        let first = series::read(self.file.path(), Some(variable), &[])?.into_iter().next();
        let mean = first.ok_or_else(|| self.file.error("has no cells"))?;
        Ok(match rate_to_mm_per_day(&mean.unit) {
            Some(factor) => mean.scaled(factor, "mm d-1"),
            None => mean,
        })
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
            let mut plot =
                Plot::over_time(&title, unit).series(self.runs.last().map_or("", String::as_str), &mean);
            if self.runs.len() > 1 {
                let both = file.shaped(&format!("mean_{}", output.name()), &[self.runs.len(), steps])?;
                plot = plot.line(&self.runs[0], &mean.times(), &both[..steps]);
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

    fn skill(&mut self) -> Result<()> {
        let (file, runs) = (self.file, self.runs.len());
        let (names, variables) = (file.labels("series_name")?, file.labels("series_variable")?);
        let count = names.len();
        let (lengths, assimilated) =
            (file.shaped("series_length", &[count])?, file.shaped("series_assimilated", &[count])?);
        let scores =
            Scores::TEXTS[..4].iter().map(|[name, ..]| file.shaped(&format!("skill_{name}"), &[runs, count]));
        let scores = scores.collect::<Result<Vec<_>>>()?;
        let mut rows = Vec::new();
        for (series, (name, variable)) in names.iter().zip(&variables).enumerate() {
            let role = if assimilated[series] > 0.0 { "assimilated" } else { "withheld" };
            let before_and_after = |scores: &Vec<f64>| {
                Vec::from_iter(scores[series..].iter().step_by(count).map(|&score| number(score))).join(" → ")
            };
            let texts = [name.clone(), variable.clone(), role.into(), lengths[series].to_string()];
            rows.push(texts.into_iter().chain(scores.iter().map(before_and_after)).collect());
        }
        self.page.section("Skill");
        let header = ["Series", "Against", "Role", "Samples", "Correlation", "Of anomalies", "RMSE", "Bias"];
        self.page.table(&header, rows);
        self.page.note(&format!("Each score is of the {}. RMSE and bias mean something only where the series has the model's units.", self.runs.join(" → the ")));

        let samples = lengths.iter().fold(0usize, |sum, &length| sum.saturating_add(length as usize));
        let (times, observed) =
            (file.shaped("sample_time", &[samples])?, file.shaped("sample_observed", &[samples])?);
        let (modelled, mut first) = (file.shaped("sample_modelled", &[runs, samples])?, 0);
        for ((name, variable), &length) in names.iter().zip(&variables).zip(&lengths).take(MAX_PLOTS) {
            let own = first..first + length as usize;
            let unit = Output::ALL
                .into_iter()
                .find(|output| output.name() == variable)
                .map_or("", |output| labels(output).1);
            let mut plot = Plot::over_time(&format!("Scored series: {name}"), unit);
            for (run, label) in self.runs.iter().enumerate().rev() {
                plot = plot.line(label, &times[own.clone()], &modelled[run * samples..][own.clone()]);
            }
            let (dots, caption) = match variable == Output::Wetness.name() {
                true => (
                    matched(&observed[own.clone()], &modelled[own.clone()]),
                    "The dots are given the open loop's mean and variance.",
                ),
                false => (observed[own.clone()].to_vec(), ""),
            };
            self.page.figure(plot.dots("observed", &times[own.clone()], &dots), caption);
            first = own.end;
        }
        Ok(())
    }

    fn stores(&mut self) -> Result<()> {
        self.page.section("Stores and fluxes");
        for output in STORES.into_iter().chain([Output::Streamflow, Output::Evaporation]) {
            let ((title, unit), mean) = (labels(output), self.mean(output.name())?);
            if mean.values.iter().any(|&value| value > 0.05) {
                self.page.figure(Plot::over_time(&title, unit).series("", &mean).small(), "");
            }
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

/// `values` with the mean and variance of `model`.
fn matched(values: &[f64], model: &[f64]) -> Vec<f64> {
    let [(own_mean, own_sigma), (mean, sigma)] = [values, model].map(|values| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        (mean, values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt())
    });
    values.iter().map(|value| mean + (value - own_mean) * sigma / own_sigma).collect()
}
