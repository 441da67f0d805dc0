//! End-to-end tests: each runs the built program as a user would. They share one binary to link once.

mod support;

// mascon

mod daily;

mod assimilate;

mod separate;

mod fingerprint;
mod sealevel;

mod track;

mod formats;

mod maps;
mod normals;

mod report;
mod series;
mod shore;

mod shared;
