"""What the validation and the benchmark of `geomass daily` share."""
