//! The first promise: the commands, options, config keys, JSON keys, variables and Rust items of a release work.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fmt::Debug;
use std::fs;
use std::path::{Path, PathBuf};

use geomass::{Error, Job, Summary};
use serde_json::Value;

use super::release::{Command, Release};
use super::results::shortfalls;
use crate::support::Workspace;

/// Parsing goes on to the missing arguments only if it has understood the option and its value.
#[test]
fn every_option_is_understood() {
    let workspace = Workspace::new();
    for line in Release::all().iter().flat_map(|release| &release.options) {
        workspace.geomass(line).fails(2, &["required arguments were not provided"]);
    }
    workspace.geomass("--version").succeeds();
}

/// A job looks at its output only once it has parsed its settings.
#[test]
fn every_config_key_is_understood() {
    let workspace = Workspace::new();
    let (config, _) = (workspace.write("job.toml", ""), workspace.write("job.nc", ""));
    let refusal = |job: &str, setting: &str| {
        let (key, value) = setting.split_once('=').unwrap();
        let refusal = Job::new(job, &config).set(key, value).run().unwrap_err().to_string();
        (!refusal.contains("the file exists")).then(|| format!("{job}: {refusal}"))
    };
    for (job, settings) in Release::all().iter().flat_map(|release| &release.settings) {
        let faults: Vec<String> = settings.iter().filter_map(|setting| refusal(job, setting)).collect();
        assert!(faults.is_empty() && refusal(job, "simulate.no_such_key=1").is_some(), "{faults:#?}");
    }
}

/// `every_job` runs today's configs, so only those that differ from them are run here.
#[test]
fn each_init_config_is_still_ours_or_still_runs() {
    for release in Release::all() {
        let files = release.files();
        for job in release.settings.keys() {
            let parse = |text: &str| text.parse::<toml::Table>().unwrap();
            if parse(&files.read(&format!("init-{job}.toml"))) != parse(geomass::template(job).unwrap()) {
                files.geomass(&format!("{job} init-{job}.toml")).succeeds();
            }
        }
    }
}

/// The tools read the files that the release wrote, so this tests the second promise too.
#[test]
fn every_command_prints_and_writes_all_that_it_did() {
    let mut faults = Vec::new();
    for release in Release::all() {
        let released = release.files();
        for command in &release.commands {
            let found = replay(command, &release.files(), &released);
            faults.extend(found.into_iter().map(|fault| format!("{}: {fault}", command.line)));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

/// The start of each recorded line whose numbers were wrong, with the setting that still gives them.
const AS_RELEASED: &[(&str, &str)] = &[("sealevel sealevel.toml", " --set model.errors=plain")];

fn replay(Command { line, names }: &Command, today: &Workspace, released: &Workspace) -> Vec<String> {
    let output = line.split(' ').skip_while(|&word| word != "-o").nth(1);
    let output = output.filter(|name| released.path(name).exists());
    if let Some(path) = output.map(|name| today.path(name)) {
        fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).unwrap();
    }
    let setting =
        AS_RELEASED.iter().find(|(start, _)| line.starts_with(start)).map_or("", |(_, setting)| setting);
    let stdout = today.geomass(&format!("{line}{setting}")).succeeds().stdout;
    let printed: BTreeSet<String> = if line.contains("--json") {
        stdout.lines().flat_map(|text| key_paths(&serde_json::from_str(text).unwrap(), "")).collect()
    } else {
        stdout.lines().take(1).flat_map(|header| header.split(',')).map(String::from).collect()
    };
    let mut faults: Vec<String> = names.difference(&printed).map(|name| format!("{name} is gone")).collect();
    if let Some(name) = output.filter(|name| name.ends_with(".nc")) {
        faults.extend(shortfalls(&today.result(name), &released.result(name)));
    }
    faults
}

/// The path to each key, such as `/by_rank/phases/solve`. The items of a list share its path.
fn key_paths(value: &Value, path: &str) -> Vec<String> {
    let of_key = |(key, inner): (&String, &Value)| {
        let path = format!("{path}/{key}");
        key_paths(inner, &path).into_iter().chain([path])
    };
    match value {
        Value::Object(object) => object.iter().flat_map(of_key).collect(),
        Value::Array(items) => items.iter().flat_map(|item| key_paths(item, path)).collect(),
        _ => Vec::new(),
    }
}

/// The public items of release 0.1.0. The compiler makes this check.
const _: () = {
    const fn is_shared<T: Debug + Send + Sync + 'static>() {}
    const fn is_cloned<T: Clone>() {}
    const fn is_error<T: std::error::Error>() {}
    is_shared::<(Job, Summary, Error)>();
    is_cloned::<(Job, Error)>();
    is_error::<Error>();
    let _: fn(&str) -> Result<&'static str, Error> = geomass::template;
    let _: fn(Vec<OsString>) -> i32 = geomass::run_command_line;
    let _: fn(&str, PathBuf) -> Job = Job::new;
    let _: fn(&str, String) -> Job = Job::new;
    let _: fn(Job, String) -> Job = Job::output;
    let _: fn(Job, &str, f64) -> Job = Job::set;
    let _: [fn(Job, bool) -> Job; 2] = [Job::force, Job::resume];
    let _: fn(&Job) -> Result<Summary, Error> = Job::run;
    let _: fn(&Summary) -> &Path = Summary::output;
    let _: fn(&Summary) -> bool = Summary::converged;
    let _: fn(&Summary) -> String = Summary::to_json;
    let _: fn(&Error) -> i32 = Error::exit_code;
};
