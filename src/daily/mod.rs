//! Daily gravity fields by Kalman filter and smoother (Kurtenbach et al.).
