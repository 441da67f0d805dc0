//! The ratios between rebound as Stokes coefficients, as uplift and as water height.

use crate::earth::constants::{EARTH_DENSITY, REFERENCE_RADIUS_M, WATER_DENSITY};
use crate::earth::love;

/// The uplift in mm that goes with a Stokes coefficient of rebound (Purcell et al. 2011).
pub fn uplift_per_stokes(degree: usize) -> f64 {
    1e3 * REFERENCE_RADIUS_M * (1.1677 * degree as f64 - 0.5233)
}

/// The water height in mm that GRACE takes a Stokes coefficient for.
pub fn water_per_stokes(degree: usize) -> f64 {
    10.0 / love::stokes_per_cm(degree)
}

pub fn water_per_uplift(degree: usize) -> f64 {
    water_per_stokes(degree) / uplift_per_stokes(degree)
}

/// The uplift of the elastic crust under a load of water, which is negative (Farrell 1972).
pub fn elastic_per_water(degree: usize) -> f64 {
    3.0 * WATER_DENSITY / EARTH_DENSITY * love::h(degree) / (2 * degree + 1) as f64
}

/// The ratio for what one cell adds to a field that was converted through harmonics. It is within 7 % of
/// that of every degree from 13 up.
pub fn local_water_per_uplift() -> f64 {
    water_per_uplift(30)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uplift_weighs_as_much_as_mantle_rock() {
        let local = local_water_per_uplift();
        assert!((3.3..3.5).contains(&local));
        assert!((13..2000).all(|degree| (water_per_uplift(degree) / local - 1.0).abs() < 0.07));
    }
}
