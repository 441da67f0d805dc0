//! Time spans, grids, regions, harmonics and Love numbers.
