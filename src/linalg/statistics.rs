//! Statistics of a sample.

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
