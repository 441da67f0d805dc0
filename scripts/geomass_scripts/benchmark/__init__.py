"""One module a job, each with `PARTS`: the functions that time it against its baselines."""
