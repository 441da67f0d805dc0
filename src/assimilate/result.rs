//! The result file and the summary.

use serde_json::{Map, Value, json};

use super::cell::{Tally, extra};
use super::config::{Config, Precision, Source};
use super::domain::{Domain, Shape};
use super::quantities::{OUTPUTS, Output, Store};
use super::schedule::{self, Block, Days, Pass};
use super::skill::{DOMAIN_MEANS, Scores, Skill};
use super::spool::Spool;
use crate::earth::time::TIME_UNITS;
use crate::error::Result;
use crate::formats::cf_grid::GridAxes;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::run::Run;

const SOURCE_UNITS: [&str; 2] = ["1", "mm"];

/// Mostly empty grids are compressed.
fn is_sparse(axes: &GridAxes, domain: &Domain) -> bool {
    axes.cells() > 2 * domain.len()
}

/// The numbers that writing holds: a month of maps, and netCDF's 16 MiB for each compressed variable.
pub fn buffer_length(domain: &Domain) -> usize {
    let Shape::Grid { axes, .. } = &domain.shape else { return 0 };
    let caches = if is_sparse(axes, domain) { (2 * OUTPUTS + extra::COUNT) * (2 << 20) } else { 0 };
    31 * axes.cells() + caches
}

/// The extras that a run with this config writes.
pub fn written_extras(config: &Config) -> Vec<usize> {
    let wanted = |&extra: &usize| match extra {
        extra::PRECIPITATION => true,
        extra::TRUTHS.. => config.simulate.is_some(),
        extra::INNOVATIONS.. => {
            config.assimilates() && config.observes(Source::ALL[extra - extra::INNOVATIONS])
        }
        _ => config.assimilates(),
    };
    (0..extra::COUNT).filter(wanted).collect()
}

/// The name, the units and the description.
fn texts_of_extra(extra: usize) -> (String, &'static str, String) {
    let plain = |name: &str, description: &str| (name.into(), "mm d-1", description.into());
    match extra {
        extra::PRECIPITATION => plain("precipitation", "precipitation, as a mean over the members"),
        extra::WATER_ADDED => plain("water_added", "water that updates add to the six stores"),
        extra::WATER_CLIPPED => {
            plain("water_clipped", "the part of water_added that keeps members within bounds")
        }
        extra::TRUTHS.. => {
            let [name, units, description] = Output::SIMULATED[extra - extra::TRUTHS].texts();
            (format!("truth_{name}"), units, format!("simulated true {description}"))
        }
        _ => {
            let source = extra - extra::INNOVATIONS;
            let name = format!("{}_innovation", Source::ALL[source].name());
            (name, SOURCE_UNITS[source], "observation less forecast, on the observation's last day".into())
        }
    }
}

/// Rank 0's writer.
pub struct Writer<'a> {
    pub file: &'a mut NetcdfWriter,
    pub config: &'a Config,
    pub domain: &'a Domain,
    pub run: &'a Days,
}

impl Writer<'_> {
    pub fn axes(&mut self) -> Result<()> {
        let periods = schedule::periods(self.run, self.config.output.step);
        let spans = Vec::from_iter(periods.iter().map(schedule::span));
        self.file.attribute("members", self.config.ensemble.members as i32)?;
        match &self.domain.shape {
            Shape::Grid { axes, .. } => {
                self.file.time_axis(&spans)?;
                self.file.latitude_axis(&axes.lat.centres, &axes.lat.edges)?;
                self.file.longitude_axis(&axes.lon.centres, &axes.lon.edges)
            }
            Shape::Site { has_longitude } => {
                let (lat, lon) = self.domain.places[0];
                self.file.record_time_axis(&spans)?;
                self.file.index_axis("site", "site", 1)?;
                self.file.put(
                    Variable::new("site_lat", &["site"], "degrees_north", "latitude")
                        .standard_name("latitude"),
                    &[lat],
                )?;
                let longitude = Variable::new("site_lon", &["site"], "degrees_east", "longitude")
                    .standard_name("longitude");
                self.file.put(longitude.with_missing(), &[if *has_longitude { lon } else { f64::NAN }])
            }
        }
    }

    /// A variable over `leading` dimensions and the cells.
    fn over_cells(&self, name: &str, leading: &[&str], units: &str, description: &str) -> Variable {
        let over = |cells: &[&str]| {
            Variable::new(name, &[leading, cells].concat(), units, description).with_missing()
        };
        let variable = match &self.domain.shape {
            // Along a record dimension each day would otherwise be a chunk of its own.
            Shape::Site { .. } => over(&["site"]).attribute("coordinates", "site_lat site_lon").compressed(),
            Shape::Grid { axes, .. } if is_sparse(axes, self.domain) => over(&["lat", "lon"]).compressed(),
            Shape::Grid { .. } => over(&["lat", "lon"]),
        };
        if self.config.output.precision == Precision::Single { variable.single() } else { variable }
    }

    /// `count` maps, from the value of each map in each cell.
    fn maps(&self, count: usize, value: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let (size, positions) = match &self.domain.shape {
            Shape::Grid { axes, positions } => (axes.cells(), &positions[..]),
            Shape::Site { .. } => (1, &[0][..]),
        };
        let mut maps = vec![f64::NAN; count * size];
        for (cell, position) in positions.iter().enumerate() {
            (0..count).for_each(|map| maps[map * size + position] = value(map, cell));
        }
        maps
    }

    /// Copies the rows that `blocks` left in the spool.
    pub fn rows<'b>(&mut self, spool: &mut Spool, blocks: impl Iterator<Item = &'b Block>) -> Result<()> {
        let mut texts = Vec::new();
        for [name, units, description] in Output::ALL.map(Output::texts) {
            texts.push((name.to_string(), units, description.to_string()));
            texts.push((
                format!("{name}_sigma"),
                units,
                format!("ensemble standard deviation of {description}"),
            ));
        }
        texts.extend(written_extras(self.config).into_iter().map(texts_of_extra));
        for (column, (name, units, description)) in texts.iter().enumerate() {
            let variable = self.over_cells(name, &["time"], units, description);
            let has_sigma = column < 2 * OUTPUTS && column % 2 == 0;
            self.file.define(if has_sigma {
                variable.attribute("ancillary_variables", format!("{name}_sigma"))
            } else {
                variable
            })?;
        }
        let periods = schedule::periods(self.run, self.config.output.step);
        let (mut values, mut written, width) = (Vec::new(), 0, texts.len());
        spool.rewind()?;
        for block in blocks {
            let count = periods.partition_point(|period| period.end <= block.days.end) - written;
            values.resize(self.domain.len() * count * width, 0.0);
            spool.read(&mut values)?;
            for (column, (name, ..)) in texts.iter().enumerate() {
                let maps = self.maps(count, |period, cell| values[(cell * width + column) * count + period]);
                self.file.write_rows(name, written, &maps)?;
            }
            written += count;
        }
        Ok(())
    }

    /// The innovations and the water added, cell by cell and over the domain.
    pub fn updates(&mut self, tallies: &[Tally], run: &Run) -> Result<()> {
        let mut innovations = Map::new();
        for source in Source::ALL.into_iter().filter(|&source| self.config.observes(source)) {
            let statistics = |[count, sum, squares, normalised]: [f64; 4]| {
                [count, sum / count, (squares / count).sqrt(), (normalised / count).sqrt()]
            };
            let all = statistics(
                [0, 1, 2, 3]
                    .map(|part| tallies.iter().map(|tally| tally.innovations[source as usize][part]).sum()),
            );
            let (units, mut summary) = (SOURCE_UNITS[source as usize], Map::new());
            for (part, (name, units, description)) in [
                ("count", "1", "number of observations"),
                ("mean", units, "mean of the innovations"),
                ("rms", units, "root mean square of the innovations"),
                (
                    "ratio",
                    "1",
                    "rms of the innovations over their expected size; near 1 if the errors are right",
                ),
            ]
            .into_iter()
            .enumerate()
            {
                let full_name = format!("{}_innovation_{name}", source.name());
                let map =
                    self.maps(1, |_, cell| statistics(tallies[cell].innovations[source as usize])[part]);
                self.file.put(self.over_cells(&full_name, &[], units, description), &map)?;
                self.file.attribute(&full_name, all[part])?;
                summary.insert(name.into(), all[part].into());
            }
            tracing::info!(
                "{}: {} observations, innovations {:.2} times their expected size",
                source.name(),
                all[0],
                all[3]
            );
            innovations.insert(source.name().into(), summary.into());
        }
        run.record("innovations", innovations);

        let names = Store::ALL.map(Store::name);
        self.file.dimension("store", names.len())?;
        self.file.labels("store_name", "store", "store", &names)?;
        let added = self.over_cells(
            "water_added_to_store",
            &["store"],
            "mm",
            "water that updates added over the whole run",
        );
        self.file.put(added, &self.maps(names.len(), |store, cell| tallies[cell].added[store]))?;
        let mean = |(store, name): (usize, &str)| {
            (name.to_string(), self.mean(tallies, |tally| tally.added[store]).into())
        };
        run.record("water_added_mm", names.into_iter().enumerate().map(mean).collect::<Map<_, _>>());
        Ok(())
    }

    /// Weighted by area.
    fn mean(&self, tallies: &[Tally], value: impl Fn(&Tally) -> f64) -> f64 {
        let areas = &self.domain.areas;
        tallies.iter().zip(areas).map(|(tally, area)| value(tally) * area).sum::<f64>()
            / areas.iter().sum::<f64>()
    }

    /// How far the daily means are from a simulation's truth.
    pub fn truth_errors(&mut self, tallies: &[Tally], passes: &[Pass], run: &Run) -> Result<()> {
        let (days, mut summary) = (self.run.clone().count() as f64, Map::new());
        for (place, output) in Output::SIMULATED.into_iter().enumerate() {
            let of_pass = |(index, pass): (usize, &Pass)| {
                let rms = |square: &dyn Fn([f64; 3]) -> f64| {
                    self.mean(tallies, |tally| square(tally.errors[index][place].map(|sum| sum / days)))
                        .sqrt()
                };
                let anomaly = rms(&|[mean, square, _]| (square - mean * mean).max(0.0));
                (
                    pass.name().to_string(),
                    json!({"rmse": rms(&|means| means[1]), "anomaly_rmse": anomaly, "spread": rms(&|means| means[2])}),
                )
            };
            summary.insert(
                output.name().into(),
                passes.iter().enumerate().map(of_pass).collect::<Map<_, _>>().into(),
            );
        }
        run.record("truth_errors", &summary);
        self.file.attribute("truth_errors", Value::from(summary).to_string())
    }

    /// The domain's means, and each scored series with its scores, for each of `passes`.
    pub fn skill(&mut self, skill: &Skill, passes: &[Pass], run: &Run) -> Result<()> {
        self.file.dimension("run", passes.len())?;
        self.file.labels("run_name", "run", "run", &Vec::from_iter(passes.iter().map(|pass| pass.name())))?;
        let periods = schedule::periods(self.run, self.config.output.step);
        for (probe, [name, units, description]) in DOMAIN_MEANS.map(Output::texts).into_iter().enumerate() {
            let means = passes.iter().flat_map(|&pass| {
                periods.iter().map(move |days| skill.mean(probe, pass, schedule::span(days)))
            });
            let description = format!("mean {description} over all cells");
            self.file.put(
                Variable::new(&format!("mean_{name}"), &["run", "time"], units, &description),
                &Vec::from_iter(means),
            )?;
        }
        let output_of = |probe: usize| skill.probes[probe].output.name();
        let mut summary = Vec::new();
        for series in &skill.series {
            let mut entry = json!({"name": series.name, "variable": output_of(series.probe), "assimilated": series.assimilated, "count": series.values.len()});
            passes.iter().for_each(|&pass| entry[pass.name()] = json!(skill.scores(series, pass)));
            let correlations = passes.iter().map(|&pass| {
                format!("{:.3} ({})", skill.scores(series, pass).correlation, pass.name().replace('_', " "))
            });
            tracing::info!("correlation with {}: {}", series.name, Vec::from_iter(correlations).join(", "));
            summary.push(entry);
        }
        run.record("skill", summary);
        if skill.series.is_empty() {
            return Ok(());
        }

        let all = || skill.series.iter();
        self.file.dimension("series", skill.series.len())?;
        self.file.labels(
            "series_name",
            "series",
            "scored series",
            &Vec::from_iter(all().map(|series| &series.name)),
        )?;
        self.file.labels(
            "series_variable",
            "series",
            "what it is compared with",
            &Vec::from_iter(all().map(|series| output_of(series.probe))),
        )?;
        let assimilated =
            Variable::new("series_assimilated", &["series"], "1", "1 if the analysis has seen the series");
        self.file
            .put(assimilated.integer(), &Vec::from_iter(all().map(|series| i32::from(series.assimilated))))?;
        let lengths =
            Variable::new("series_length", &["series"], "1", "samples of each series, which lie end to end");
        self.file.put(lengths.integer(), &Vec::from_iter(all().map(|series| series.values.len() as i32)))?;
        for (part, name) in Scores::NAMES.into_iter().enumerate() {
            let scores = passes
                .iter()
                .flat_map(|&pass| all().map(move |series| skill.scores(series, pass).values()[part]));
            let variable = Variable::new(
                &format!("skill_{name}"),
                &["run", "series"],
                if part < 2 { "1" } else { "" },
                &name.replace('_', " "),
            );
            self.file.put(variable.with_missing(), &Vec::from_iter(scores))?;
        }
        let (times, observed): (Vec<f64>, Vec<f64>) =
            all().flat_map(|series| &series.values).map(|&(span, value)| (span.mid(), value)).unzip();
        self.file.dimension("sample", times.len())?;
        self.file
            .put(Variable::new("sample_time", &["sample"], TIME_UNITS, "mid-point of the sample"), &times)?;
        self.file.put(
            Variable::new(
                "sample_observed",
                &["sample"],
                "",
                "observed value, in the units of its series_variable",
            ),
            &observed,
        )?;
        let modelled =
            passes.iter().flat_map(|&pass| all().flat_map(move |series| skill.modelled(series, pass)));
        self.file.put(
            Variable::new("sample_modelled", &["run", "sample"], "", "ensemble mean over the sample's span"),
            &Vec::from_iter(modelled),
        )
    }
}
