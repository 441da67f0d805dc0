//! Sea-level fingerprints: the pattern that each source of melt water leaves in the sea.

pub mod equation;
pub mod glaciers;
pub mod ice_regions;
pub mod other_melt;
pub mod patterns;
