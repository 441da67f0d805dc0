//! Normal equations as a file holds them, and their reduction to a range of degrees.

use std::fmt::{self, Display};

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut, Par};
use serde::{Deserialize, Serialize};

use super::normals::{Degrees, Normals, move_right_side};
use crate::earth::harmonics::Harmonic;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::linalg::dense::{self, NotPositive};
use crate::linalg::packed::PackedSymmetric;

/// With a unit diagonal, a negative eigenvalue smaller than this counts as rounding. Text files carry 15
/// digits, and the producer's own eliminations have cancelled some of them.
const ROUNDING: f64 = 1e-8;
/// Added in turn to the unit diagonal of the eliminated parameters, which one day of data may leave
/// undetermined, until their factorisation succeeds.
const RIDGES: [f64; 4] = [0.0, 1e-13, 1e-11, ROUNDING];
/// A squared pivot below this is rounding, and dividing by it would amplify more of the same.
const SMALLEST_PIVOT: f64 = 1e-13;

#[derive(Clone, Debug, PartialEq)]
pub enum Parameter {
    Coefficient(Harmonic),
    /// Anything else, by the name that the file gives it.
    Other(String),
}

impl Display for Parameter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Coefficient(harmonic) => harmonic.fmt(formatter),
            Self::Other(name) => name.fmt(formatter),
        }
    }
}

/// What becomes of the coefficients outside the degrees that are wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cut {
    /// They stay unknown, so the other coefficients keep their estimates and covariance.
    #[default]
    Eliminate,
    /// They are held at their a-priori values.
    Drop,
}

/// `matrix · (x − apriori) = right_side` for any parameters in any order. No coefficient comes twice.
#[derive(Clone, Debug)]
pub struct System {
    pub parameters: Vec<Parameter>,
    pub matrix: PackedSymmetric,
    pub right_side: Vec<f64>,
    pub apriori: Vec<f64>,
    /// The matrix is already known to be finite and positive semi-definite.
    pub checked: bool,
}

impl System {
    /// Refers the equations to other a-priori values. Their solution does not change.
    pub fn move_to(&mut self, apriori: Vec<f64>) {
        move_right_side(&self.matrix, &self.apriori, &apriori, &mut self.right_side);
        self.apriori = apriori;
    }

    /// Changes the unknowns to `factors · x`.
    pub fn rescale(&mut self, factors: &[f64]) {
        if factors.iter().all(|&factor| factor == 1.0) {
            return;
        }
        let inverses: Vec<f64> = factors.iter().map(|factor| factor.recip()).collect();
        for (row, &inverse) in inverses.iter().enumerate() {
            self.matrix
                .row_mut(row)
                .iter_mut()
                .zip(&inverses)
                .for_each(|(value, other)| *value *= inverse * other);
            self.right_side[row] *= inverse;
            self.apriori[row] *= factors[row];
        }
    }

    /// The equations of the coefficients in `degrees`, with zeros for those that the system lacks.
    /// Parameters that are not coefficients are always eliminated. Errors name the parameter at fault.
    pub fn reduce(self, span: Span, degrees: Degrees, cut: Cut) -> Result<Normals> {
        let (mut eliminated, mut kept) = (Vec::new(), Vec::new());
        // Backwards, because a packed row is then a contiguous column of the lower triangle.
        for (index, parameter) in self.parameters.iter().enumerate().rev() {
            match parameter {
                Parameter::Coefficient(Harmonic { degree, order, cos_sin }) if degrees.contains(*degree) => {
                    kept.push((index, degrees.index(*degree, *order, *cos_sin)));
                }
                Parameter::Coefficient(_) if cut == Cut::Drop => {}
                _ => eliminated.push(index),
            }
        }
        let count = degrees.count();
        let (mut right_side, mut apriori) = (vec![0.0; count], vec![0.0; count]);
        for &(index, place) in &kept {
            (right_side[place], apriori[place]) = (self.right_side[index], self.apriori[index]);
        }
        let order: Vec<usize> = eliminated.iter().copied().chain(kept.iter().map(|pair| pair.0)).collect();
        let matrix = if eliminated.is_empty() {
            if !self.checked {
                let sizes = self.sizes(&order)?;
                self.check_definite(self.scaled(&order, &sizes)?.as_mut(), &order)?;
            }
            self.rearranged(&kept, count)
        } else {
            self.eliminate(&order, &kept, &mut right_side)?
        };
        Ok(Normals { span, degrees, matrix, right_side, apriori })
    }

    /// The rows and columns in `kept`, each moved to its place.
    fn rearranged(self, kept: &[(usize, usize)], count: usize) -> PackedSymmetric {
        let unmoved = kept.iter().all(|(index, place)| index == place);
        if unmoved && kept.len() == count && self.matrix.size() == count {
            return self.matrix;
        }
        let mut matrix = PackedSymmetric::zeros(count);
        for (position, &(row, row_place)) in kept.iter().enumerate() {
            let values = self.matrix.row(row);
            for &(column, column_place) in &kept[position..] {
                matrix.set(row_place, column_place, values[column]);
            }
        }
        matrix
    }

    /// The Schur complement that leaves `kept`, which are the last of `order`.
    fn eliminate(
        &self,
        order: &[usize],
        kept: &[(usize, usize)],
        right_side: &mut [f64],
    ) -> Result<PackedSymmetric> {
        let split = order.len() - kept.len();
        let sizes = self.sizes(order)?;
        let mut work = self.factor_leading(order, &sizes, split)?;
        let (factor, _, mut coupling, mut rest) = work.as_mut().split_at_mut(split, split);
        solve_lower_triangular_in_place(factor.rb(), coupling.rb_mut().transpose_mut(), Par::Seq);
        dense::add_product_lower(rest.rb_mut(), -1.0, coupling.rb(), coupling.rb().transpose(), Par::Seq);

        let mut leading = Mat::from_fn(split, 1, |row, _| self.right_side[order[row]] * inverse(sizes[row]));
        solve_lower_triangular_in_place(factor.rb(), leading.as_mut(), Par::Seq);
        let explained = coupling.rb() * leading;

        let sizes = &sizes[split..];
        let mut matrix = PackedSymmetric::zeros(right_side.len());
        for (column, &(_, place)) in kept.iter().enumerate() {
            right_side[place] -= sizes[column] * explained[(column, 0)];
            for row in column..kept.len() {
                matrix.set(place, kept[row].1, rest[(row, column)] * sizes[row] * sizes[column]);
            }
        }
        if !self.checked {
            self.check_definite(rest, &order[split..])?;
        }
        Ok(matrix)
    }

    /// The scaled matrix, with its first `split` rows and columns replaced by their Cholesky factor.
    fn factor_leading(&self, order: &[usize], sizes: &[f64], split: usize) -> Result<Mat<f64>> {
        let mut culprit = 0;
        for ridge in RIDGES {
            let mut work = self.scaled(order, sizes)?;
            let mut leading = work.as_mut().submatrix_mut(0, 0, split, split);
            (0..split).for_each(|index| leading[(index, index)] += ridge);
            let failure = match dense::cholesky(leading.rb_mut(), Par::Seq) {
                Ok(()) => (0..split).find(|&index| leading[(index, index)].powi(2) < SMALLEST_PIVOT),
                Err(NotPositive { pivot }) => Some(pivot),
            };
            match failure {
                None => return Ok(work),
                Some(pivot) => culprit = pivot,
            }
        }
        Err(self.indefinite(order[culprit], "its factorisation fails there"))
    }

    fn check_definite(&self, mut scaled: MatMut<f64>, order: &[usize]) -> Result<()> {
        (0..order.len()).for_each(|index| scaled[(index, index)] += ROUNDING);
        dense::cholesky(scaled, Par::Seq)
            .map_err(|NotPositive { pivot }| self.indefinite(order[pivot], "its factorisation fails there"))
    }

    /// The square roots of the diagonal entries in `order`. It also checks those parameters for bad values.
    fn sizes(&self, order: &[usize]) -> Result<Vec<f64>> {
        let size = |&index: &usize| {
            let (diagonal, parameter) = (self.matrix.get(index, index), &self.parameters[index]);
            let values = [
                ("diagonal entry", diagonal),
                ("right-hand side", self.right_side[index]),
                ("a-priori value", self.apriori[index]),
            ];
            if let Some((what, value)) = values.iter().find(|(_, value)| !value.is_finite()) {
                return Err(Error::input(format!("the {what} of {parameter} is {value}")));
            }
            if diagonal < 0.0 {
                return Err(self.indefinite(index, format!("its diagonal entry is {diagonal:e}")));
            }
            if diagonal == 0.0 && self.right_side[index] != 0.0 {
                let message = format!(
                    "{parameter} has a right-hand side but no diagonal entry; is the matrix cut off?"
                );
                return Err(Error::input(message));
            }
            Ok(diagonal.sqrt())
        };
        order.iter().map(size).collect()
    }

    /// The lower triangle of the rows and columns in `order`, scaled to a unit diagonal.
    fn scaled(&self, order: &[usize], sizes: &[f64]) -> Result<Mat<f64>> {
        let inverses: Vec<f64> = sizes.iter().map(|&size| inverse(size)).collect();
        let mut scaled = Mat::zeros(order.len(), order.len());
        for (column, &first) in order.iter().enumerate() {
            let values = scaled.col_as_slice_mut(column);
            values[column] = 1.0;
            let limit = sizes[column] * (1.0 + ROUNDING);
            for row in column + 1..order.len() {
                let value = self.matrix.get(first, order[row]);
                if value.is_nan() || value.abs() > limit * sizes[row] {
                    return Err(self.bad_entry(first, order[row]));
                }
                values[row] = value * inverses[row] * inverses[column];
            }
        }
        Ok(scaled)
    }

    #[cold]
    fn bad_entry(&self, row: usize, column: usize) -> Error {
        let (value, other) = (self.matrix.get(row, column), &self.parameters[column]);
        if value.is_finite() {
            self.indefinite(
                row,
                format!("its entry with {other}, {value:e}, exceeds what their diagonals allow"),
            )
        } else {
            Error::input(format!("the matrix entry of {} and {other} is {value}", self.parameters[row]))
        }
    }

    fn indefinite(&self, index: usize, reason: impl Display) -> Error {
        Error::input(format!(
            "the matrix is not positive semi-definite at {}: {reason}",
            self.parameters[index]
        ))
    }
}

/// A parameter without information has a zero row, which any scale leaves as it is.
fn inverse(size: f64) -> f64 {
    if size > 0.0 { size.recip() } else { 0.0 }
}

/// The inverse of a covariance matrix. Parameters of zero variance are taken as absent from it, and get no weight.
pub fn information_from_covariance(
    covariance: &PackedSymmetric,
    parameters: &[Parameter],
) -> Result<PackedSymmetric> {
    let present: Vec<usize> =
        (0..covariance.size()).filter(|&index| covariance.get(index, index) != 0.0).collect();
    let count = present.len();
    let mut factor = Mat::from_fn(count, count, |row, column| covariance.get(present[row], present[column]));
    dense::cholesky(factor.as_mut(), Par::Seq).map_err(|NotPositive { pivot }| {
        Error::input(format!("the covariance is not positive definite at {}", parameters[present[pivot]]))
    })?;
    let inverse = dense::cholesky_inverse(factor.as_ref(), Par::Seq);
    let mut information = PackedSymmetric::zeros(covariance.size());
    for (row, &place) in present.iter().enumerate() {
        for column in 0..=row {
            information.set(place, present[column], inverse[(column, row)]);
        }
    }
    Ok(information)
}

#[cfg(test)]
mod tests {
    use faer::Side;
    use faer::linalg::solvers::{DenseSolveCore, Solve};
    use rand::seq::SliceRandom;

    use super::*;
    use crate::linalg::dense::testing::{positive_definite, relative_error};
    use crate::linalg::random;

    const SPAN: Span = Span { start: 0.0, end: 30.0 };
    const WANTED: Degrees = Degrees { min: 2, max: 3 };

    /// Degrees 1 to 5 and two other parameters, shuffled, with entries of GRACE's size.
    fn system(seed: u64) -> System {
        let mut stream = random::stream(seed, "test system", 0, 0);
        let mut parameters: Vec<_> =
            (1..36).map(|index| Parameter::Coefficient(Harmonic::at(index))).collect();
        parameters.extend(["bias", "drift"].map(|name| Parameter::Other(name.into())));
        parameters.shuffle(&mut stream);
        let count = parameters.len();
        let mut system = System {
            parameters,
            matrix: PackedSymmetric::from_lower(positive_definite(count, seed).as_ref()),
            right_side: random::normals(&mut stream, count),
            apriori: random::normals(&mut stream, count),
            checked: false,
        };
        system.rescale(&(0..count).map(|index| 1e-12 * (1.0 + index as f64)).collect::<Vec<_>>());
        system
    }

    fn places(system: &System, degrees: Degrees) -> Vec<usize> {
        let place = |index| Parameter::Coefficient(degrees.harmonic(index));
        (0..degrees.count())
            .filter_map(|index| system.parameters.iter().position(|p| *p == place(index)))
            .collect()
    }

    #[test]
    fn elimination_keeps_the_estimates_and_their_covariance() {
        for seed in 0..8 {
            let system = system(seed);
            let (places, factor) =
                (places(&system, WANTED), system.matrix.to_dense().llt(Side::Lower).unwrap());
            let steps = factor.solve(dense::columns(&system.right_side, 37));
            let expected: Vec<f64> = places.iter().map(|&at| system.apriori[at] + steps[(at, 0)]).collect();
            let normals = system.reduce(SPAN, WANTED, Cut::Eliminate).unwrap();
            assert!(relative_error(&normals.solve().unwrap(), &expected) < 1e-12);
            let inverse = factor.inverse();
            let covariance = Mat::from_fn(12, 12, |row, column| inverse[(places[row], places[column])]);
            assert!(
                (normals.matrix.to_dense() * covariance - Mat::<f64>::identity(12, 12)).norm_max() < 1e-11
            );
        }
    }

    #[test]
    fn dropping_takes_a_corner_and_missing_degrees_are_zero() {
        let whole = system(1).reduce(SPAN, Degrees { min: 1, max: 6 }, Cut::Drop).unwrap();
        assert!(whole.matrix.row(40).iter().all(|&value| value == 0.0) && whole.right_side[40] == 0.0);
        let part = system(1).reduce(SPAN, WANTED, Cut::Drop).unwrap();
        let corner = whole.matrix.to_dense().submatrix(3, 3, 12, 12).to_owned();
        assert!((part.matrix.to_dense() - &corner).norm_max() < 1e-13 * corner.norm_max());
        assert!(relative_error(&part.right_side, &whole.right_side[3..15]) < 1e-13);
    }

    #[test]
    fn undetermined_parameters_can_be_eliminated() {
        // 30 observations of 37 unknowns: the 12 that are kept have 5 degrees of freedom.
        let design = random::normals(&mut random::stream(3, "design", 0, 0), 37 * 30);
        let mut design = dense::columns(&design, 37).to_owned();
        let mut system = system(3);
        let others: Vec<usize> = (0..37).filter(|index| !places(&system, WANTED).contains(index)).collect();
        (0..30).for_each(|column| design[(others[0], column)] = 2.0 * design[(others[1], column)]);
        system.matrix = PackedSymmetric::from_lower((&design * design.transpose()).as_ref());
        let truth = random::normals(&mut random::stream(3, "truth", 0, 0), 37);
        system.right_side.fill(0.0);
        system.matrix.add_product(&truth, &mut system.right_side);
        let kept: Vec<f64> = places(&system, WANTED).iter().map(|&at| truth[at]).collect();
        let normals = system.reduce(SPAN, WANTED, Cut::Eliminate).unwrap();
        let mut expected = vec![0.0; 12];
        normals.matrix.add_product(&kept, &mut expected);
        assert!(relative_error(&normals.right_side, &expected) < 1e-8);
    }

    #[test]
    fn faults_name_their_parameter() {
        let at = places(&system(4), WANTED);
        let message = |spoil: &dyn Fn(&mut System)| {
            let mut system = system(4);
            spoil(&mut system);
            system.reduce(SPAN, WANTED, Cut::Eliminate).unwrap_err().message
        };
        assert!(message(&|s| s.matrix.set(at[2], at[2], -1.0)).contains("semi-definite at S(2,1)"));
        assert!(message(&|s| s.right_side[at[0]] = f64::NAN).contains("right-hand side of C(2,0) is NaN"));
        let text = message(&|s| s.matrix.set(at[0], at[5], f64::NAN));
        assert!(text.contains("C(2,0)") && text.contains("C(3,0)") && text.contains("NaN"), "{text}");
        // Each pair of these three is possible, but not all together.
        let text = message(&|s| {
            for (first, second) in [(0, 1), (0, 2), (1, 2)].map(|(a, b)| (at[a], at[b])) {
                s.matrix.set(
                    first,
                    second,
                    -0.9 * (s.matrix.get(first, first) * s.matrix.get(second, second)).sqrt(),
                );
            }
        });
        assert!(text.contains("not positive semi-definite at"), "{text}");
    }
}
