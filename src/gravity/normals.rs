//! One epoch's normal equations for Stokes coefficients: `N (x − apriori) = right_side`.

use std::ops::Range;

use crate::earth::harmonics::{self, CosSin, Harmonic};
use crate::earth::time::Span;
use crate::linalg::packed::PackedSymmetric;

/// All coefficients of the degrees from `min` to `max`, in the order C20, C21, S21, C22, ...
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Degrees {
    pub min: usize,
    pub max: usize,
}

impl Degrees {
    pub fn count(self) -> usize {
        harmonics::count(self.max) - self.offset()
    }

    /// The place of the first coefficient in a field that starts at degree 0.
    pub fn offset(self) -> usize {
        self.min * self.min
    }

    pub fn contains(self, degree: usize) -> bool {
        (self.min..=self.max).contains(&degree)
    }

    pub fn index(self, degree: usize, order: usize, cos_sin: CosSin) -> usize {
        harmonics::index(degree, order, cos_sin) - self.offset()
    }

    /// The inverse of [`Self::index`].
    pub fn harmonic(self, index: usize) -> Harmonic {
        Harmonic::at(index + self.offset())
    }

    /// The places of one degree's coefficients.
    pub fn range_of(self, degree: usize) -> Range<usize> {
        degree * degree - self.offset()..harmonics::count(degree) - self.offset()
    }
}

/// Coefficients refer to the reference GM and radius, and are zero-tide.
#[derive(Clone, Debug)]
pub struct Normals {
    pub span: Span,
    pub degrees: Degrees,
    /// A coefficient that was not observed has a row of zeros.
    pub matrix: PackedSymmetric,
    pub right_side: Vec<f64>,
    pub apriori: Vec<f64>,
}

impl Normals {
    /// Refers the equations to another a-priori field. Their solution does not change.
    pub fn move_to(&mut self, apriori: &[f64]) {
        move_right_side(&self.matrix, &self.apriori, apriori, &mut self.right_side);
        self.apriori.copy_from_slice(apriori);
    }

    /// The unconstrained estimate: full coefficients. Those not observed keep their a-priori value.
    #[cfg(test)]
    pub fn solve(&self) -> crate::error::Result<Vec<f64>> {
        use faer::Par;

        use crate::error::Error;
        use crate::linalg::dense::{self, NotPositive};

        let count = self.degrees.count();
        let mut factor = self.matrix.to_dense();
        for index in (0..count).filter(|&index| self.matrix.get(index, index) == 0.0) {
            factor[(index, index)] = 1.0;
        }
        dense::cholesky(factor.as_mut(), Par::Seq).map_err(|NotPositive { pivot }| {
            let harmonic = self.degrees.harmonic(pivot);
            Error::input(format!("epoch {}: the normal equations do not determine {harmonic}", self.span))
        })?;
        let mut estimate = self.right_side.clone();
        dense::cholesky_solve(factor.as_ref(), dense::columns_mut(&mut estimate, count), Par::Seq);
        dense::add_scaled(&mut estimate, 1.0, &self.apriori);
        Ok(estimate)
    }
}

/// `right_side += matrix · (from − to)`, without a pass over the matrix when the two are equal.
pub(super) fn move_right_side(matrix: &PackedSymmetric, from: &[f64], to: &[f64], right_side: &mut [f64]) {
    assert_eq!(from.len(), to.len());
    if from != to {
        let shift: Vec<f64> = from.iter().zip(to).map(|(from, to)| from - to).collect();
        matrix.add_product(&shift, right_side);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::CosSin::Sin;

    #[test]
    fn places_count_from_the_lowest_degree() {
        let degrees = Degrees { min: 2, max: 60 };
        assert_eq!((degrees.count(), degrees.index(2, 1, Sin), degrees.range_of(3)), (3717, 2, 5..12));
        assert_eq!(degrees.harmonic(3716).to_string(), "S(60,60)");
    }
}
