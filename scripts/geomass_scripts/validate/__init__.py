"""One module a job, each with `PARTS`: the functions that check its accuracy."""
