//! Opens and checks the files of a run: daily normal equations, and a process model or a series to learn one from.

mod calendar;
mod learnt_prior;
pub mod model_series;
pub mod normals;
pub mod process_model;
