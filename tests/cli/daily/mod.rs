//! `geomass daily`, from a user's files to the result.

mod innovations;
mod learning;
mod problem;
mod regions;

use faer::Mat;
use problem::{DAYS, GAPS, Problem, SIGNAL, SIZE, fields};

use crate::support::{Workspace, assert_close, real_data, repository};

const RUN: &str = "daily job.toml --force --threads 1";
const NO_OFFSET: [f64; SIZE] = [0.0; SIZE];
/// The Earth's static field, roughly.
const STATIC: [f64; SIZE] =
    [-4.8416945e-4, 0.0, 0.0, 2.44e-6, -1.4e-6, 9.6e-7, 2e-6, 2.5e-7, 9e-7, -6e-7, 7e-7, 1.4e-6];

fn less(values: &[f64], field: &[f64]) -> Vec<f64> {
    values.iter().zip(field.iter().cycle()).map(|(value, part)| value - part).collect()
}

fn mean(values: &[f64]) -> Vec<f64> {
    let days = (values.len() / SIZE) as f64;
    (0..SIZE).map(|index| values.iter().skip(index).step_by(SIZE).sum::<f64>() / days).collect()
}

#[test]
fn fields_and_sigmas_equal_a_dense_solve_on_one_two_and_three_ranks() {
    let problem = Problem::new();
    let (workspace, [expected, sigmas]) = (problem.workspace(&NO_OFFSET), problem.solve(DAYS));
    // The filter's estimate of a day is the smoother's, had the data ended there.
    let filtered = [0, 1]
        .map(|k| Vec::from_iter((0..DAYS).flat_map(|day| problem.solve(day + 1)[k].split_off(day * SIZE))));
    for ranks in 1..=3 {
        workspace.geomass(RUN).set("solver.method", "both").ranks(ranks).succeeds();
        let result = workspace.result("job.nc");
        assert_close(&fields(&result, "", ""), &expected, 1e-10);
        assert_close(&fields(&result, "", "_sigma"), &sigmas, 1e-10);
        assert_close(&fields(&result, "filtered_", ""), &filtered[0], 1e-10);
        assert_close(&fields(&result, "filtered_", "_sigma"), &filtered[1], 1e-10);
        let traces: Vec<f64> =
            sigmas.chunks(SIZE).map(|day| day.iter().map(|sigma| sigma * sigma).sum()).collect();
        assert_close(&result.values("covariance_trace"), &traces, 1e-10);
        assert_eq!(
            result.values("has_data"),
            Vec::from_iter((0..DAYS).map(|day| f64::from(!GAPS.contains(&day))))
        );
        assert_eq!(result.values("time")[0], 2191.5);
    }
    workspace.geomass(RUN).set("solver.sigmas", false).ranks(3).succeeds();
    let result = workspace.result("job.nc");
    assert_close(&fields(&result, "", ""), &expected, 1e-10);
    assert!(!result.has("clm_sigma"));
    assert_eq!(workspace.files(), ["days", "job.nc", "job.toml", "process.h5"]);
}

#[test]
fn a_random_walk_runs_from_converted_normals_with_no_matrix_in_memory() {
    let problem = Problem { transition: Mat::identity(SIZE, SIZE), ..Problem::new() };
    let workspace = problem.workspace(&NO_OFFSET);
    workspace.geomass("convert days/* -o packed").succeeds();
    let run = || workspace.geomass(RUN).set("input.normals", "packed/*.h5");
    let plan = run().arg("--dry-run").summary();
    let whole = plan["plan"]["memory_bytes_by_rank"][0].as_f64().unwrap();
    let matrices = (DAYS * (SIZE * (SIZE + 1) / 2 + SIZE) * 8) as f64;
    let summary = run().set("resources.memory_per_rank_gb", (whole - matrices + 2.0) / 1e9).summary();
    assert_eq!(summary["process_model"], "random-walk");
    let (result, [expected, sigmas]) = (workspace.result("job.nc"), problem.solve(DAYS));
    assert_close(&fields(&result, "", ""), &expected, 1e-10);
    assert_close(&fields(&result, "", "_sigma"), &sigmas, 1e-10);
    run().set("resources.memory_per_rank_gb", (whole - 2.0 * matrices) / 1e9).fails(2, &["needs at least"]);
}

#[test]
fn a_static_apriori_field_stays_out_of_the_process_and_goes_into_icgem_files() {
    let problem = Problem::new();
    let (workspace, [expected, sigmas]) = (problem.workspace(&STATIC), problem.solve(DAYS));
    workspace.geomass(RUN).set("output.icgem", "fields").ranks(2).succeeds();
    let result = workspace.result("job.nc");
    let found = fields(&result, "", "");
    assert_close(&less(&found, &STATIC), &expected, 1e-7);
    assert!(result.values("lwe_thickness").iter().all(|cm| cm.abs() < 100.0));

    let text = workspace.read("fields/geomass_Kalman_n3_2008-01-05.gfc");
    let record = |start: &str| -> Vec<f64> {
        let words = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
        let words = words.into_iter().find(|words| words.join(" ").starts_with(start)).unwrap();
        words[3..].iter().map(|word| word.parse().unwrap()).collect()
    };
    assert_eq!(record("gfc 0 0")[0], 1.0);
    assert_eq!(record("gfc 2 2")[..2], found[4 * SIZE + 3..][..2]);
    assert_close(&record("gfc 2 2")[2..], &sigmas[4 * SIZE + 3..][..2], 1e-5);
    assert_eq!(std::fs::read_dir(workspace.path("fields")).unwrap().count(), DAYS);
    workspace
        .geomass("daily job.toml -o other.nc")
        .set("output.icgem", "fields")
        .fails(2, &["output.icgem", "--force"]);
}

#[test]
fn a_baseline_takes_out_an_offset_that_would_otherwise_be_warned_of() {
    let problem = Problem::new();
    let anomalies = |offset: f64, ranks| {
        let workspace = problem.workspace(&[offset; SIZE]);
        let warned =
            workspace.geomass(RUN).succeeds().stderr.contains("depart from the process model's mean");
        workspace.geomass(RUN).set("input.baseline", "[2008-01-01, 2008-01-16]").ranks(ranks).succeeds();
        (warned, fields(&workspace.result("job.nc"), "", ""))
    };
    let [(warned, near), (_, far)] = [anomalies(1e3 * SIGNAL, 1), anomalies(-5e3 * SIGNAL, 3)];
    assert!(warned && mean(&near[..15 * SIZE]).iter().all(|mean| mean.abs() < 1e-10 * SIGNAL));
    assert_close(&far, &near, 1e-3);
    let [plain, _] = problem.solve(DAYS);
    assert_close(&near, &less(&plain, &mean(&plain[..15 * SIZE])), 0.3);
}

#[test]
fn a_run_that_is_killed_resumes_on_other_ranks_from_its_kept_files() {
    let workspace = Workspace::with_template("daily");
    let run = |output: &str| {
        let run =
            workspace.geomass(&format!("daily job.toml --threads 1 -o {output}")).set("input.max_degree", 4);
        run.set("input.baseline", true).set("simulate.days", 1500).set("output.grid", false)
    };
    run("whole.nc").succeeds();
    let mut running = run("cut.nc").set("checkpoint.interval_seconds", 0).ranks(3).spawn();
    running.wait_for_log("checkpoint of step 2");
    drop(running);
    assert!(workspace.path("cut.nc.checkpoint.files/matrices-0").exists());
    assert!(run("cut.nc").arg("--resume").ranks(2).summary()["resumed_from_step"].as_u64().unwrap() >= 2);
    for (prefix, suffix) in [("", ""), ("", "_sigma"), ("filtered_", "")] {
        let [cut, whole] = ["cut.nc", "whole.nc"].map(|name| fields(&workspace.result(name), prefix, suffix));
        assert_close(&cut, &whole, 1e-8);
    }
    assert!(!workspace.path("cut.nc.checkpoint.files").exists());
}

/// GROOPS takes an unreadable file for a gap; its report 25 asks where a factorisation failed.
#[test]
fn a_bad_day_is_an_error_before_the_smoother_starts() {
    let workspace = Problem::new().workspace(&NO_OFFSET);
    let good = workspace.read("days/16.snx");
    let diagonal = good.lines().find(|line| line.starts_with("     4     4 ")).unwrap();
    let refused = |name: &str, text: &str, ranks, words: &[&str]| {
        workspace.write(name, text);
        let finished = workspace.geomass(RUN).ranks(ranks).fails(2, words);
        assert!(!finished.stderr.contains("phase: solve"), "{}", finished.stderr);
        assert_eq!(workspace.files(), ["days", "job.toml", "process.h5"]);
    };
    refused("days/16.snx", "", 1, &["16.snx"]);
    refused("days/16.snx", &good[..good.len() - 300], 2, &["16.snx"]);
    refused("days/16.snx", &good.replace(diagonal, "     4     4 1.0"), 1, &["2008-01-17", "C(2,2)"]);
    refused("days/16.snx", &good.replace("08:018:00000", "08:021:00000"), 1, &["16.snx", "is not daily"]);
    workspace.write("days/16.snx", &good);
    refused("days/copy.snx", &good, 1, &["16.snx", "copy.snx", "2008-01-17"]);
    refused("days/copy.snx", &good.replace("08:017:00000", "08:017:30000"), 1, &["two files for one day"]);
}

#[test]
fn a_bad_process_model_is_refused_with_its_cause() {
    let workspace = Problem::new().workspace(&NO_OFFSET);
    let refused = |problem: Problem, model: &str, words: &[&str]| {
        problem.write_process(&workspace);
        let run = workspace.geomass("daily job.toml --dry-run").set("process.model", model);
        run.fails(2, &[&["process.h5"], words].concat());
    };
    let identity = |size| Mat::<f64>::identity(size, size);
    let with = |transition| Problem { transition, ..Problem::new() };
    refused(with(identity(21) * 0.5), "autoregressive", &["shape [21, 21]", "[12, 12]", "degree 4"]);
    refused(with(identity(SIZE) * 1.01), "autoregressive", &["unstable", "1.0100"]);
    refused(with(identity(SIZE)), "autoregressive", &["unstable"]);
    refused(Problem::new(), "random-walk", &["not the identity"]);
    let mut indefinite = Problem::new();
    indefinite.noise[(6, 6)] *= -1.0;
    refused(indefinite, "autoregressive", &["noise matrix is not positive definite", "C(3,1)"]);
    workspace.write("process.h5", "transition = 0.5");
    workspace.geomass(RUN).fails(2, &["process.h5", "HDF5"]);
}

#[test]
fn the_process_model_of_format_version_1_still_opens() {
    let (workspace, fixture) =
        (Workspace::with_template("daily"), repository("tests/fixtures/process-v1.h5"));
    let run =
        workspace.geomass(RUN).set("input.max_degree", 2).set("simulate.days", 3).set("simulate.gaps", 3);
    run.set("process.file", fixture.display()).succeeds();
    let file = hdf5::File::open(&fixture).unwrap();
    assert_eq!(file.attr("format_version").unwrap().read_scalar::<i32>().unwrap(), 1);
    let variances = file.dataset("initial").unwrap().read_raw::<f64>().unwrap();
    let sigmas: Vec<f64> = variances.iter().step_by(6).map(|variance| variance.sqrt()).collect();
    assert_close(&fields(&workspace.result("job.nc"), "", "_sigma"), &sigmas.repeat(3), 1e-10);
    assert!(workspace.geomass("inspect").arg(&fixture).succeeds().stdout.contains("process model"));
}

/// Six days of Swarm orbits stand in for one day.
#[test]
fn published_equations_give_one_answer_as_sinex_and_as_groops_increments() {
    let Some(dialects) = real_data("grace/dialects") else { return };
    let workspace = Workspace::with_template("daily");
    let learn = workspace.geomass(RUN).set("input.max_degree", 6).set("simulate.days", 6);
    learn.set("process.save", "process.h5").succeeds();
    let input = "max_degree = 6, cut = 'drop', spans = 'spans.csv', end = 2008-01-03, baseline = false";
    workspace.write("job.toml", format!("input = {{ {input} }}\nprocess.file = 'process.h5'"));
    let names = ["sinex/normals_swarm1_2013-11.snx.txt.gz", "groops_normals/normals_swarm1_2013-11.txt.gz"];
    let [sinex, groops] = names.map(|name| {
        let path = dialects.join(name);
        let row = format!("{},2008-01-01,2008-01-02", path.file_name().unwrap().display());
        workspace.write("spans.csv", format!("file,start,end\n{row}\n"));
        workspace.geomass(RUN).set("input.normals", path.display()).succeeds();
        let result = workspace.result("job.nc");
        // A checkpoint resumes only if the inputs come in the order in which it lists them.
        assert!(result.text("inputs").lines().next().unwrap().ends_with(name));
        [less(&fields(&result, "", ""), &fields(&result, "reference_", "")), fields(&result, "", "_sigma")]
    });
    assert_close(&sinex[0], &groops[0], 1e-6);
    assert_close(&sinex[1], &groops[1], 1e-10);
}
