//! The course of a run: its checks, its plan, and the days that are still to do.

use tracing::warn;

use super::config::{Config, Observations};
use super::day::accumulator::NormalsAccumulator;
use super::day::method::{ListedDay, Method};
use super::day::reference::Reference;
use super::input::lgd::LgdFiles;
use super::input::{level1b, reference};
use super::lgd::method::{LgdMethod, Source};
use super::problem::Problem;
use super::result::folder::DayFolder;
use super::result::write::write;
use super::simulate::lgd::SimulatedLgd;
use super::solution::Solution;
use super::solve::solve;
use crate::cluster::{Cluster, partition};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::normals::Unknowns;
use crate::gravity::normals::Degrees;
use crate::linalg::packed::triangle;
use crate::run::{Inputs, Job, Monitor, Outcome, Plan, ResultTarget, Share};

/// The memory of the program, its libraries, the coastline and the list of days.
const FIXED_BYTES: u64 = 100 << 20;
/// No more breaks between the days than these are named.
const NAMED_BREAKS: usize = 20;

pub struct Track {
    method: Box<dyn Method>,
    reference: Reference,
    /// Those between `input.start` and `input.end`.
    days: Vec<ListedDay>,
    is_simulated: bool,
}

impl Job for Track {
    const NAME: &str = "track";
    const ABOUT: &str = "Daily normal equations from the tracking between two satellites";
    const TEMPLATE: &str = include_str!("template.toml");
    // These choose days, whose own files are compared day by day.
    const MAY_CHANGE_ON_RESUME: &[&str] = &["input.lgd", "input.level1b", "input.start", "input.end"];
    const RESULT_IN_FOLDER: Option<&str> = Some("track.nc");
    type Config = Config;
    type Problem = Problem;
    type Solution = Solution;

    fn prepare(config: Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        config.check()?;
        let degrees = Degrees { min: 2, max: config.input.max_degree };
        let method = open_method(&config, degrees, inputs, cluster)?;
        let mut days = method.days();
        let listed = period_of(&days).map_or("there are none".into(), |span| format!("they cover {span}"));
        days.retain(|day| config.input.period().contains(day.date.days() + 0.5));
        let period = period_of(&days).ok_or_else(|| {
            Error::input(format!("no day of the data lies between input.start and input.end; {listed}"))
        })?;
        warn_of_breaks(&days);
        let reference = reference::open(&config, degrees, period, inputs, cluster)?;
        Ok(Self { method, reference, days, is_simulated: config.simulate.is_some() })
    }

    fn plan(&self, ranks: usize, _threads: usize) -> Plan {
        let degrees = self.reference.degrees;
        let working = NormalsAccumulator::bytes(degrees) + self.method.working_bytes();
        let share = |own: std::ops::Range<usize>| Share {
            items: own.len(),
            memory_bytes: FIXED_BYTES + working,
            spillable_bytes: 0,
        };
        let output_bytes = self.days.len() * size_of::<f64>() * triangle(degrees.count());
        Plan {
            sizes: vec![
                ("days", self.days.len()),
                ("max_degree", degrees.max),
                ("coefficients", degrees.count()),
                ("output_megabytes", output_bytes.div_ceil(1_000_000)),
            ],
            unit: "days",
            shares: partition::even(self.days.len(), ranks).into_iter().map(share).collect(),
            shared_memory_bytes: 0,
            advice: "put fewer ranks on each, or lower input.max_degree",
        }
    }

    fn read(self, cluster: &Cluster, monitor: &Monitor) -> Result<Problem> {
        let Self { method, reference, days, is_simulated } = self;
        let is_known = is_simulated || reference.static_field().is_some();
        let unknowns = if is_known { Unknowns::Coefficients } else { Unknowns::Increments };
        let folder = DayFolder::new(monitor.destination(), &method.days(), unknowns);
        let missing = folder.make_ready(&days, monitor.destination(), cluster)?;
        Ok(Problem { method, reference, days, missing, store: Box::new(folder), is_simulated })
    }

    fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
        solve(problem, cluster, monitor)
    }

    fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
        write(problem, solution, target)
    }
}

/// Collective.
fn open_method(
    config: &Config,
    degrees: Degrees,
    inputs: &mut Inputs,
    cluster: &Cluster,
) -> Result<Box<dyn Method>> {
    if config.observations() == Observations::Level1b {
        return level1b::open(config, degrees, inputs, cluster);
    }
    let source: Box<dyn Source> = match &config.simulate {
        Some(_) if !config.background.climatology.is_empty() => {
            return Err(Error::at_key(
                "background.climatology",
                "does not apply to simulated gravity differences",
            ));
        }
        Some(simulate) => {
            let save_to = inputs.output_folder("simulate.save", simulate.save.as_deref());
            Box::new(SimulatedLgd::new(simulate, degrees, save_to))
        }
        None => {
            let paths = inputs.files("input.lgd", &config.input.lgd)?;
            Box::new(LgdFiles::open(&paths, config.input.period(), cluster)?)
        }
    };
    Ok(Box::new(LgdMethod::new(source, degrees, &config.noise)))
}

fn period_of(days: &[ListedDay]) -> Option<Span> {
    Some(Span::from_dates(days.first()?.date, days.last()?.date.plus_days(1)))
}

fn warn_of_breaks(days: &[ListedDay]) {
    let between = days.windows(2).map(|pair| (pair[0].date.plus_days(1), pair[1].date.plus_days(-1)));
    let name = |(first, last)| {
        if first == last { format!("on {first}") } else { format!("from {first} through {last}") }
    };
    let breaks = Vec::from_iter(between.filter(|(first, last)| first <= last).map(name));
    if !breaks.is_empty() {
        let more = if breaks.len() > NAMED_BREAKS {
            format!(", ... ({} gaps in all)", breaks.len())
        } else {
            String::new()
        };
        warn!("there are no data {}{more}", breaks[..breaks.len().min(NAMED_BREAKS)].join(", "));
    }
}
