//! The constraint of Sabaka et al. (2010): Lᵀ N_k L x_k + λ (P X)_k = Lᵀ b_k, solved for all mascons at once.

mod block_jacobi;
mod constraint;
mod estimator;
mod inversion;
mod lambda;
mod operator;
mod sampling;
mod state;
mod weights;

pub use estimator::SabakaPrior;
