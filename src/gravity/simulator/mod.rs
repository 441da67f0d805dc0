//! Simulated GRACE-like normal equations.
//!
//! Two satellites follow one circular, near-polar orbit. By conservation of energy their range rate is
//! about the difference of the disturbing potential between them, over their speed.
//!
//! Every revolution is sampled at the same arguments of latitude, so it is the first revolution turned
//! about the pole by the longitude Λ of its node. A row of the design matrix then turns as
//! `a(Λ) = cos(mΛ) a + sin(mΛ) a⊥`, with `a⊥ = (−a_S, a_C)` for each pair of coefficients. The normals of
//! any span follow from one revolution's, and from sums of products of those sines and cosines: O(n²) work
//! however many observations there are.

mod orbit;

use std::f64::consts::TAU;
use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, Par};

use self::orbit::Day;
pub use self::orbit::Orbit;
use super::normals::{Degrees, Normals};
use crate::earth::time::Span;
use crate::linalg::dense::{add_scaled, dot};
use crate::linalg::packed::{PackedSymmetric, triangle};
use crate::linalg::random::{self, Stream};

/// A bias and a once-per-revolution sine and cosine: what errors in a day's initial state leave.
const ARC_PARAMETERS: usize = 3;

pub struct OrbitSimulator {
    orbit: Orbit,
    degrees: Degrees,
    /// The weighted design matrix of the revolution whose node is at longitude 0. Each sample is a column.
    design: Mat<f64>,
    /// That revolution's normals, in one block of columns for each degree, cut off below that degree's rows.
    revolution: Vec<Mat<f64>>,
    /// The arc parameters' partials at the samples, orthonormal over a revolution.
    arc_shapes: Mat<f64>,
    /// `design · arc_shapes`.
    arc_coupling: Mat<f64>,
}

impl OrbitSimulator {
    pub fn new(degrees: Degrees) -> Self {
        Self::on(Orbit::STEADY, degrees)
    }

    pub fn on(orbit: Orbit, degrees: Degrees) -> Self {
        let samples = orbit::samples_per_revolution(degrees.max);
        let design = orbit::design_of_revolution(orbit, degrees, 0.0, samples);
        let revolution = (degrees.min..=degrees.max)
            .map(|degree| {
                let rows = degrees.range_of(degree);
                let mut block = Mat::zeros(rows.end, rows.len());
                let own = design.subrows(rows.start, rows.len()).transpose();
                matmul(&mut block, Accum::Replace, design.subrows(0, rows.end), own, 1.0, Par::Seq);
                block
            })
            .collect();
        let arc_shapes = Mat::from_fn(samples, ARC_PARAMETERS, |sample, shape| {
            let angle = TAU * sample as f64 / samples as f64;
            [1.0, 2f64.sqrt() * angle.cos(), 2f64.sqrt() * angle.sin()][shape] / (samples as f64).sqrt()
        });
        let mut arc_coupling = Mat::zeros(degrees.count(), ARC_PARAMETERS);
        matmul(&mut arc_coupling, Accum::Replace, &design, &arc_shapes, 1.0, Par::Seq);
        Self { orbit, degrees, design, revolution, arc_shapes, arc_coupling }
    }

    /// The normals of `span` about a zero a-priori field, as observed with `truth` and noise.
    pub fn normals(&self, span: Span, truth: &[f64], noise: &mut Stream) -> Normals {
        let count = self.degrees.count();
        let mut matrix = PackedSymmetric::zeros(count);
        self.fill_matrix(span, matrix.values_mut());
        let right_side = self.right_side(span, truth, Some(noise));
        Normals { span, degrees: self.degrees, matrix, right_side, apriori: vec![0.0; count] }
    }

    /// Writes N of `span`, with each day's arc parameters eliminated, as a lower triangle by rows.
    pub fn fill_matrix(&self, span: Span, packed: &mut [f64]) {
        let count = self.degrees.count();
        assert_eq!(packed.len(), triangle(count));
        let days = orbit::days(self.orbit, span);
        let sums = TrackSums::new(&days, self.degrees.max);
        let arcs = self.arc_columns(&days);
        let mut scratch = vec![0.0; count * (2 * self.degrees.max + 1)];
        for (degree, block) in (self.degrees.min..).zip(&self.revolution) {
            let rows = self.degrees.range_of(degree);
            let scratch = &mut scratch[..rows.end * rows.len()];
            // The Schur complement of the arc parameters takes C Cᵀ from the normals.
            let target = MatMut::from_column_major_slice_mut(scratch, rows.end, rows.len());
            let own_arcs = arcs.subrows(rows.start, rows.len()).transpose();
            matmul(target, Accum::Replace, arcs.subrows(0, rows.end), own_arcs, -1.0, Par::Seq);
            for (slot, values) in scratch.chunks_exact_mut(rows.end).enumerate() {
                self.add_turned_row(degree, slot, block, &sums, values);
                let row = rows.start + slot;
                packed[triangle(row)..][..=row].copy_from_slice(&values[..=row]);
            }
        }
    }

    /// `N · truth`, plus noise whose covariance is N if a stream is given. It does not form N.
    pub fn right_side(&self, span: Span, truth: &[f64], mut noise: Option<&mut Stream>) -> Vec<f64> {
        let count = self.degrees.count();
        assert_eq!(truth.len(), count);
        let mut right_side = vec![0.0; count];
        for day in orbit::days(self.orbit, span) {
            let revolutions = day.nodes.len();
            let mut fields = Mat::zeros(count, revolutions);
            for (column, &node) in day.nodes.iter().enumerate() {
                self.add_turned(truth, -node, 1.0, fields.col_as_slice_mut(column));
            }
            let mut observed = Mat::from_fn(self.design.ncols(), revolutions, |_, _| {
                noise.as_mut().map_or(0.0, random::normal)
            });
            matmul(&mut observed, Accum::Add, self.design.transpose(), &fields, 1.0, Par::Seq);
            self.remove_arc_fit(&mut observed);
            matmul(&mut fields, Accum::Replace, &self.design, &observed, 1.0, Par::Seq);
            for (column, &node) in day.nodes.iter().enumerate() {
                self.add_turned(fields.col_as_slice(column), node, 1.0, &mut right_side);
            }
        }
        right_side
    }

    /// Subtracts from one day's observations what its arc parameters can explain. Each revolution is a column.
    fn remove_arc_fit(&self, observed: &mut Mat<f64>) {
        let revolutions = observed.ncols();
        for shape in 0..ARC_PARAMETERS {
            let shape = self.arc_shapes.col_as_slice(shape);
            let total: f64 = (0..revolutions).map(|column| dot(shape, observed.col_as_slice(column))).sum();
            for column in 0..revolutions {
                add_scaled(observed.col_as_slice_mut(column), -total / revolutions as f64, shape);
            }
        }
    }

    /// C: the coupling of the coefficients with each day's arc parameters, whose own normals are made I.
    fn arc_columns(&self, days: &[Day]) -> Mat<f64> {
        let mut arcs = Mat::zeros(self.degrees.count(), ARC_PARAMETERS * days.len());
        for (index, day) in days.iter().enumerate() {
            let weight = (day.nodes.len() as f64).sqrt().recip();
            for shape in 0..ARC_PARAMETERS {
                let column = arcs.col_as_slice_mut(ARC_PARAMETERS * index + shape);
                for &node in &day.nodes {
                    self.add_turned(self.arc_coupling.col_as_slice(shape), node, weight, column);
                }
            }
        }
        arcs
    }

    /// Adds `weight` times the coefficients `source`, turned east by `angle`, to `target`.
    fn add_turned(&self, source: &[f64], angle: f64, weight: f64, target: &mut [f64]) {
        let turns: Vec<_> = (1..=self.degrees.max).map(|order| (order as f64 * angle).sin_cos()).collect();
        for degree in self.degrees.min..=self.degrees.max {
            let range = self.degrees.range_of(degree);
            target[range.start] += weight * source[range.start];
            let pairs =
                target[tesseral(&range)].chunks_exact_mut(2).zip(source[tesseral(&range)].chunks_exact(2));
            for ((target, source), (sin, cos)) in pairs.zip(&turns) {
                target[0] += weight * (cos * source[0] - sin * source[1]);
                target[1] += weight * (cos * source[1] + sin * source[0]);
            }
        }
    }

    /// Adds to `values` one row of the normals summed over all revolutions. `slot` is the row's place
    /// within `degree`: order 0, then C and S of each order.
    fn add_turned_row(
        &self,
        degree: usize,
        slot: usize,
        block: &Mat<f64>,
        sums: &TrackSums,
        values: &mut [f64],
    ) {
        let (partner, sign) = match slot {
            0 => (0, 0.0),
            _ if slot % 2 == 1 => (slot + 1, -1.0),
            _ => (slot - 1, 1.0),
        };
        let (own, across) = (block.col_as_slice(slot), block.col_as_slice(partner));
        let products: Vec<_> =
            (0..=degree).map(|order| sums.products(slot.div_ceil(2), order, sign)).collect();
        for column_degree in self.degrees.min..=degree {
            let range = self.degrees.range_of(column_degree);
            let [cos_cos, _, sin_cos, _] = products[0];
            values[range.start] += cos_cos * own[range.start] + sin_cos * across[range.start];
            let range = tesseral(&range);
            let sources = own[range.clone()].chunks_exact(2).zip(across[range.clone()].chunks_exact(2));
            for ((value, (own, across)), [cc, cs, sc, ss]) in
                values[range].chunks_exact_mut(2).zip(sources).zip(&products[1..])
            {
                value[0] += cc * own[0] + sc * across[0] - (cs * own[1] + ss * across[1]);
                value[1] += cc * own[1] + sc * across[1] + (cs * own[0] + ss * across[0]);
            }
        }
    }
}

/// A degree's coefficients without its zonal one: pairs of C and S.
fn tesseral(degree: &Range<usize>) -> Range<usize> {
    degree.start + 1..degree.end
}

/// Σ sin(qΛ) and Σ cos(qΛ) over the nodes of a span, for q up to twice the highest order.
struct TrackSums(Vec<(f64, f64)>);

impl TrackSums {
    fn new(days: &[Day], max_order: usize) -> Self {
        let sum = |multiple: usize| {
            let terms = days.iter().flat_map(|day| &day.nodes).map(|node| (multiple as f64 * node).sin_cos());
            terms.fold((0.0, 0.0), |total, term| (total.0 + term.0, total.1 + term.1))
        };
        Self((0..=2 * max_order).map(sum).collect())
    }

    /// Sums of cos·cos, cos·sin, sin·cos and sin·sin of `row`·Λ and `column`·Λ, with `sign` on the row's sine.
    fn products(&self, row: usize, column: usize, sign: f64) -> [f64; 4] {
        let (sin_sum, cos_sum) = self.0[row + column];
        let (sin_gap, cos_gap) = self.0[row.abs_diff(column)];
        let sin_gap = if row < column { -sin_gap } else { sin_gap };
        [cos_gap + cos_sum, sin_sum - sin_gap, sign * (sin_sum + sin_gap), sign * (cos_gap - cos_sum)]
            .map(|twice| 0.5 * twice)
    }
}

#[cfg(test)]
mod tests;
