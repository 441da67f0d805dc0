//! The variables in which a mascon result holds its errors.

use crate::error::Result;
use crate::formats::result_reader::ResultReader;

/// The attribute that says, a sentence a line, how the budget was found. A result without it has no budget.
pub const BUDGET_NOTES: &str = "error_budget";
/// The attribute that lists the variables of the budget, so that a copy which has lost one can be told.
pub const BUDGET_VARIABLES: &str = "error_budget_variables";
/// The attribute with the time at which the errors of rebound are zero.
pub const REBOUND_ORIGIN: &str = "rebound_origin";
/// The attribute with the share of the rebound correction that counts as error.
pub const REBOUND_SHARE: &str = "rebound_share";

/// The name of a variable along `mascon`, and that of the land's part of it along `shore`.
pub type Pair = [&'static str; 2];

pub const DRAWS: Pair = ["mascon_lwe_error", "shore_land_lwe_error"];
pub const PACKED_DRAWS: Pair = ["packed_error", "packed_shore_land_error"];
pub const LOW_DEGREE_TERMS: Pair = ["packed_low_degree_error", "packed_shore_land_low_degree_error"];
pub const REBOUND_MODELS: Pair = ["rebound_change_rate", "shore_land_rebound_change_rate"];
pub const REBOUND_CORRECTION: Pair = ["rebound_correction_rate", "shore_land_rebound_correction_rate"];

/// The variable that holds the size of a packed one's unit, in cm, for each term and cell.
pub fn steps_of(packed: &str) -> String {
    format!("{packed}_step")
}

/// Series of error fields, along a dimension of terms, time and the cells.
pub struct ErrorSeries {
    names: Pair,
    pub count: usize,
    /// For each of the names, by term and then by cell. Empty unless the values are packed.
    steps: [Vec<f64>; 2],
}

impl ErrorSeries {
    /// `lengths` are the numbers of mascons and of shore cells. There are no terms if the file lacks the variable.
    pub(super) fn open(file: &ResultReader, names: Pair, epochs: usize, lengths: [usize; 2]) -> Result<Self> {
        let count = if file.has(names[0]) { file.shape(names[0])?.first().copied().unwrap_or(0) } else { 0 };
        let mut steps = [Vec::new(), Vec::new()];
        for part in (0..2).filter(|&part| count > 0 && lengths[part] > 0) {
            file.check_shape(names[part], &[count, epochs, lengths[part]])?;
            if names != DRAWS {
                steps[part] = file.shaped(&steps_of(names[part]), &[count, lengths[part]])?;
            }
        }
        Ok(Self { names, count, steps })
    }

    /// One term in one epoch, in cm: part 0 is on the mascons, and part 1 on the shore's land.
    pub(super) fn read(
        &self,
        file: &ResultReader,
        part: usize,
        term: usize,
        epoch: usize,
    ) -> Result<Vec<f64>> {
        let mut values = file.slice(self.names[part], &[term, epoch])?;
        let steps = self.steps[part].get(term * values.len()..).unwrap_or_default();
        values.iter_mut().zip(steps).for_each(|(value, step)| *value *= step);
        whole(file, self.names[part], &[term, epoch], values)
    }
}

/// Refuses `values`, which were read from `variable` at the indices `leading`, if any is missing.
pub(super) fn whole(
    file: &ResultReader,
    variable: &str,
    leading: &[usize],
    values: Vec<f64>,
) -> Result<Vec<f64>> {
    if values.iter().any(|value| !value.is_finite()) {
        return Err(file.error(format!("{variable} has missing values at index {leading:?}")));
    }
    Ok(values)
}
