//! Series, their summaries and their scores as CSV and JSON.

mod amounts;
mod csv;
mod json;

pub use self::csv::{derived_csv, map_means_csv, scores_csv, series_csv};
pub use json::{json_lines, map_means_json, score_object};
