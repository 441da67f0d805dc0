//! Daily gravity fields by Kalman filter and smoother (Kurtenbach, Mayer-Gürr and Eicker).

mod calendar;
mod config;
mod equations;
mod job;
mod load;
mod model_series;
mod model_source;
mod output;
mod prior_mean;
mod process;
pub mod report;
mod simulate;
mod smoother;

pub use job::Daily;
