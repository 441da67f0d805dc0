//! The mean field of the baseline, which joins the prior mean so that it does not count as signal.

use faer::Par;

use crate::daily::smoother::elimination::Information;
use crate::linalg::dense::{
    NotPositive, add_scaled, all_threads, cholesky, cholesky_solve, columns_mut, dot,
};
use crate::linalg::packed::{add_packed_product, unpack};

/// The most times that the prior is widened.
const WIDENINGS: usize = 12;

/// The one field that best fits `stacked`, the sum of many days' equations.
///
/// A few days do not determine it, so it is given the first day's `prior`, with a covariance that is scaled
/// up to the size of the answer. The scale stays near 1 if the a-priori field is good, and is vast without one.
pub fn mean_field(stacked: &Information, prior: &Information) -> Result<Vec<f64>, NotPositive> {
    let (size, prior) = (stacked.vector().len(), prior.matrix());
    let solve = |width: f64| {
        let mut matrix = stacked.matrix().to_vec();
        add_scaled(&mut matrix, width.recip(), prior);
        let (mut factor, mut field) = (unpack(&matrix, size), stacked.vector().to_vec());
        cholesky(factor.as_mut(), all_threads())?;
        cholesky_solve(factor.as_ref(), columns_mut(&mut field, size), Par::Seq);
        Ok(field)
    };
    let (mut width, mut field) = (1.0, solve(1.0)?);
    for _ in 0..WIDENINGS {
        let mut weighted = vec![0.0; size];
        add_packed_product(prior, size, &field, &mut weighted);
        let asked = dot(&weighted, &field) / size as f64;
        // The search also ends when the prior is too weak to make singular equations definite.
        let Some(wider) = (asked > 2.0 * width).then(|| solve(asked).ok()).flatten() else { break };
        (width, field) = (asked, wider);
    }
    Ok(field)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::testing::{positive_definite, relative_error};

    #[test]
    fn the_mean_field_is_not_held_back_when_it_dwarfs_the_prior() {
        let prior = Information::centred(faer::Mat::identity(5, 5).as_ref());
        let found = |field: &[f64]| {
            let mut stacked = Information::centred(positive_definite(5, 1).as_ref());
            let matrix = stacked.matrix().to_vec();
            add_packed_product(&matrix, 5, field, stacked.vector_mut());
            mean_field(&stacked, &prior).unwrap()
        };
        let (vast, small) = ([3e6, -1e6, 2e6, 5e5, 1e6], [0.3, -0.1, 0.2, 0.05, 0.1]);
        assert!(relative_error(&found(&vast), &vast) < 1e-10);
        assert!(relative_error(&found(&small), &small) > 0.2);
    }
}
