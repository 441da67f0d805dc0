// Inverts simulated GRACE data, and then a longer series under the prior that the first run learnt.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let config = folder.path().join("job.toml");
    std::fs::write(&config, geomass::template("mascon")?)?;

    let job = geomass::Job::new("mascon", &config).set("grid.resolution_deg", 10).set("input.max_degree", 10);
    let first = job.clone().output(folder.path().join("first.nc")).run()?;
    let longer = job.clone().set("simulate.epochs", 25).set("prior.file", "first.nc").run()?;
    for summary in [first, longer] {
        assert!(summary.converged() && summary.output().exists());
        println!("{}", summary.to_json());
    }

    let refusal = job.set("solver.tolerance", -1).run().expect_err("a tolerance is positive");
    assert_eq!(refusal.exit_code(), 2);
    println!("{refusal}");
    Ok(())
}
