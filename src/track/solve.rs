//! Deals the missing days to the ranks, each of which reduces and keeps its own, one at a time.

use std::collections::BTreeMap;

use tracing::warn;

use super::day::method::{ListedDay, Reduction};
use super::problem::Problem;
use super::solution::Solution;
use crate::cluster::Cluster;
use crate::error::{Error, ErrorKind, Result};
use crate::linalg::dense::add_scaled;
use crate::run::Monitor;

/// The ranks meet after this many days each, which evens out the days' times.
const DAYS_A_ROUND: usize = 8;

/// Collective.
pub fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
    monitor.phase("days")?;
    let mut own = problem.missing[cluster.share(problem.missing.len())].iter();
    let progress = monitor.progress("days of this rank", Some(own.len()));
    let mut failures = Vec::new();
    for _ in 0..problem.missing.len().div_ceil(cluster.size() * DAYS_A_ROUND) {
        for &place in own.by_ref().take(DAYS_A_ROUND) {
            let day = &problem.days[place];
            match monitor.time("reduce", || reduce(problem, day, cluster)) {
                Ok(reduction) => monitor.time("keep", || keep(problem, day, &reduction))?,
                Err(error) if error.kind == ErrorKind::Input => {
                    warn!("{} is left out: {error}", day.date);
                    failures.push((place, error.message));
                }
                Err(error) if error.kind == ErrorKind::Stopped => break,
                Err(error) => return Err(error.context(day.date)),
            }
            progress.advance(1);
        }
        // This brings the ranks' warnings to the log, and stops them all after a signal to any.
        monitor.phase("days")?;
    }
    drop(progress);
    monitor.phase("write")?;
    let failures = BTreeMap::from_iter(cluster.all_gather_records(&failures).into_iter().flatten());
    if failures.len() == problem.days.len() {
        let (date, count) = (problem.days[0].date, failures.len());
        return Err(Error::input(format!(
            "none of the {count} day(s) could be used; {date}: {}",
            failures[&0]
        )));
    }
    monitor.record("days_reduced", problem.missing.len() - failures.len());
    monitor.record("days_kept", problem.days.len() - problem.missing.len());
    monitor.record("days_failed", Vec::from_iter(failures.keys().map(|&place| problem.days[place].date)));
    Ok(Solution { failures })
}

fn reduce(problem: &Problem, day: &ListedDay, cluster: &Cluster) -> Result<Reduction> {
    cluster.stop_request().check()?;
    let reduction = problem.method.reduce(day, &problem.reference, cluster.stop_request())?;
    let Reduction { normals, residuals, sigma, .. } = &reduction;
    // The diagonal bounds every other entry, and any partial that is not finite shows in it.
    let diagonal = (0..normals.matrix.size()).map(|row| normals.matrix.get(row, row));
    let mut numbers = diagonal.chain(normals.right_side.iter().chain(&residuals.values).copied());
    if residuals.values.is_empty() || !(sigma.is_finite() && *sigma > 0.0) || !numbers.all(f64::is_finite) {
        return Err(Error::input("its fit failed: the normal equations are empty or not finite"));
    }
    Ok(reduction)
}

fn keep(problem: &Problem, day: &ListedDay, reduction: &Reduction) -> Result<()> {
    let mut forward_model = reduction.normals.apriori.clone();
    add_scaled(&mut forward_model, -1.0, &problem.reference.apriori(day.date));
    problem.store.keep(day, reduction, &forward_model)
}
