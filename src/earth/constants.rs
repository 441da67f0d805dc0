//! Physical constants, in SI units unless the name says otherwise.

/// The radius that all Stokes coefficients refer to after reading.
pub const REFERENCE_RADIUS_M: f64 = 6_378_136.3;
/// The GM, in m³/s², that all Stokes coefficients refer to after reading.
pub const REFERENCE_GM: f64 = 3.986_004_415e14;
/// The sphere on which distances and areas are measured.
pub const MEAN_RADIUS_KM: f64 = 6371.0;
pub const MEAN_RADIUS_M: f64 = 1000.0 * MEAN_RADIUS_KM;
/// Mean density of the Earth, kg/m³.
pub const EARTH_DENSITY: f64 = 5517.0;
/// Density of fresh water, kg/m³.
pub const WATER_DENSITY: f64 = 1000.0;
/// The conventional area of the ocean, which makes 361.8 Gt one millimetre of sea level.
pub const OCEAN_AREA_M2: f64 = 3.618e14;
pub const KG_PER_GT: f64 = 1e12;
pub const GT_PER_MM_OF_SEA_LEVEL: f64 = 1e-3 * OCEAN_AREA_M2 * WATER_DENSITY / KG_PER_GT;
pub const DAYS_PER_YEAR: f64 = 365.25;
pub const SECONDS_PER_DAY: f64 = 86_400.0;
