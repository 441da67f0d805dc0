//! Statistics of a sample.

use std::borrow::Borrow;

/// NaN if there are no values.
pub fn mean(values: impl IntoIterator<Item = impl Borrow<f64>>) -> f64 {
    let mut count = 0_usize;
    let sum: f64 = values.into_iter().inspect(|_| count += 1).map(|value| *value.borrow()).sum();
    sum / count as f64
}

/// The root of the mean square; NaN if there are no values.
pub fn rms(values: impl IntoIterator<Item = impl Borrow<f64>>) -> f64 {
    mean(values.into_iter().map(|value| value.borrow() * value.borrow())).sqrt()
}

/// The middle value, or the mean of the two in the middle; `None` if there are no values.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_unstable_by(f64::total_cmp);
    let count = values.len();
    (count > 0).then(|| 0.5 * (values[(count - 1) / 2] + values[count / 2]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_of_odd_even_and_empty_samples() {
        assert_eq!(
            [&[9.0, 1.0, 2.0][..], &[9.0, 1.0, 2.0, 4.0], &[]].map(|values| median(values.to_vec())),
            [Some(2.0), Some(3.0), None]
        );
    }
}
