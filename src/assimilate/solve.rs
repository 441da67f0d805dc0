//! The passes of a run: the spin-up, the open loop, and the analysis if there is anything to assimilate.

use bytemuck::cast_slice;
use rayon::prelude::*;

use super::analysis::update::Updater;
use super::calibration::outcome::Calibrated;
use super::config::{Ensemble, ObservationKind, Step};
use super::cycle::rows::Rows;
use super::cycle::state::RunState;
use super::cycle::window::Cycle;
use super::ensemble::cell::{Cell, CellSizes, extra};
use super::ensemble::decomposition::Decomposition;
use super::ensemble::forcing::{Forcing, ForcingDays};
use super::ensemble::forecast::WeatherErrors;
use super::ensemble::models::Models;
use super::ensemble::noise::Key;
use super::ensemble::schedule::{self, Pass, Segment};
use super::ensemble::spin_up;
use super::observations::skill::Skill;
use super::problem::Problem;
use super::solution::{Learnt, Solution};
use super::w3::Day;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::run::{Monitor, Saved};

/// Collective.
pub fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
    let (decomposition, periods) =
        (decomposition(problem, cluster), schedule::periods(problem.run(), problem.output.step));
    let (members, held) = (decomposition.members, decomposition.held());
    let skill = Skill::new(&periods, &problem.domain, members, &problem.withheld, problem.storage.as_ref());
    // Each rank has read the observations of its own cells.
    let soil_moisture = problem
        .soil_moisture
        .as_ref()
        .filter(|_| decomposition.by_members)
        .map(|series| series.of_all_cells(cluster));
    let storage = problem
        .storage
        .as_ref()
        .filter(|_| decomposition.by_members)
        .map(|storage| storage.of_all_cells(cluster));
    let updater = Updater {
        settings: problem.analysis,
        soil_moisture: soil_moisture.as_ref().or(problem.soil_moisture.as_ref()),
        storage: storage.as_ref().or(problem.storage.as_ref()),
        updates_parameters: problem.updates_parameters(),
        key: Key::new(problem.ensemble.seed, "soil moisture"),
    };
    let (mut cycle, segments) = (cycle(problem, &skill, decomposition, updater), segments(problem));
    let (sizes, folder) = (sizes(problem, &cycle, &segments), monitor.kept_folder()?);
    let (columns, errors, key) =
        (&problem.columns, problem.model_errors, Key::new(problem.ensemble.seed, "models"));
    let cell = |(place, index): (usize, usize)| {
        let models = errors.map(|errors| Models::new(&columns[index], errors, key, members.pack_range()));
        Cell::new(index, place, &columns[index], models, sizes)
    };
    let rows = Rows::new(periods, cycle.extras.clone(), problem.domain.len(), &folder);
    let mut state = RunState { cells: held.into_par_iter().enumerate().map(cell).collect(), skill, rows };
    let done = monitor.resumed().map_or(0, Saved::step);
    // A checkpoint of step 0 holds the calibration alone.
    if let Some(saved) = monitor.resumed().filter(|_| done > 0) {
        cluster.agree(state.restore(saved, &cycle.decomposition, sizes))?;
        let finished = segments.iter().take(done).filter(|segment| segment.pass == cycle.last_pass);
        let finished = Vec::from_iter(finished.map(|segment| segment.days.clone()));
        cluster.on_root(|| state.restore_rows(saved, &folder, &finished))?;
    }

    for &pass in [Pass::SpinUp].iter().chain(problem.passes()) {
        monitor.phase(pass.name())?;
        let left: Vec<_> =
            segments.iter().enumerate().skip(done).filter(|(_, segment)| segment.pass == pass).collect();
        let shown = monitor.progress(&format!("{}, months", pass.name().replace('_', " ")), Some(left.len()));
        for (step, segment) in left {
            run_segment(&mut state, &cycle, segment, &problem.forcing, monitor)?;
            monitor.checkpoint(step + 1, || {
                Calibrated::add_to(problem.calibration.as_ref(), state.checkpoint_state(&cycle.decomposition))
            })?;
            shown.advance(1);
        }
        if pass == Pass::OpenLoop {
            cycle.match_open_loop(&mut state.cells);
            if cluster.is_root() {
                spin_up::warn_of_unusual_start(&problem.forcing.days, state.skill.open_loop_storage());
            }
        }
    }

    let (decomposition, updates_parameters) = (&cycle.decomposition, problem.updates_parameters());
    let learnt = decomposition
        .each_cell(&mut state.cells, 0, |cell, members| Learnt::of(cell, members, updates_parameters));
    let learnt = decomposition.of_all_cells(cast_slice(&learnt).to_vec());
    let own_tallies = Vec::from_iter(decomposition.at_home(&mut state.cells).iter().map(|cell| cell.tally));
    let tallies = cluster.all_gather(cast_slice(&own_tallies));
    Ok(Solution::new(
        problem,
        state.rows,
        cast_slice(&tallies),
        cast_slice(&learnt),
        &state.skill,
        &cycle.storage_offsets,
    ))
}

/// Collective.
fn run_segment(
    state: &mut RunState,
    cycle: &Cycle,
    segment: &Segment,
    forcing: &Forcing,
    monitor: &Monitor,
) -> Result<()> {
    let (cells, cluster) = (&mut state.cells, cycle.decomposition.cluster);
    let mut weather = monitor.time("forcing", || forcing.weather(&segment.days))?;
    if cycle.decomposition.by_members {
        let all = cluster.all_gather(cast_slice(&weather.concat()));
        weather =
            cast_slice::<_, Day>(&all).chunks(segment.days.clone().count()).map(<[Day]>::to_vec).collect();
    }
    for (cell, weather) in cells.iter_mut().zip(weather) {
        cell.weather = weather;
        // The open loop and the analysis both start from the end of the spin-up.
        match segment.pass {
            _ if segment.days.start != cycle.run.start => {}
            Pass::Analysis => cell.states.copy_from_slice(&cell.spun_up),
            _ => cell.spun_up.copy_from_slice(&cell.states),
        }
        if let Some(differences) = &mut cell.differences {
            differences.models.cover(&segment.days);
            if let Some(process) = differences.unmodelled.filter(|_| segment.days.start == cycle.run.start) {
                process.start(segment.days.start, &mut differences.unmodelled_state);
            }
        }
    }
    monitor.time("model", || segment.windows.iter().for_each(|days| cycle.advance(cells, segment, days)));
    let cells = cycle.decomposition.at_home(cells);
    if segment.pass != Pass::SpinUp {
        state.skill.gather(cells, &cycle.member_sums, segment, cluster)?;
    }
    if segment.pass == cycle.last_pass {
        state.rows.gather(cells, &segment.days, cluster)?;
    }
    Ok(())
}

fn decomposition<'a>(problem: &'a Problem, cluster: &'a Cluster) -> Decomposition<'a> {
    let Ensemble { members, seed, split, perturbations, .. } = problem.ensemble;
    let errors =
        (members > 1).then_some(WeatherErrors { key: Key::new(seed, "weather"), sizes: perturbations });
    Decomposition::new(cluster, &problem.columns, members, split, errors)
}

fn cycle<'a>(
    problem: &'a Problem,
    skill: &Skill,
    decomposition: Decomposition<'a>,
    updater: Updater<'a>,
) -> Cycle<'a> {
    let (passes, key) = (problem.passes(), |purpose| Key::new(problem.ensemble.seed, purpose));
    let fits_unmodelled = problem.fits_unmodelled_storage();
    let is_written = |&extra: &usize| match extra {
        extra::PRECIPITATION => true,
        extra::ANOMALY_SIGMA => {
            problem.model_errors.is_some()
                && passes.contains(&Pass::Analysis)
                && problem.storage.as_ref().is_none_or(|storage| storage.holds_anomalies())
        }
        extra::UNMODELLED.. => fits_unmodelled,
        extra::TRUTHS.. => problem.truth.is_some() && extra - extra::TRUTHS < problem.simulated().len(),
        extra::INNOVATIONS.. => problem.assimilates(ObservationKind::ALL[extra - extra::INNOVATIONS]),
        _ => passes.contains(&Pass::Analysis),
    };
    Cycle {
        decomposition,
        updater,
        storage_key: key("storage"),
        model_key: key("model"),
        fits_unmodelled,
        rescales_seasons: problem.model_errors.is_some_and(|errors| errors.rescale_seasons),
        sampled_days: problem.forcing.days.sampled_days(),
        run: problem.run().clone(),
        step: problem.output.step,
        rescalings: Vec::new(),
        storage_offsets: vec![0.0; problem.storage.as_ref().map_or(0, |storage| storage.footprints.len())],
        truth: problem.truth.as_ref(),
        last_pass: passes[passes.len() - 1],
        probed: skill.outputs(),
        member_sums: skill.member_sums(problem.domain.len()),
        extras: (0..extra::COUNT).filter(is_written).collect(),
    }
}

/// A checkpoint's step counts these.
fn segments(problem: &Problem) -> Vec<Segment> {
    let ForcingDays { spin_up, record, sampled_years, .. } = &problem.forcing.days;
    // The members take their typical states at the end of a window.
    let sampled = if *sampled_years > 0 { record.start } else { spin_up.start };
    let mut segments = schedule::forecast_segments(Pass::SpinUp, &(spin_up.start..sampled));
    segments.extend(schedule::forecast_segments(Pass::SpinUp, &(sampled..spin_up.end)));
    segments.extend(schedule::forecast_segments(Pass::OpenLoop, problem.run()));
    if problem.passes().contains(&Pass::Analysis) {
        let spans = problem.storage.as_ref().map_or(&[][..], |storage| &storage.spans);
        segments.extend(schedule::analysis_segments(problem.run(), problem.analysis.method, spans));
    }
    segments
}

fn sizes(problem: &Problem, cycle: &Cycle, segments: &[Segment]) -> CellSizes {
    let windows = segments
        .iter()
        .filter(|segment| cycle.predicts_storage(segment.pass))
        .flat_map(|segment| &segment.windows);
    let storage = problem.storage.as_ref();
    CellSizes {
        packs: cycle.decomposition.members.packs(),
        open_spans: storage
            .and_then(|storage| windows.map(|days| storage.open_at(days.end).len()).max())
            .unwrap_or(0),
        averaged_spans: storage.map_or(0, |storage| storage.averaged_spans().len()),
        monthly: problem.output.step == Step::Monthly,
        lasting_errors: storage.is_some_and(|storage| storage.has_lasting_errors()),
        own_models: problem.model_errors.is_some(),
        sampled_years: cycle.sampled_days.len(),
    }
}
