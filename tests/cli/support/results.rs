//! Reads results with the netCDF library alone, as a user's script would.

use std::path::Path;

use netcdf::AttributeValue;

pub struct ResultFile(pub netcdf::File);

impl ResultFile {
    #[track_caller]
    pub fn open(path: &Path) -> Self {
        // netCDF provokes errors in HDF5 on purpose, which each thread would print.
        hdf5::silence_errors(true);
        Self(netcdf::open(path).unwrap_or_else(|cause| panic!("{}: {cause}", path.display())))
    }

    /// Last dimension fastest. A variable in a group is `posterior/uplift_rate`.
    #[track_caller]
    pub fn values(&self, name: &str) -> Vec<f64> {
        self.variable(name).get_values(..).unwrap()
    }

    #[track_caller]
    pub fn shape(&self, name: &str) -> Vec<usize> {
        self.variable(name).dimensions().iter().map(|dimension| dimension.len()).collect()
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.variable(name).is_some()
    }

    /// A global attribute.
    #[track_caller]
    pub fn text(&self, name: &str) -> String {
        self.attribute(name).try_into().unwrap()
    }

    /// A global attribute.
    #[track_caller]
    pub fn number(&self, name: &str) -> f64 {
        self.attribute(name).try_into().unwrap()
    }

    #[track_caller]
    fn attribute(&self, name: &str) -> AttributeValue {
        self.0.attribute(name).unwrap_or_else(|| panic!("no attribute {name}")).value().unwrap()
    }

    #[track_caller]
    fn variable(&self, name: &str) -> netcdf::Variable<'_> {
        self.0.variable(name).unwrap_or_else(|| panic!("no variable {name}"))
    }
}

/// Requires the largest difference to be within `tolerance` of the largest expected value. NaN matches
/// only NaN, and the expected values must not all be zero or NaN.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len(), "the lengths");
    let scale = expected.iter().map(|value| value.abs()).fold(0.0, f64::max);
    assert!(scale > 0.0, "there is nothing to compare");
    for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
        let error = (found - expected).abs() / scale;
        let matches = error <= tolerance || (found.is_nan() && expected.is_nan());
        assert!(matches, "value {index} is {found}, not {expected}: off by {error:.1e} of the largest");
    }
}
