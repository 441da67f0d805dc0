//! The second promise: the checkpoints of a release resume and end in its numbers, and its results are known again.
//!
//! A later version will have config keys that a release did not have. To test that today, the files are also used
//! with one key taken out, as if it had been added since.

use std::fs;
use std::path::Path;

use super::release::{Release, StoppedRun};
use super::results::shortfalls;
use crate::support::{Invocation, Workspace};

/// Every job has this key, and the recorded configs leave it at its default.
const NEWER_KEY: &str = "simulate.seed";
/// The recorded configs of these jobs gave wrong numbers, so their checkpoints must end in those of an unbroken run.
const CORRECTED: [&str; 1] = ["sealevel"];
const SEAL_BYTES: usize = 512;

fn resume(files: &Workspace, job: &str, output: &str) -> Invocation {
    files.geomass(&format!("{job} {job}.toml -o {output} --threads 1 --resume"))
}

/// Resumes each of the job's stopped runs as it is, and the last of them also without the newer key.
fn assert_resumes(job: &str) {
    for release in Release::all() {
        let runs: Vec<&StoppedRun> = release.checkpoints.iter().filter(|run| run.job == job).collect();
        let files = release.files();
        runs.iter().for_each(|run| assert_ends_as_released(&files, run));

        let (files, run) = (release.files(), runs.last().expect("every job has been stopped"));
        let output = format!("{}/job.nc", run.folder);
        remove_key_from_checkpoint(&files.path(&format!("{output}.checkpoint.h5")));
        if files.path(&output).exists() {
            remove_key_from_result(&files, &output);
        }
        resume(&files, job, &output).arg("--force").set(NEWER_KEY, 99).fails(2, &[NEWER_KEY, "is 99"]);
        assert_ends_as_released(&files, run);
    }
}

fn assert_ends_as_released(files: &Workspace, StoppedRun { job, folder, step }: &StoppedRun) {
    let output = format!("{folder}/job.nc");
    files.geomass(&format!("inspect {output}.checkpoint.h5")).succeeds();
    assert_eq!(resume(files, job, &output).summary()["resumed_from_step"], *step, "{folder}");
    if CORRECTED.contains(&job.as_str()) {
        files.geomass(&format!("{job} {job}.toml --threads 1 --force")).succeeds();
    }
    let faults = shortfalls(&files.result(&output), &files.result(&format!("{job}.nc")));
    assert!(faults.is_empty(), "{folder}: {faults:#?}");
}

#[test]
fn mascon_resumes() {
    assert_resumes("mascon");
}

#[test]
fn daily_resumes() {
    assert_resumes("daily");
}

#[test]
fn assimilate_resumes() {
    assert_resumes("assimilate");
}

#[test]
fn separate_resumes() {
    assert_resumes("separate");
}

#[test]
fn sealevel_resumes() {
    assert_resumes("sealevel");
}

#[test]
fn a_finished_result_is_known_as_that_of_its_own_run_alone() {
    for release in Release::all() {
        let files = release.files();
        let with_inputs = [("mascon", "mascon-fields"), ("daily", "daily-files")];
        for (job, name) in release.settings.keys().map(|job| (job.as_str(), job.as_str())).chain(with_inputs)
        {
            let (again, result) =
                (files.geomass(&format!("{job} {name}.toml --resume")), format!("{name}.nc"));
            again.clone().run().expect(0, &["is the finished result"]);
            if name == job {
                remove_key_from_result(&files, &result);
                again.clone().run().expect(0, &["is the finished result"]);
                again.set(NEWER_KEY, 99).fails(2, &[&result, "the file exists"]);
            }
        }
    }
}

/// Blanks the key in the JSON that names the checkpoint's run, and seals the file again.
fn remove_key_from_checkpoint(path: &Path) {
    let (mut bytes, key) = (fs::read(path).unwrap(), format!(",\"{NEWER_KEY}\":\"1\""));
    let start =
        bytes.windows(key.len()).position(|window| window == key.as_bytes()).expect("the key is there");
    bytes[start..start + key.len()].fill(b' ');
    let seal =
        format!("geomass checkpoint\nformat_version 1\ncrc32 {}\n", crc32fast::hash(&bytes[SEAL_BYTES..]));
    bytes[..SEAL_BYTES].fill(0);
    bytes[..seal.len()].copy_from_slice(seal.as_bytes());
    fs::write(path, bytes).unwrap();
}

fn remove_key_from_result(files: &Workspace, name: &str) {
    let mut config: toml::Table = files.result(name).text("config").parse().unwrap();
    let (table, key) = NEWER_KEY.split_once('.').unwrap();
    config[table].as_table_mut().unwrap().remove(key).expect("the key is there");
    let mut result = netcdf::append(files.path(name)).unwrap();
    result.add_attribute("config", config.to_string()).unwrap();
    result.add_attribute("run_id", "the digest of fewer keys").unwrap();
}
