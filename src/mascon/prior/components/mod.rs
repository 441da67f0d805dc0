//! A prior of independent parts, whose maps and settings are learnt from the data.
//!
//! Each part c has a covariance S_c in space and T_c in time. With Ĉ the observed coefficients by epoch and R
//! their noise, the mascons are X = Σ S_c Lᵀ A T_c, where Σ G_c A T_c + R(A) = Ĉ and G_c = L S_c Lᵀ. The unknowns A
//! are coefficients, so the grid costs almost nothing.
//!
//! Here coefficients are in cm of water, run from degree 0, and are sorted by wave as in `space::RingBasis`.

mod assembly;
mod draws;
mod estimation;
mod estimator;
mod learning;
mod model;
mod noise;
mod observations;
mod output;
mod settings;
mod solver;
mod space;
mod state;
mod tasks;
#[cfg(test)]
mod tests;
mod time;

pub use estimator::ComponentsPrior;
