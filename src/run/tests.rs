//! A small job, taken through the whole course of a run.

use std::fs;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::config::{ConfigText, Patterns, keys, within};
use super::*;
use crate::cluster::{Cluster, partition};
use crate::error::{Error, Result};
use crate::formats::netcdf_writer::Variable;
use crate::formats::result_reader::ResultReader;
use crate::formats::test_support::{damaged, resaved};

const ITEMS: usize = 5;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Config {
    files: Patterns,
    solver: Solver,
    failure: Option<Failure>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Solver {
    steps: usize,
    max_steps: usize,
    bytes: u64,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Failure {
    step: usize,
}

/// Adds i to item i at every step.
struct Counting(Config);

impl Job for Counting {
    const NAME: &str = "counting";
    const ABOUT: &str = "";
    const TEMPLATE: &str = "# Zählen\nfiles = \"*.txt\"\n[solver]\nsteps = 6\nmax_steps = 9\n[checkpoint]\ninterval_seconds = 0\n";
    const MAY_CHANGE_ON_RESUME: &[&str] = &["failure", "solver.max_steps"];
    type Config = Config;
    type Problem = Config;
    /// The steps taken, and this rank's counts.
    type Solution = (usize, Vec<f64>);

    fn prepare(config: Config, inputs: &mut Inputs, _: &Cluster) -> Result<Self> {
        within("solver.steps", config.solver.steps, 1..=100)?;
        inputs.files("files", &config.files)?;
        Ok(Self(config))
    }

    fn plan(&self, ranks: usize, _: usize) -> Plan {
        let share = |items| Share { items, memory_bytes: self.0.solver.bytes, spillable_bytes: 0 };
        let shares = partition::even(ITEMS, ranks).iter().map(|items| share(items.len())).collect();
        Plan { sizes: vec![("items", ITEMS)], unit: "items", shares, advice: "count less", ..Plan::default() }
    }

    fn read(self, _: &Cluster, _: &Monitor) -> Result<Config> {
        Ok(self.0)
    }

    fn solve(
        Config { solver, failure, .. }: &Config,
        cluster: &Cluster,
        monitor: &Monitor,
    ) -> Result<Self::Solution> {
        let own = cluster.share(ITEMS);
        let (mut step, mut counts) = (0, vec![0.0; own.len()]);
        if let Some(saved) = monitor.resumed() {
            (step, counts) = (saved.step(), saved.split("counts", own.clone(), 1)?);
            assert_eq!(
                (saved.record::<usize>("step")?, saved.replicated("step_again")?),
                (step, vec![step as f64])
            );
        }
        monitor.phase("count")?;
        while step < solver.steps.min(solver.max_steps) {
            if failure.as_ref().is_some_and(|failure| failure.step == step) {
                return Err(Error::other("it broke"));
            }
            counts.iter_mut().zip(own.clone()).for_each(|(count, item)| *count += item as f64);
            step += 1;
            monitor.checkpoint(step, || {
                State::new()
                    .split("counts", &counts)
                    .record("step", &step)
                    .replicated("step_again", vec![step as f64])
            })?;
        }
        Ok((step, counts))
    }

    fn write(
        Config { solver, .. }: &Config,
        &(step, ref counts): &Self::Solution,
        target: &ResultTarget,
    ) -> Result<Outcome> {
        let mut result = target.create("counts")?;
        result.dimension("item", ITEMS)?;
        result.put_split(Variable::new("count", &["item"], "1", "count"), counts.clone())?;
        result.finish(Outcome::Solved { iterations: step, converged: step == solver.steps })
    }
}

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        fs::write(folder.path("job.toml"), Counting::TEMPLATE).unwrap();
        fs::write(folder.path("input.txt"), "abc").unwrap();
        folder
    }

    /// Holds the checkpoints of steps 3 and 4, from two ranks.
    fn interrupted() -> Self {
        let folder = Self::new();
        folder.refuses(2, "failure.step=4", "it broke; the checkpoint of step 4 is kept");
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Each word is a flag or a setting.
    fn run(&self, ranks: usize, words: &str) -> Result<Summary> {
        let request = Request {
            config: self.path("job.toml"),
            output: None,
            overrides: words.split(' ').filter(|word| word.contains('=')).map(String::from).collect(),
            dry_run: words.contains("--dry-run"),
            resume: words.contains("--resume"),
            force: words.contains("--force"),
        };
        Cluster::with_ranks(ranks, |cluster| execute::<Counting>(&request, cluster, &Log::to_host()))
            .swap_remove(0)
    }

    #[track_caller]
    fn refuses(&self, ranks: usize, words: &str, reason: &str) {
        let error = self.run(ranks, words).unwrap_err();
        assert!(error.message.contains(reason), "{error}");
    }

    #[track_caller]
    fn assert_finished(&self) {
        let result = ResultReader::open(&self.path("job.nc")).unwrap();
        assert_eq!(result.values("count").unwrap(), [0.0, 6.0, 12.0, 18.0, 24.0]);
        assert_eq!(
            fs::read_dir(self.0.path()).unwrap().count(),
            3,
            "only the config, the input and the result"
        );
    }
}

#[test]
fn a_result_names_its_settings_and_inputs_and_is_not_overwritten_unasked() {
    let folder = Folder::new();
    let summary = folder.run(3, "").unwrap();
    folder.assert_finished();
    assert_eq!((&summary.status, &summary.fields["iterations"]), (&Status::Done, &6.into()));
    let seconds = |phase: &str| summary.fields["seconds"][phase].as_f64().unwrap();
    assert!((seconds("prepare") + seconds("count") + seconds("write") - seconds("total")).abs() < 1e-9);
    assert!(summary.fields["by_rank"][2]["phases"]["count"]["bytes_sent"].as_u64().unwrap() > 0);

    let result = ResultReader::open(&folder.path("job.nc")).unwrap();
    assert!(result.text("config").unwrap().contains("bytes = 0"), "defaults are recorded");
    assert!(result.text("inputs").unwrap().starts_with("ba7816bf"));
    drop(result);
    folder.refuses(1, "", "--force");
    folder.refuses(1, "--resume solver.steps=7", "and is 7; pass --force");
    folder.refuses(1, "--force files=job.nc", "also an input");
    let again = folder.run(1, "--resume").unwrap();
    assert!(again.status == Status::Done && again.fields["seconds"].get("count").is_none());
}

#[test]
fn a_run_resumes_on_any_number_of_ranks() {
    for ranks in [1, 3, 7] {
        let folder = Folder::interrupted();
        folder.refuses(1, "", "pass --resume");
        assert_eq!(folder.run(ranks, "--resume").unwrap().fields["resumed_from_step"], 4);
        folder.assert_finished();
    }
}

/// SmileiPIC/Smilei#214
#[test]
fn a_checkpoint_from_other_settings_or_inputs_is_refused() {
    let folder = Folder::interrupted();
    folder.refuses(2, "--resume solver.steps=7", "solver.steps was 6 and is 7");
    fs::write(folder.path("input.txt"), "abd").unwrap();
    folder.refuses(2, "--resume", "input.txt has changed");
    assert!(!folder.run(1, "--force").unwrap().fields.contains_key("resumed_from_step"));
    folder.assert_finished();
}

/// readdy/readdy#220
#[test]
fn a_damaged_checkpoint_gives_way_to_the_previous_one() {
    let folder = Folder::interrupted();
    let cut = |name| fs::File::options().write(true).open(folder.path(name)).unwrap().set_len(900).unwrap();
    cut("job.nc.checkpoint.h5");
    folder.refuses(1, "--resume failure.step=4", "the checkpoint of step 4 is kept");
    cut("job.nc.checkpoint.h5");
    assert_eq!(folder.run(3, "--resume").unwrap().fields["resumed_from_step"], 3);
    folder.assert_finished();

    fs::write(folder.path("job.nc.checkpoint.h5"), "rubbish").unwrap();
    folder.refuses(2, "--resume --force", "no earlier one is whole");
}

#[test]
fn an_unconverged_result_is_marked_and_can_be_continued() {
    let folder = Folder::new();
    assert_eq!(folder.run(2, "solver.max_steps=2").unwrap().status.exit_code(), 3);
    assert_eq!(ResultReader::open(&folder.path("job.nc")).unwrap().number("converged"), Some(0.0));
    assert_eq!(folder.run(1, "--resume").unwrap().fields["resumed_from_step"], 2);
    folder.assert_finished();
}

#[test]
fn a_dry_run_shows_the_split_and_checks_the_memory() {
    let folder = Folder::new();
    let Status::Checked(text) = folder.run(3, "--dry-run solver.bytes=2000000").unwrap().status else {
        panic!()
    };
    assert!(
        text.contains("ranks 0-1, each: 2 items, about 2 MB") && text.contains("rank 2: 1 items"),
        "{text}"
    );
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 2);
    folder.refuses(2, "--dry-run solver.bytes=4000000000000000", "8000.0 TB of memory on a node");
    folder.refuses(1, "solver.bytes=2000000 resources.memory_per_rank_gb=0.001", "at least 2 MB");
}

#[test]
fn faults_are_traced_to_their_line_or_flag() {
    let folder = Folder::new();
    for (config, words, message) in [
        ("[solver]\nstep = 1", "", "line 2: solver.step: unknown key; the nearest known one is solver.steps"),
        ("max_steps = 1", "", "line 1: max_steps: unknown key; the nearest known one is solver.max_steps"),
        ("\n[checkpoints]", "", "line 2: checkpoints: unknown key; the nearest known one is checkpoint"),
        ("[solver]\n\nsteps = 0", "", "line 3: solver.steps: must be from 1 to 100, but is 0"),
        ("solver.steps = -1", "", "line 1: solver.steps: expected a whole number that is not negative"),
        ("a = 1\nb = ", "", "line 2: not valid TOML"),
        ("solver.steps = 1\nfiles = ['*.nc']", "", "line 2: files: no file matches"),
        ("solver.steps = 1", "solver.steps=many", "--set solver.steps: expected a whole number"),
        ("", "sovler.steps=1", "--set sovler: unknown key; the nearest known one is solver"),
        ("files = 'a'", "files.x=1", "--set files.x: files is not a table"),
        ("", "checkpoint.interval_seconds=nan", "--set checkpoint.interval_seconds: must be at least 0"),
        ("solver.steps = 1", "resources.scratch=none", "--set resources.scratch: cannot write"),
        ("", "=1", "expected KEY=VALUE"),
    ] {
        fs::write(folder.path("job.toml"), config).unwrap();
        folder.refuses(1, words, message);
    }
    assert_eq!(
        keys::known::<Config>(),
        ["files", "solver.steps", "solver.max_steps", "solver.bytes", "failure.step"]
    );
}

#[test]
fn configs_are_read_however_they_were_saved_and_damage_is_bad_input() {
    let folder = Folder::new();
    let read = |bytes: &[u8]| {
        fs::write(folder.path("job.toml"), bytes).unwrap();
        ConfigText::read(&folder.path("job.toml"), &[], &Cluster::solo())?.parse::<Config>()
    };
    for (_, saved) in resaved(Counting::TEMPLATE) {
        assert_eq!(read(&saved).unwrap().0.solver.steps, 6);
    }
    let faults: Vec<Error> =
        damaged(Counting::TEMPLATE.as_bytes(), 300).filter_map(|bytes| read(&bytes).err()).collect();
    assert!(faults.len() > 100);
    assert!(faults.iter().all(|error| error.exit_code() == 2 && error.message.contains("job.toml")));
}
