//! Mascons from GRACE fields or normal equations (Sabaka et al. 2010).
