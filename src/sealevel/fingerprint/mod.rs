//! Sea-level fingerprints: the pattern that each source of melt water leaves in the sea.

pub mod equation;
pub mod glaciers;
pub mod patterns;
