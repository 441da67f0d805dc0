//! From files to a [`Dataset`] on one grid, and from that to the problem.

mod assemble;
mod domain;
mod elastic;
mod epochs;
mod lakes;
mod load;
mod mascons;
mod rebound_model;
mod regrid;
mod resolution;
mod sites;
mod smoothing;
mod storage;
mod storage_errors;
mod stores;
mod survey;
mod wells;

pub use assemble::assemble;
pub use domain::Domain;
pub use load::{Dataset, GnssRates, load};
pub use rebound_model::ReboundModel;
pub use storage::Storage;
pub use stores::USUAL_STORES;
