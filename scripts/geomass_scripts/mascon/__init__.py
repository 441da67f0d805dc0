"""What the validation and the benchmark of `mascon` share."""
