//! What every prior's solver uses: the ranks' shares of the epochs, the iteration, and a meter of its work.

mod convergence;
mod iteration;
mod meter;
mod routes;
mod share;
mod shared_product;

pub use convergence::Convergence;
pub use iteration::{Finished, Method, Solve, Solver, history_from_numbers, history_to_numbers};
pub use meter::Meter;
pub use routes::Routes;
pub use share::{EpochShare, FIELDS_PER_BATCH, batches, epochs_per_pass};
pub use shared_product::{Portion, shared_product};
