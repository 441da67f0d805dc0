//! Our two promises: what worked with a release still works, and what a release wrote still opens and resumes.
//!
//! `scripts/record-release` makes a folder in `tests/fixtures/releases` with the released program. Add one at each
//! release, and never make one again.

mod coasts;
mod files;
mod interface;
mod release;
mod results;
