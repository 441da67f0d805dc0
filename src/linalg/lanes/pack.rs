//! Eight `f64` in memory.

use bytemuck::{Pod, Zeroable};

pub const WIDTH: usize = 8;

/// The values of all lanes as they are stored, in one cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Pack(pub [f64; WIDTH]);

impl Pack {
    pub const ZERO: Self = Self([0.0; WIDTH]);

    pub const fn splat(value: f64) -> Self {
        Self([value; WIDTH])
    }
}
