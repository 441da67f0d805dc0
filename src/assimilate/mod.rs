//! GRACE and soil moisture assimilated into a water-balance model (Tian et al. 2017).
