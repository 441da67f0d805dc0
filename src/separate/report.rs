//! The page of a `separate` result.

use serde_json::Value;

use super::problem::{Role, of_cell};
use super::result::CELLS_APART;
use crate::error::Result;
use crate::formats::cf_grid::{GridAxes, GridVariable};
use crate::formats::result_reader::ResultReader;
use crate::linalg::dense::add_scaled;
use crate::linalg::statistics::mean;
use crate::report::{Bars, Map, Options, Page, Plot, Scale, number};
use crate::series;

const RATE: &str = "mm/yr";
/// Traces of more chains hide each other.
const TRACED_CHAINS: usize = 6;

struct Report<'a> {
    file: &'a ResultReader,
    axes: GridAxes,
    figures: Value,
    page: Page,
}

pub fn page(file: &ResultReader, options: &Options) -> Result<Page> {
    let figures = file.text("figures").and_then(|text| serde_json::from_str(&text).ok()).unwrap_or_default();
    let axes = GridVariable::open(&[file.path()], "uplift_rate")?.axes;
    let mut report = Report { file, axes, figures, page: Page::new("Water storage and glacial rebound") };
    report.rebound()?;
    report.sites()?;
    report.water()?;
    if !options.places.is_empty() {
        for name in ["tws", "groundwater", "rebound"].into_iter().filter(|name| file.has(name)) {
            report.page.section(&format!("Regions: {name}"));
            crate::report::add_regions(
                &mut report.page,
                &series::read(file.path(), Some(name), &options.places)?,
            );
        }
    }
    report.wells()?;
    report.mixing()?;
    Ok(report.page)
}

fn shown(figure: &Value) -> String {
    match (figure.as_u64(), figure.as_f64()) {
        (Some(count), _) => count.to_string(),
        (_, Some(value)) => number(value),
        _ => "undefined".into(),
    }
}

impl Report<'_> {
    fn values(&self, name: &str, leading: &[usize]) -> Result<Vec<f64>> {
        self.file.shaped(name, &[leading, &[self.axes.lat.len(), self.axes.lon.len()]].concat())
    }

    /// Nothing, if the result has no such variable.
    fn map(&mut self, name: &str, title: &str, unit: &str, scale: Scale, caption: &str) -> Result<()> {
        if self.file.has(name) {
            let map = Map::new(title, unit).cells(&self.axes, &self.values(name, &[])?).scale(scale).small();
            self.page.figure(map, caption);
        }
        Ok(())
    }

    fn rebound(&mut self) -> Result<()> {
        self.page.section("Rebound");
        let uplift = self.values("uplift_rate", &[])?;
        let reach = uplift.iter().fold(0.1_f64, |reach, rate| reach.max(rate.abs()));
        for (name, title, caption) in [
            ("uplift_rate", "Uplift", "The posterior mean."),
            ("prior_uplift_rate", "Uplift of the prior", "The rebound model that the run was given."),
            (
                "gnss_uplift_rate",
                "Uplift from GNSS alone",
                "The prior, and the collocation of what it leaves at the sites.",
            ),
            ("truth_uplift_rate", "Simulated uplift", "The truth from which the input was simulated."),
        ] {
            if self.file.has(name) {
                let map = Map::new(title, RATE).cells(&self.axes, &self.values(name, &[])?);
                self.page.figure(map.limits(-reach, reach).small(), caption);
            }
        }
        self.map(
            "uplift_rate_sigma",
            "Error of the uplift",
            RATE,
            Scale::Sequential,
            "One posterior standard deviation.",
        )?;
        let caption = "Rebound is steady, so this is water that was taken for rebound.";
        self.map(
            "rebound_nonlinear_rms",
            "Non-linear part of the rebound",
            "mm rms",
            Scale::Sequential,
            caption,
        )
    }

    fn places(&self, kind: &str, values: &[f64]) -> Result<Vec<(f64, f64, f64)>> {
        let (lats, lons) =
            (self.file.values(&format!("{kind}_lat"))?, self.file.values(&format!("{kind}_lon"))?);
        Ok(lats.into_iter().zip(lons).zip(values).map(|((lat, lon), &value)| (lat, lon, value)).collect())
    }

    fn sites(&mut self) -> Result<()> {
        if !self.file.has("site_role") {
            return Ok(());
        }
        self.page.section("GNSS sites");
        let (roles, mut measured) = (self.file.values("site_role")?, self.file.values("site_rate")?);
        for part in ["site_elastic_rate", "site_frame_rate"].into_iter().filter(|part| self.file.has(part)) {
            let rates = self.file.shaped(part, &[measured.len()])?;
            add_scaled(&mut measured, -1.0, &rates);
        }
        let has_role = |role: Role, its: &f64| *its == f64::from(role as u8);
        let counts = Role::ALL
            .map(|(role, name)| format!("{} {name}", roles.iter().filter(|its| has_role(role, its)).count()));
        let [length, signal, noise] =
            ["length_km", "signal", "site_noise"].map(|key| shown(&self.figures["collocation"][key]));
        let collocation = format!("length {length} km, signal {signal} mm/yr, site noise {noise} mm/yr");
        let mut facts = vec![("Sites in reach", counts.join(", ")), ("Collocation", collocation)];
        if let Some(frame) = self.figures.get("frame") {
            facts.push((
                "Offset of the frame",
                format!("{} ± {} mm/yr", shown(&frame["offset"]), shown(&frame["offset_sigma"])),
            ));
        }
        self.page.facts(&facts);
        if self.file.has("site_elastic_rate") {
            let elastic = self.places("site", &self.file.values("site_elastic_rate")?)?;
            let caption = "What today's water and ice cause. It is taken out of the rates.";
            self.page.figure(Map::new("Elastic uplift", RATE).points(&elastic).small(), caption);
        }
        let only = |role: Role, values: &[f64]| -> Vec<f64> {
            values
                .iter()
                .zip(&roles)
                .map(|(&value, its)| if has_role(role, its) { value } else { f64::NAN })
                .collect()
        };
        let mut used = self.places("site", &only(Role::Used, &measured))?;
        used.retain(|place| place.2.is_finite());
        self.page.figure(
            Map::new("Rates at the used sites", RATE).points(&used).small(),
            "After screening and any corrections.",
        );
        let scores = &self.figures["withheld"];
        if scores.is_null() {
            return Ok(());
        }
        let measured = only(Role::Withheld, &measured);
        let (result, prior) =
            (self.file.values("site_uplift_rate")?, self.file.values("site_prior_uplift_rate")?);
        let mut errors =
            self.places("site", &result.iter().zip(&measured).map(|(a, b)| a - b).collect::<Vec<_>>())?;
        errors.retain(|place| place.2.is_finite());
        self.page.figure(
            Map::new("Errors at the withheld sites", RATE).points(&errors).small(),
            "The result less GNSS.",
        );
        let bars = [("prior", "prior_rms"), ("collocation alone", "collocation_rms"), ("result", "rms")];
        let bars = bars.map(|(label, key)| (label.to_owned(), scores[key].as_f64().unwrap_or(f64::NAN)));
        let caption = format!(
            "Over {} sites. It includes the errors of the sites themselves.",
            shown(&scores["sites"])
        );
        self.page.figure(Bars::new("Rms error at the withheld sites", RATE, bars.to_vec()), &caption);
        let ends = [f64::min, f64::max].map(|pick| measured.iter().copied().fold(f64::NAN, pick));
        let plot =
            Plot::new("Withheld sites", "GNSS, mm/yr", "map, mm/yr").dots("result", &measured, &result);
        self.page
            .figure(plot.dots("prior", &measured, &prior).line("equal", &ends, &ends), "Each dot is a site.");
        Ok(())
    }

    /// The mean over the cells by area, less its mean over time.
    fn regional_anomaly(&self, name: &str, epochs: usize) -> Result<Vec<f64>> {
        let regional = |map: &[f64]| {
            let known = || map.iter().enumerate().filter(|(_, value)| value.is_finite());
            known().map(|(cell, value)| value * self.axes.solid_angle(cell)).sum::<f64>()
                / known().map(|(cell, _)| self.axes.solid_angle(cell)).sum::<f64>()
        };
        let series: Vec<f64> =
            self.values(name, &[epochs])?.chunks(self.axes.cells()).map(regional).collect();
        let level = mean(series.iter().filter(|value| value.is_finite()));
        Ok(series.into_iter().map(|value| value - level).collect())
    }

    fn water(&mut self) -> Result<()> {
        self.page.section("Water");
        let times: Vec<f64> = self.file.spans()?.iter().map(|span| span.mid()).collect();
        let anomaly = |name: &str| self.regional_anomaly(name, times.len());
        let (water, rebound) = (anomaly("tws")?, anomaly("rebound")?);
        let both: Vec<f64> = match self.file.has("grace_fit") {
            true => anomaly("grace_fit")?,
            false => water.iter().zip(&rebound).map(|(water, rebound)| water + rebound).collect(),
        };
        let total = Plot::over_time("Storage of the region", "mm")
            .line("stores and rebound, as GRACE sees them", &times, &both)
            .dots("GRACE", &times, &anomaly("grace")?)
            .line("rebound", &times, &rebound)
            .line("the model's stores", &times, &anomaly("prior_tws")?);
        let mut stores = Plot::over_time("Stores of the region", "mm");
        for name in self.file.text("factors").unwrap_or_default().split(' ').filter(|name| *name != "rebound")
        {
            stores = stores.line(&name.replace('_', " "), &times, &anomaly(name)?);
        }
        let mut groundwater = Plot::over_time("Groundwater of the region", "mm");
        for (name, label) in [
            ("groundwater", "result"),
            ("prior_groundwater", "model"),
            ("truth_groundwater", "simulated truth"),
        ] {
            if self.file.has(name) {
                groundwater = groundwater.line(label, &times, &anomaly(name)?);
            }
        }
        let caption = "Means over all cells, each less its mean over time.";
        if let (Some(fit), Some(resolution)) = (self.figures.get("fit"), self.file.text("storage_resolution"))
        {
            let rmsd = format!(
                "{} mm for the models, {} mm for the result",
                shown(&fit["prior_rmsd"]),
                shown(&fit["rmsd"])
            );
            self.page.facts(&[("Resolution of GRACE", resolution), ("Rms difference from GRACE", rmsd)]);
        }
        self.page.figure(total, caption);
        self.page.figure(stores, caption);
        if self.file.has("groundwater") {
            self.page.figure(groundwater, caption);
        }
        for store in self.file.text("factors").unwrap_or_default().split(' ') {
            let (name, title) =
                (format!("{store}_negative_share"), format!("Negative {}", store.replace('_', " ")));
            let caption =
                "GRACE asks for more change than the model's store holds, so read only its changes here.";
            self.map(&name, &title, "share of the epochs", Scale::Sequential, caption)?;
        }
        self.map(
            "groundwater_rate",
            "Trend of the groundwater",
            RATE,
            Scale::Diverging,
            "The posterior mean.",
        )?;
        self.map(
            "groundwater_rate_sigma",
            "Error of that trend",
            RATE,
            Scale::Sequential,
            "One posterior standard deviation.",
        )
    }

    fn wells(&mut self) -> Result<()> {
        if !self.file.has("well_rmsd") {
            return Ok(());
        }
        self.page.section("Wells");
        let scores = &self.figures["wells"];
        let row = |(label, prefix): (&str, &str)| {
            vec![
                label.to_owned(),
                shown(&scores[format!("{prefix}rmsd")]),
                shown(&scores[format!("{prefix}correlation")]),
            ]
        };
        let header =
            [&format!("Mean of {} wells", shown(&scores["wells"])), "Rms difference, mm", "Correlation"];
        self.page.table(&header, [("model", "prior_"), ("result", "")].map(row).to_vec());
        let (result, prior) = (self.file.values("well_rmsd")?, self.file.values("well_prior_rmsd")?);
        let gains = self.places(
            "well",
            &prior.iter().zip(result).map(|(prior, result)| prior - result).collect::<Vec<_>>(),
        )?;
        self.page.figure(
            Map::new("Gain at the wells", "mm").points(&gains).small(),
            "The model's rms difference less the result's.",
        );
        Ok(())
    }

    /// States and returns the numbers of chains and of their draws. Most tools drop the group that holds them.
    fn stored_draws(&mut self) -> Result<(usize, usize)> {
        let iterations = ("Iterations", shown(&self.figures["iterations"]));
        if !self.file.has("posterior/uplift_rate") {
            self.page.facts(&[iterations]);
            self.page.note(
                "The file has lost its group posterior, as happens in xarray and CDO, so no chain is traced.",
            );
            return Ok((0, 0));
        }
        let [chains, draws, ..] = self.file.shape("posterior/uplift_rate")?[..] else {
            return Err(self.file.error("posterior/uplift_rate has no draws"));
        };
        let stored = format!("{draws} of each chain, one in {}", shown(&self.figures["thinning"]));
        self.page.facts(&[("Chains", chains.to_string()), iterations, ("Stored draws", stored)]);
        self.page.note(CELLS_APART);
        Ok((chains, draws))
    }

    fn mixing(&mut self) -> Result<()> {
        self.page.section("Mixing");
        let (chains, draws) = self.stored_draws()?;
        let keys = [
            "mixed_cells",
            "unmixed_cells",
            "undefined_cells",
            "median_r_hat",
            "median_ess",
            "median_ess_tail",
        ];
        let quantities = [
            ("uplift_rate", "uplift rate"),
            ("groundwater_rate", "groundwater trend"),
            ("q", "Q, worst element"),
        ];
        let rows = quantities.into_iter().filter_map(|(name, label)| {
            let figures = self.figures["mixing"].get(name)?;
            Some([label.to_owned()].into_iter().chain(keys.map(|key| shown(&figures[key]))).collect())
        });
        let header = [
            "",
            "Cells mixed",
            "Not mixed",
            "Undefined",
            "Median R-hat",
            "Median bulk size",
            "Median tail size",
        ];
        self.page.table(&header, rows.collect());
        self.map("r_hat", "R-hat of the uplift", "", Scale::Sequential, "Blank where it is undefined.")?;
        self.map(
            "ess",
            "Effective draws of the uplift",
            "",
            Scale::Sequential,
            "The bulk size, of the stored draws.",
        )?;

        let (r_hat, uplift) = (self.values("r_hat", &[])?, self.values("uplift_rate", &[])?);
        let mut cells: Vec<usize> = (0..r_hat.len()).filter(|&cell| uplift[cell].is_finite()).collect();
        cells.sort_by(|&a, &b| r_hat[a].abs().total_cmp(&r_hat[b].abs()));
        let Some(&worst) = cells.last() else { return Ok(()) };
        let index: Vec<f64> = (0..draws).map(|draw| draw as f64).collect();
        for (name, label, unit) in [
            ("uplift_rate", "Uplift", RATE),
            ("groundwater_rate", "Groundwater trend", RATE),
            ("q_groundwater", "Q of groundwater", ""),
        ] {
            let path = format!("posterior/{name}");
            if !self.file.has(&path) {
                continue;
            }
            self.file.check_shape(&path, &[chains, draws, self.axes.lat.len(), self.axes.lon.len()])?;
            let traced: Vec<Vec<f64>> = (0..chains.min(TRACED_CHAINS))
                .map(|chain| self.file.slice(&path, &[chain]))
                .collect::<Result<_>>()?;
            for (cell, which) in [(cells[cells.len() / 2], "a typical cell"), (worst, "the worst cell")] {
                let mut plot = Plot::new(&format!("{label} in {which}"), "stored draw", unit).small();
                for maps in &traced {
                    plot = plot.line("", &index, &of_cell(maps, cell, r_hat.len()).collect::<Vec<_>>());
                }
                let (lat, lon) = self.axes.centre(cell);
                let r_hat =
                    if r_hat[cell].is_nan() { "undefined".into() } else { format!("{:.3}", r_hat[cell]) };
                let caption = format!(
                    "A line for each chain at latitude {lat:.2}, longitude {lon:.2}, where R-hat of the uplift is {r_hat}."
                );
                self.page.figure(if unit.is_empty() { plot.log_y() } else { plot }, &caption);
            }
        }
        Ok(())
    }
}
