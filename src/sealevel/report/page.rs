//! The page of a `sealevel` result.

use super::fingerprints::{add_maps, refuse_places};
use super::known::add_known;
use super::series::column;
use crate::earth::grid::arc_km;
use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::report::{Map, Options, Page, Plot, Scale, number, with_error};

/// So many of the most probable pairs are listed, and so many plotted.
const PAIRS_LISTED: usize = 10;
const PAIRS_PLOTTED: usize = 5;
const EXAMPLE_GAUGES: usize = 6;

/// A variable and its `_sigma`.
fn uncertain(file: &ResultReader, name: &str, shape: &[usize]) -> Result<(Vec<f64>, Vec<f64>)> {
    Ok((file.shaped(name, shape)?, file.shaped(&format!("{name}_sigma"), shape)?))
}

/// The gauges of a result.
struct Sites {
    ids: Vec<f64>,
    names: Vec<String>,
    lats: Vec<f64>,
    lons: Vec<f64>,
}

impl Sites {
    fn read(file: &ResultReader) -> Result<Self> {
        let names = file.labels("gauge_name")?;
        let read = |name: &str| file.shaped(name, &[names.len()]);
        Ok(Self { ids: read("gauge_id")?, lats: read("gauge_lat")?, lons: read("gauge_lon")?, names })
    }

    /// Long records that lie far apart: the longest, and then again and again the one with the largest product of
    /// its length and its distance from those before.
    fn examples(&self, lengths: &[f64]) -> Vec<usize> {
        let place = |gauge: usize| (self.lats[gauge], self.lons[gauge]);
        let mut chosen: Vec<usize> = Vec::new();
        for _ in 0..EXAMPLE_GAUGES {
            let apart =
                |gauge: usize| chosen.iter().map(|&at| arc_km(place(gauge), place(at))).reduce(f64::min);
            let merit = |gauge: usize| lengths[gauge] * apart(gauge).unwrap_or(1.0);
            let left = (0..lengths.len()).rev().filter(|gauge| !chosen.contains(gauge));
            let next = left.max_by(|&a, &b| merit(a).total_cmp(&merit(b)));
            chosen.extend(next);
        }
        chosen
    }

    fn points(&self, values: &[f64]) -> Vec<(f64, f64, f64)> {
        self.lats.iter().zip(&self.lons).zip(values).map(|((&lat, &lon), &value)| (lat, lon, value)).collect()
    }
}

struct Report<'a> {
    file: &'a ResultReader,
    page: Page,
    years: Vec<f64>,
    sources: Vec<String>,
    spans: Vec<String>,
    sites: Sites,
}

pub fn page(file: &ResultReader, options: &Options) -> Result<Page> {
    refuse_places(file, options)?;
    let ends = file.values("span_first_year")?.into_iter().zip(file.values("span_last_year")?);
    let mut report = Report {
        file,
        page: Page::new("Ice melt and global sea level from tide gauges"),
        years: file.values("year")?,
        sources: file.labels("source_name")?,
        spans: ends.map(|(first, last)| format!("{first}-{last}")).collect(),
        sites: Sites::read(file)?,
    };
    if report.years.is_empty() || report.sources.is_empty() || report.spans.is_empty() {
        return Err(file.error("has no years, sources or spans"));
    }
    report.global_mean()?;
    report.rates()?;
    add_known(&mut report.page, file, &report.years)?;
    report.models()?;
    report.runs()?;
    report.gauges()?;
    add_maps(&mut report.page, file)?;
    report.noise()?;
    report.left_out()?;
    Ok(report.page)
}

impl Report<'_> {
    fn global_mean(&mut self) -> Result<()> {
        let (file, years, spans) = (self.file, &self.years, self.spans.len());
        self.page.section("Global mean sea level");
        let (gmsl, sigma) = uncertain(file, "gmsl", &[years.len()])?;
        let mut plot =
            Plot::new("Global mean sea level", "year", "mm").band("estimate", years, &gmsl, &sigma);
        if file.has("truth_gmsl") {
            plot = plot.line("simulated truth", years, &file.shaped("truth_gmsl", &[years.len()])?);
        }
        let about = file.text_of_variable("gmsl", "long_name").unwrap_or_default();
        self.page.figure(plot, &format!("The {about}, with one standard error."));

        let (trends, accelerations) =
            (uncertain(file, "trend", &[spans])?, uncertain(file, "acceleration", &[spans])?);
        let by_pair = file.values("model_trend")?;
        let row = |span: usize| {
            let trends_by_pair = column(&by_pair, span, spans);
            let [low, high] =
                [f64::min, f64::max].map(|pick| trends_by_pair.iter().copied().fold(f64::NAN, pick));
            vec![
                self.spans[span].clone(),
                with_error(trends.0[span], trends.1[span]),
                format!("{} to {}", number(low), number(high)),
                with_error(accelerations.0[span], accelerations.1[span]),
            ]
        };
        let header = ["Years", "Trend, mm/yr", "Over all pairs of models", "Acceleration, mm/yr²"];
        self.page.table(&header, (0..spans).map(row).collect());
        Ok(())
    }

    fn rates(&mut self) -> Result<()> {
        let (file, years, count) = (self.file, &self.years, self.sources.len());
        self.page.section("Rates of the sources");
        let (rates, sigmas) = uncertain(file, "rate", &[years.len(), count])?;
        for (source, name) in self.sources.iter().enumerate() {
            let (rate, sigma) = (column(&rates, source, count), column(&sigmas, source, count));
            let mut plot =
                Plot::new(&format!("Rate: {name}"), "year", "mm/yr").band("estimate", years, &rate, &sigma);
            if file.has("truth_rate") {
                let truth = file.shaped("truth_rate", &[years.len(), count])?;
                plot = plot.line("simulated truth", years, &column(&truth, source, count));
            }
            let last = with_error(rate[years.len() - 1], sigma[years.len() - 1]);
            self.page.figure(plot.small(), &format!("In the last year, {last} mm/yr of global mean."));
        }
        if file.has("source_trend") {
            let (trends, sigmas) = uncertain(file, "source_trend", &[self.spans.len(), count])?;
            let row = |(span, years): (usize, &String)| {
                let cells = (span * count..(span + 1) * count).map(|at| with_error(trends[at], sigmas[at]));
                [years.clone()].into_iter().chain(cells).collect()
            };
            self.page.note("Each source's trend in mm/yr. Gauges fix the sum far better than its split, so these errors are wide and offset one another. The uniform rise also holds the ice that is no source here.");
            let header: Vec<&str> =
                ["Years"].into_iter().chain(self.sources.iter().map(String::as_str)).collect();
            self.page.table(&header, self.spans.iter().enumerate().map(row).collect());
        }
        Ok(())
    }

    fn models(&mut self) -> Result<()> {
        let file = self.file;
        let (gia, ocean) = (file.labels("gia_name")?, file.labels("ocean_name")?);
        let (shape, pairs) = ([gia.len(), ocean.len()], gia.len() * ocean.len());
        if pairs < 2 {
            return Ok(());
        }
        self.page.section("Rebound and ocean models");
        let probabilities = file.shaped("model_probability", &shape)?;
        let likelihoods = file.shaped("model_log_likelihood", &shape)?;
        let by_year =
            file.shaped("model_probability_by_year", &[self.years.len(), gia.len(), ocean.len()])?;
        let trends = file.shaped("model_trend", &[gia.len(), ocean.len(), self.spans.len()])?;
        let mut ranked: Vec<usize> = (0..pairs).collect();
        ranked.sort_by(|&a, &b| likelihoods[b].total_cmp(&likelihoods[a]));

        let mut plot = Plot::new("Model probabilities", "year", "probability");
        for (rank, &pair) in (1..=PAIRS_PLOTTED).zip(&ranked) {
            plot = plot.line(&format!("pair {rank}"), &self.years, &column(&by_year, pair, pairs));
        }
        self.page
            .figure(plot, &format!("The most probable of {pairs} pairs, given the data up to each year."));
        let row = |(rank, &pair): (usize, &usize)| {
            vec![
                rank.to_string(),
                gia[pair / ocean.len()].clone(),
                ocean[pair % ocean.len()].clone(),
                format!("{:.3}", probabilities[pair]),
                number(trends[pair * self.spans.len()]),
            ]
        };
        let trend = format!("Trend {}, mm/yr", self.spans[0]);
        let header = ["Pair", "Rebound", "Ocean", "Probability", &trend];
        self.page.table(&header, (1..=PAIRS_LISTED).zip(&ranked).map(row).collect());
        if probabilities[ranked[0]] > 0.95 {
            self.page.note("One pair has nearly all the weight, so the errors hold no doubt about which pair is best. The range of the trends over all pairs shows how much they matter.");
        }
        Ok(())
    }

    fn runs(&mut self) -> Result<()> {
        let (file, sources, spans) = (self.file, self.sources.len(), self.spans.len());
        if !file.has("run_name") {
            return Ok(());
        }
        let names = file.labels("run_name")?;
        let counts = file.shaped("run_gauges", &[names.len()])?;
        let trends = uncertain(file, "run_trend", &[names.len(), spans])?;
        let rates = uncertain(file, "run_rate", &[names.len(), self.years.len(), sources])?;
        let row = |run: usize| {
            let last_year = ((run + 1) * self.years.len() - 1) * sources;
            let trends = (run * spans..(run + 1) * spans).map(|at| with_error(trends.0[at], trends.1[at]));
            let rates = (last_year..last_year + sources).map(|at| with_error(rates.0[at], rates.1[at]));
            [names[run].clone(), counts[run].to_string()].into_iter().chain(trends).chain(rates).collect()
        };
        self.page.section("Further runs");
        self.page.note("Trends of the global mean, and each source's rate in the last year, in mm/yr.");
        let named = self.spans.iter().chain(&self.sources).map(String::as_str);
        let header: Vec<&str> = ["Run", "Gauges"].into_iter().chain(named).collect();
        self.page.table(&header, (0..names.len()).map(row).collect());
        Ok(())
    }

    fn gauges(&mut self) -> Result<()> {
        let (file, years, sites) = (self.file, &self.years, &self.sites);
        let count = sites.names.len();
        let heights = file.shaped("height", &[years.len(), count])?;
        let smoothed = file.shaped("height_smoothed", &[years.len(), count])?;
        let known = |values: &[f64]| values.iter().filter(|value| !value.is_nan()).count() as f64;
        let lengths: Vec<f64> = (0..count).map(|gauge| known(&column(&heights, gauge, count))).collect();
        self.page.section("Gauges");
        let map = Map::new("Length of the records", "years").points(&sites.points(&lengths));
        self.page.figure(map.scale(Scale::Sequential), &format!("The {count} gauges in use."));
        let land = file.shaped("land_motion", &[count])?;
        if land.iter().any(|&rate| rate != 0.0) {
            let map = Map::new("Lasting rates", "mm/yr").points(&sites.points(&land));
            self.page
                .figure(map, "The rise that no source or model explains; positive where the land sinks.");
        }
        let reporting: Vec<f64> = heights.chunks(count.max(1)).map(known).collect();
        let plot = Plot::new("Gauges reporting", "year", "gauges").line("gauges", years, &reporting);
        self.page.figure(plot, "The gauges that have an annual mean, year by year.");

        for gauge in sites.examples(&lengths) {
            let plot = Plot::new(&sites.names[gauge], "year", "mm on the gauge's datum")
                .dots("annual mean", years, &column(&heights, gauge, count))
                .line("smoothed", years, &column(&smoothed, gauge, count));
            self.page.figure(plot.small(), &format!("Station {}, {}.", sites.ids[gauge], sites.names[gauge]));
        }
        Ok(())
    }

    fn noise(&mut self) -> Result<()> {
        let names = self.file.labels("noise_name")?;
        let levels = self.file.shaped("noise_level", &[names.len()])?;
        let estimated = self.file.shaped("noise_estimated", &[names.len()])?;
        let origin = |term: usize| if estimated[term] > 0.0 { "the data" } else { "fixed" };
        let row = |term: usize| vec![names[term].clone(), number(levels[term]), origin(term).into()];
        self.page.section("Noise levels");
        self.page.table(&["Key", "Level", "From"], (0..names.len()).map(row).collect());
        Ok(())
    }

    fn left_out(&mut self) -> Result<()> {
        let file = self.file;
        if file.has("fault_kind") {
            let kinds = file.labels("fault_kind")?;
            let [ids, years, sizes] =
                ["fault_gauge_id", "fault_year", "fault_size"].map(|name| file.shaped(name, &[kinds.len()]));
            let (ids, years, sizes) = (ids?, years?, sizes?);
            let row = |at: usize| {
                let name =
                    self.sites.ids.iter().position(|&id| id == ids[at]).map(|gauge| &self.sites.names[gauge]);
                let year = if years[at].is_nan() { String::new() } else { years[at].to_string() };
                let name = name.cloned().unwrap_or_default();
                vec![ids[at].to_string(), name, kinds[at].clone(), year, format!("{:.1}", sizes[at])]
            };
            self.page.section("Screening");
            self.page.note("A datum jump starts a new datum, an outlier is left out, and unstable land frees the gauge's own rate.");
            self.page
                .table(&["Id", "Station", "Fault", "Year", "Sigmas"], (0..kinds.len()).map(row).collect());
        }
        if file.has("dropped_id") {
            let (names, reasons) = (file.labels("dropped_name")?, file.labels("dropped_reason")?);
            let mut by_reason = std::collections::BTreeMap::<&str, Vec<String>>::new();
            for ((id, name), reason) in file.values("dropped_id")?.iter().zip(&names).zip(&reasons) {
                by_reason.entry(reason).or_default().push(format!("{id} {name}"));
            }
            self.page.section("Dropped stations");
            for (reason, stations) in by_reason {
                self.page.listing(&format!("{} {reason}", stations.len()), &stations.join("\n"));
            }
        }
        Ok(())
    }
}
