//! Results are in cm of water, and the page's maps in mm.

pub const MM_PER_CM: f64 = 10.0;

pub fn in_mm(cm: &[f64]) -> Vec<f64> {
    cm.iter().map(|value| MM_PER_CM * value).collect()
}
