//! What all jobs share: config, inputs, checkpoints, the result's metadata and Slurm scripts.
