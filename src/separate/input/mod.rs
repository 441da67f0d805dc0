//! From files to a [`Dataset`] on one grid, and from that to the problem.

mod assemble;
mod domain;
mod epochs;
mod load;
mod rebound_model;
mod regrid;
mod sites;
mod storage;
mod storage_errors;
mod stores;
mod survey;
mod wells;

pub use assemble::assemble;
pub use domain::Domain;
pub use load::{Dataset, load};
pub use rebound_model::ReboundModel;
pub use storage::Storage;
pub use stores::USUAL_STORES;
pub use survey::GnssRates;
