//! Full normal equations from files, with the corrections that Level-2 fields get.

use std::ops::Range;

use faer::Par;

use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::normals::NormalsSet;
use crate::gravity::corrections::{Applied, Baseline, Corrections};
use crate::gravity::field::Field;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{add_scaled, cholesky_solve, columns, columns_mut};
use crate::linalg::packed::{add_packed_product, triangle};
use crate::mascon::cells::Stokes;
use crate::mascon::data::{Data, Dense, Information, reversed_root};
use crate::mascon::solver::EpochShare;
use crate::run::ScratchBudget;

/// The sigma of a table's value where the table gives none.
const TABLE_SIGMA: f64 = 5e-11;

pub struct NormalsInput {
    pub set: NormalsSet,
    pub spans: Vec<Span>,
    /// Those of the files, and degree 1 if a table gives it.
    pub degrees: Degrees,
    pub applied: Applied,
    /// What the corrections make of the reference field in each epoch, as a change from it. A coefficient
    /// with a sigma is a table's, and takes the place of the files' own.
    changes: Vec<Field>,
}

impl NormalsInput {
    pub fn new(set: NormalsSet, corrections: &Corrections, baseline: Baseline) -> Result<Self> {
        let spans = set.spans();
        let degrees =
            Degrees { min: if corrections.degree1.is_some() { 1 } else { set.degrees.min }, ..set.degrees };
        let mut reference = Field::zeros(set.degrees.min, degrees.max, None);
        reference.coefficients[set.degrees.offset()..].copy_from_slice(&set.reference);
        reference.processing = set.processing().into();
        let dated = |&span: &Span| Field {
            span: Some(span),
            sigmas: vec![f64::NAN; reference.sigmas.len()],
            ..reference.clone()
        };
        let mut changes: Vec<Field> = spans.iter().map(dated).collect();
        let applied = corrections.apply(&mut changes, baseline)?;
        if baseline == Baseline::None {
            changes.iter_mut().for_each(|field| field.add_scaled(-1.0, &reference));
        }
        Ok(Self { set, spans, degrees, applied, changes })
    }

    /// Reads the `own` epochs, calling `advance` after each. Its error ends the reading.
    pub fn read(
        &self,
        own: Range<usize>,
        budget: &ScratchBudget,
        advance: &(dyn Fn() -> Result<()> + Sync),
    ) -> Result<Data> {
        let size = self.degrees.count();
        let added = size - self.set.degrees.count();
        let name = |epoch: usize| {
            format!("{}, epoch {}", self.set.epochs[epoch].file.path.display(), self.spans[epoch])
        };
        let (dense, right_sides) =
            Dense::build(size, own.clone().map(name).collect(), budget, |epoch, matrix| {
                let normals = self.set.read(own.start + epoch)?;
                matrix[..triangle(added)].fill(0.0);
                for row in added..size {
                    let (unseen, seen) = matrix[triangle(row)..triangle(row + 1)].split_at_mut(added);
                    unseen.fill(0.0);
                    seen.copy_from_slice(normals.matrix.row(row - added));
                }
                let mut right_side = [vec![0.0; added], normals.right_side].concat();
                let changes = &self.changes[own.start + epoch];
                let (values, sigmas) = (
                    &changes.coefficients[self.degrees.offset()..],
                    &changes.sigmas[self.degrees.offset()..],
                );
                add_packed_product(matrix, size, values, &mut right_side);
                for index in (0..size).filter(|&index| !sigmas[index].is_nan()) {
                    let sigma = if sigmas[index] > 0.0 { sigmas[index] } else { TABLE_SIGMA };
                    replace(matrix, &mut right_side, index, values[index], sigma);
                }
                advance().map(|()| right_side)
            })?;
        Ok(Data { information: Information::Dense(dense), right_sides })
    }
}

/// Eliminates one unknown, and then observes it directly.
fn replace(matrix: &mut [f64], right_side: &mut [f64], index: usize, value: f64, sigma: f64) {
    let at = |other: usize| triangle(other.max(index)) + other.min(index);
    let column: Vec<f64> = (0..right_side.len()).map(|row| matrix[at(row)]).collect();
    if column[index] > 0.0 {
        add_scaled(right_side, -right_side[index] / column[index], &column);
        for row in 0..column.len() {
            add_scaled(
                &mut matrix[triangle(row)..triangle(row + 1)],
                -column[row] / column[index],
                &column[..=row],
            );
        }
    }
    (0..column.len()).for_each(|row| matrix[at(row)] = 0.0);
    matrix[at(index)] = sigma.powi(-2);
    right_side[index] = value / (sigma * sigma);
}

/// Collective: takes from the data the one field that fits the epochs of the baseline best.
pub fn remove_static_field(data: &mut Data, share: &EpochShare, baseline: &Range<usize>) -> Result<()> {
    let Information::Dense(dense) = &data.information else { return Ok(()) };
    let size = dense.size;
    let (mut matrix, mut mean) = (vec![0.0; triangle(size)], vec![0.0; size]);
    let mut members = data
        .right_sides
        .epochs()
        .enumerate()
        .filter(|(epoch, _)| baseline.contains(&(share.own.start + epoch)));
    share.cluster.agree(members.try_for_each(|(epoch, right_side)| {
        add_scaled(&mut mean, 1.0, right_side);
        dense.read(epoch, |own| own.add_to(1.0, 0, &mut matrix))
    }))?;
    share.cluster.sum(&mut matrix);
    share.cluster.sum(&mut mean);
    let roots: Vec<f64> = (0..size).map(|row| matrix[triangle(row) + row].max(0.0).sqrt()).collect();
    let factor = reversed_root(&matrix, &roots)
        .ok_or_else(|| Error::input("the normal equations of the baseline are not positive semi-definite"))?;
    let rescale = |values: &mut [f64]| {
        values
            .iter_mut()
            .zip(&roots)
            .for_each(|(value, &root)| *value = if root > 0.0 { *value / root } else { 0.0 });
    };
    rescale(&mut mean);
    mean.reverse();
    cholesky_solve(columns(&factor, size), columns_mut(&mut mean, size), Par::Seq);
    mean.reverse();
    rescale(&mut mean);
    let everywhere = Stokes::new(mean.repeat(share.own.len()), 1, size);
    data.right_sides = share.cluster.agree(data.information.without(&data.right_sides, &everywhere))?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::testing::positive_definite;
    use crate::linalg::dense::{cholesky, cholesky_inverse};
    use crate::linalg::packed::PackedSymmetric;

    #[test]
    fn replacing_a_coefficient_keeps_the_estimates_and_covariance_of_the_others() {
        let inverse = |matrix: &PackedSymmetric| {
            let mut factor = matrix.to_dense();
            cholesky(factor.as_mut(), Par::Seq).unwrap();
            PackedSymmetric::from_lower(cholesky_inverse(factor.as_ref(), Par::Seq).as_ref())
        };
        let mut matrix = PackedSymmetric::from_lower(positive_definite(5, 1).as_ref());
        let before = inverse(&matrix);
        let (mut right_side, mut estimate) = (vec![0.0; 5], vec![0.0; 5]);
        matrix.add_product(&[1.0, 2.0, 3.0, 4.0, 5.0], &mut right_side);
        replace(matrix.values_mut(), &mut right_side, 2, -7.0, 0.5);
        let after = inverse(&matrix);
        after.add_product(&right_side, &mut estimate);
        for (found, expected) in estimate.iter().zip([1.0, 2.0, -7.0, 4.0, 5.0]) {
            assert!((found - expected).abs() < 1e-12);
        }
        assert!((after.get(4, 1) - before.get(4, 1)).abs() < 1e-14 && (after.get(2, 2) - 0.25).abs() < 1e-14);
    }
}
