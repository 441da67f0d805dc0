//! The cells over which a series is averaged.

/// The cells that a place covers, each with the area covered in m².
pub(super) struct Footprint(pub Vec<(usize, f64)>);

impl Footprint {
    pub fn of_fractions(fractions: impl IntoIterator<Item = f64>, area_m2: impl Fn(usize) -> f64) -> Self {
        let covered = fractions.into_iter().enumerate().filter(|&(_, fraction)| fraction > 0.0);
        Self(covered.map(|(cell, fraction)| (cell, fraction * area_m2(cell))).collect())
    }

    /// The mean over the cells that have a value, and their area.
    pub fn mean(&self, values: &[f64]) -> (f64, f64) {
        let present = self.0.iter().filter(|&&(cell, _)| values[cell].is_finite());
        let (sum, area) =
            present.fold((0.0, 0.0), |(sum, total), &(cell, area)| (sum + area * values[cell], total + area));
        (sum / area, area)
    }

    pub fn area_m2(&self) -> f64 {
        self.0.iter().map(|part| part.1).sum()
    }
}
