// Inverts simulated GRACE data with two strengths of the constraint.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let config = folder.path().join("job.toml");
    std::fs::write(&config, geomass::template("mascon")?)?;

    let job = geomass::Job::new("mascon", &config).set("grid.resolution_deg", 10).set("input.max_degree", 10);
    for lambda in [0.1, 1.0] {
        let output = folder.path().join(format!("lambda-{lambda}.nc"));
        let summary = job.clone().set("constraint.lambda", lambda).output(output).run()?;
        assert!(summary.converged() && summary.output().exists());
        println!("{}", summary.to_json());
    }

    let refusal = job.set("solver.tolerance", -1).run().expect_err("a tolerance is positive");
    assert_eq!(refusal.exit_code(), 2);
    println!("{refusal}");
    Ok(())
}
