//! The scored series and their scores, in the result, the summary and the log.

use serde_json::json;

use crate::assimilate::observations::scores::Scores;
use crate::assimilate::observations::skill::ScoredSeries;
use crate::assimilate::problem::Problem;
use crate::assimilate::w3::Output;
use crate::earth::time::TIME_UNITS;
use crate::error::Result;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::run::Monitor;

/// For rank 0.
pub fn write(
    problem: &Problem,
    scored: &[ScoredSeries],
    file: &mut NetcdfWriter,
    monitor: &Monitor,
) -> Result<()> {
    let (passes, period) = (problem.passes(), problem.scored_period);
    let summary = |series: &ScoredSeries| {
        let count = series.is_scored.iter().filter(|&&is_scored| is_scored).count();
        let mut entry = json!({"name": series.name, "variable": series.output.name(), "assimilated": series.assimilated, "count": count});
        passes.iter().zip(&series.scores).for_each(|(pass, scores)| entry[pass.name()] = json!(scores));
        entry
    };
    monitor.record("skill", Vec::from_iter(scored.iter().map(summary)));
    if scored.is_empty() {
        return Ok(());
    }
    tracing::info!("the scores are of {period}");
    scored.iter().for_each(|series| log(problem, series));
    monitor.record("skill_period", period.to_string());
    file.attribute("skill_period", period.to_string())?;

    let all = || scored.iter();
    file.dimension("series", scored.len())?;
    let (names, outputs): (Vec<_>, Vec<_>) = all().map(|series| (&series.name, series.output.name())).unzip();
    file.labels("series_name", "series", "scored series", &names)?;
    file.labels("series_variable", "series", "what it is compared with", &outputs)?;
    let assimilated =
        Variable::new("series_assimilated", &["series"], "1", "1 if the analysis has seen the series");
    file.put(assimilated.integer(), &Vec::from_iter(all().map(|series| i32::from(series.assimilated))))?;
    let lengths =
        Variable::new("series_length", &["series"], "1", "samples of each series, which lie end to end");
    file.put(lengths.integer(), &Vec::from_iter(all().map(|series| series.times.len() as i32)))?;
    let catchments = &problem.domain.catchments;
    if !catchments.is_empty() {
        let index =
            |series: &ScoredSeries| catchments.iter().position(|catchment| catchment.cells == series.cells);
        let description = "index of the catchment of which the series is the mean, or -1";
        let indices = Vec::from_iter(all().map(|series| index(series).map_or(-1, |index| index as i32)));
        file.put(Variable::new("series_catchment", &["series"], "1", description).integer(), &indices)?;
    }
    for (part, [name, units, description]) in Scores::TEXTS.into_iter().enumerate() {
        let of_pass = |pass: usize| Vec::from_iter(all().map(|series| series.scores[pass].values()[part]));
        let (name, scores) = (format!("skill_{name}"), Vec::from_iter((0..passes.len()).map(of_pass)));
        file.put(
            Variable::new(&name, &["run", "series"], units, description).with_missing(),
            &scores.concat(),
        )?;
        monitor.record(&name, scores);
    }
    write_samples(scored, passes.len(), file)
}

fn log(problem: &Problem, series: &ScoredSeries) {
    let name = &series.name;
    if !series.is_scored.contains(&true) {
        tracing::warn!("{name} has no value from {}, and gets no scores", problem.scored_period);
        return;
    }
    let by_pass = |text: fn(&Scores) -> String| {
        let passes = problem.passes().iter().zip(&series.scores);
        Vec::from_iter(
            passes.map(|(pass, scores)| format!("{} ({})", text(scores), pass.name().replace('_', " "))),
        )
    };
    tracing::info!(
        "correlation with {name}: {}",
        by_pass(|scores| format!("{:.3}", scores.correlation)).join(", ")
    );
    if series.output == Output::Streamflow {
        let text = |scores: &Scores| {
            let Scores { kge, nse, percent_bias, within_two_sigmas, .. } = scores;
            format!(
                "KGE {kge:.2}, NSE {nse:.2}, bias {percent_bias:+.0} %, {:.0} % within two sigmas",
                100.0 * within_two_sigmas
            )
        };
        tracing::info!("{name}: {}", by_pass(text).join("; "));
    }
}

fn write_samples(scored: &[ScoredSeries], passes: usize, file: &mut NetcdfWriter) -> Result<()> {
    let all = || scored.iter();
    let (times, observed): (Vec<f64>, Vec<f64>) =
        all().flat_map(|series| series.times.iter().zip(&series.observed)).unzip();
    file.dimension("sample", times.len())?;
    file.put(Variable::new("sample_time", &["sample"], TIME_UNITS, "mid-point of the sample"), &times)?;
    let description = "observed value, in the units of its series_variable";
    file.put(Variable::new("sample_observed", &["sample"], "", description), &observed)?;
    let flags = all().flat_map(|series| &series.is_scored).map(|&is_scored| i32::from(is_scored));
    let is_scored = Variable::new("sample_scored", &["sample"], "1", "1 if the sample counts in the scores");
    file.put(is_scored.integer(), &Vec::from_iter(flags))?;
    let by_pass = |part: fn(&ScoredSeries) -> &[Vec<f64>]| {
        Vec::from_iter(
            (0..passes).flat_map(|pass| all().flat_map(move |series| &part(series)[pass])).copied(),
        )
    };
    let over_runs = |name: &str, description: &str| Variable::new(name, &["run", "sample"], "", description);
    file.put(
        over_runs("sample_modelled", "ensemble mean over the sample's span"),
        &by_pass(|series| &series.modelled),
    )?;
    let sigma =
        over_runs("sample_modelled_sigma", "standard deviation of the members' means over the sample's span");
    file.put(sigma.with_missing(), &by_pass(|series| &series.sigmas))
}
