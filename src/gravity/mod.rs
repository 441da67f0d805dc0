//! Gravity fields, normal equations, corrections and the orbit simulator.
