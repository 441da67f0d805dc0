//! A run's hold on its output and its scratch files, and what it may not replace.

use super::{Problem, SMALL};

fn problem(job: &str) -> Problem {
    Problem::new(SMALL.iter().find(|small| small.job == job).unwrap())
}

#[test]
fn a_second_run_on_one_output_is_refused_and_a_killed_run_blocks_nothing() {
    let problem = problem("daily");
    let mut first = problem.job("--set simulate.days=20000").spawn();
    assert!(first.wait_until(|_| problem.workspace.path("job.nc.checkpoint.files").exists()));
    first.signal(libc::SIGSTOP);
    problem.job("--force -o ./job.nc").fails(2, &["job.nc", "another run", &first.id().to_string()]);
    first.signal(libc::SIGKILL);
    first.finish();
    problem.job("").succeeds();
    problem.assert_answer("job.nc");
    assert_eq!(problem.workspace.files(), ["job.nc", "job.toml"]);

    problem.workspace.write("job.nc.checkpoint.files/left", "by a run that was killed at its very end");
    problem.job("--resume").succeeds();
    assert_eq!(problem.workspace.files(), ["job.nc", "job.toml"]);
}

#[test]
fn a_run_resumes_under_another_scratch_folder_and_another_spelling_of_its_output() {
    let problem = problem("assimilate");
    for folder in ["one", "two"] {
        std::fs::create_dir(problem.workspace.path(folder)).unwrap();
    }
    problem.interrupt("--set resources.scratch=one", 1, libc::SIGUSR1);
    let summary = problem.job("-o two/../job.nc --resume --set resources.scratch=two").summary();
    assert!(summary["resumed_from_step"].is_u64(), "{summary}");
    problem.assert_answer("job.nc");
    assert!(
        ["one", "two"].iter().all(|folder| problem.workspace.path(folder).read_dir().unwrap().count() == 0)
    );
}

#[test]
fn tools_clear_what_a_killed_one_left_and_never_replace_an_input() {
    let problem = problem("mascon");
    let (workspace, outline) = (&problem.workspace, "4,1\n0,0\n40,0\n40,30\n0,0\n");
    workspace.write("basin.bln", outline);
    problem.job("--set grid.regions=basin.bln").succeeds();
    for tool in ["series", "report"] {
        workspace
            .geomass(&format!("{tool} job.nc --region basin.bln -o ./basin.bln --force"))
            .fails(2, &["input"]);
    }
    assert_eq!(workspace.read("basin.bln"), outline);
    workspace.write("basin.bln", outline.replace("30", "35"));
    problem.job("--set grid.regions=basin.bln --resume").fails(2, &["basin.bln has changed"]);

    let left = ["stokes/.job_2003-04-01_2003-05-01.gfc.aB3dE6.partial", ".a.csv.aB3dE6.partial"];
    let left = left.map(|name| workspace.write(name, "half"));
    workspace.geomass("convert job.nc -o stokes --max-degree 4").succeeds();
    workspace.geomass("series job.nc -o a.csv").succeeds();
    assert!(left.iter().all(|path| !path.exists()));
}
