//! `geomass submit`, with small scripts standing in for Slurm's commands.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use super::MASCON;
use crate::support::{Invocation, Workspace};

fn workspace() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("job.toml", MASCON.config);
    for (name, body) in [
        ("sinfo", "echo '2 8 64000 main*'"),
        ("sbatch", r#"SLURM_CPUS_PER_TASK=1 exec bash "$1""#),
        ("srun", r#"printf '%s\0' "$@" >srun.words"#),
        ("module", r#"printf '%s\0' "$@" >module.words"#),
    ] {
        let path = workspace.write(&format!("bin/{name}"), format!("#!/bin/sh\n{body}\n"));
        fs::set_permissions(path, Permissions::from_mode(0o755)).unwrap();
    }
    workspace
}

fn submit(workspace: &Workspace, arguments: &str) -> Invocation {
    let path = format!("{}:/usr/bin:/bin", workspace.path("bin").display());
    workspace.geomass(&format!("submit mascon {arguments}")).env("PATH", path)
}

#[test]
fn the_request_follows_the_config_and_the_nodes() {
    let workspace = workspace();
    let options = "--nodes 2 --time 8 --account ice --mpi pmi2 --set simulate.epochs=8 --dry-run";
    let script = submit(&workspace, &format!("job.toml {options}")).succeeds().stdout;
    for option in
        ["nodes=2", "ntasks-per-node=4", "cpus-per-task=4", "account=ice", "signal=USR1@120", "requeue"]
    {
        assert!(script.contains(&format!("#SBATCH --{option}\n")), "{option} in\n{script}");
    }
    assert!(script.contains("#SBATCH --mem=") && script.contains("srun --mpi=pmi2"), "{script}");
    assert_eq!(workspace.files(), ["bin", "job.toml"]);
}

#[test]
fn paths_and_names_stay_text() {
    let workspace = workspace();
    let name = "l'été \"2003\" $(touch ran) `touch ran`; #1 \\";
    let config = workspace.write(&format!("{name}\n/job.toml"), MASCON.config);
    submit(&workspace, "").arg(&config).args(["--module", name, "--job-name", name]).succeeds();
    assert_eq!(workspace.read("module.words"), format!("load\0{name}\0"));
    let (config, result) = (config.display().to_string(), config.with_extension("nc").display().to_string());
    assert!(workspace.read("srun.words").contains(&format!("\0mascon\0{config}\0-o\0{result}\0")));
    assert!(!workspace.path("ran").exists());
    submit(&workspace, "job.toml --partition").arg("main\ntouch ran").fails(2, &["--partition"]);
}

#[test]
fn what_would_fail_in_the_queue_is_refused_at_once() {
    let workspace = workspace();
    submit(&workspace, "job.toml --set solver.tolerance=-1").fails(2, &["solver.tolerance"]);
    submit(&workspace, "job.toml --time 2h").fails(2, &["--time"]);
    submit(&workspace, "job.toml --time 5 --warning-seconds 300").fails(2, &["shorter"]);
    submit(&workspace, "job.toml --nodes 0").fails(2, &["--nodes"]);
    workspace.write("job.nc.checkpoint.h5", "from an earlier job");
    submit(&workspace, "job.toml").fails(2, &["--resume"]);
    assert!(!workspace.path("srun.words").exists());

    submit(&workspace, "job.toml --resume").succeeds();
    assert!(workspace.path("job.nc.checkpoint.h5").exists());
    workspace.write("bin/sbatch", "#!/bin/sh\nexit 1\n");
    submit(&workspace, "job.toml --force").fails(1, &["sbatch failed", "job.nc.sbatch"]);
    assert!(!workspace.path("job.nc.checkpoint.h5").exists());
}
