//! What a run leaves in its folder: a file of normal equations for each day, and `track.nc`.

pub mod folder;
pub mod write;
