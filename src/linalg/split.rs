//! A packed symmetric matrix in mixed precision: its entries rounded to f32, and then what that rounding left.
//!
//! The two halves take the room of the doubles and give them back to the last bit. A product that needs only single
//! precision reads the first half alone, and so waits half as long for memory. Its sums are still in double precision.

use std::ops::Range;

use super::packed::{Entries, add_product_of_rows, triangle};
use super::simd::{instruction_set, prefetch};

/// The largest diagonal entry is scaled to about 2 to this power. Entries 1e56 times smaller than it become zero.
const LARGEST_EXPONENT: f64 = 60.0;

/// What a product takes of each entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Digits {
    All,
    Rounded,
    /// The entry less its rounded value.
    Remainder,
}

#[derive(Clone, Copy)]
pub struct SplitMatrix<'a> {
    size: usize,
    entries: Exact<'a>,
    /// The power of two by which the stored entries must be multiplied.
    unit: f64,
}

impl<'a> SplitMatrix<'a> {
    /// The number of words that hold a matrix of `size`.
    pub fn length(size: usize) -> usize {
        2 * triangle(size) + 1
    }

    /// Writes the words for a packed triangle.
    pub fn store(packed: &[f64], size: usize, words: &mut [f32]) {
        let largest = (0..size).map(|row| packed[triangle(row) + row].abs()).fold(0.0, f64::max);
        let exponent = (largest.log2().floor() - LARGEST_EXPONENT).clamp(-900.0, 900.0);
        let scale = 2f64.powi(-exponent as i32);
        let (rounded, rest) = words.split_at_mut(packed.len());
        rest[packed.len()] = exponent as f32;
        let remainders: &mut [i32] = bytemuck::cast_slice_mut(rest);
        instruction_set().dispatch(
            #[inline(always)]
            || {
                for ((rounded, remainder), value) in rounded.iter_mut().zip(remainders).zip(packed) {
                    let value = if (value * scale).abs() < f64::from(f32::MIN_POSITIVE) {
                        0.0
                    } else {
                        value * scale
                    };
                    *rounded = value as f32;
                    // Doubles of one sign are ordered as their bits are, so this counts the doubles between the two.
                    *remainder = value.to_bits().wrapping_sub(f64::from(*rounded).to_bits()) as i32;
                }
            },
        );
    }

    pub fn new(words: &'a [f32], size: usize) -> Self {
        let (rounded, rest) = words.split_at(triangle(size));
        let entries = Exact { rounded, remainders: bytemuck::cast_slice(&rest[..rounded.len()]) };
        Self { size, entries, unit: 2f64.powi(rest[rounded.len()] as i32) }
    }

    pub fn diagonal(self) -> Vec<f64> {
        (0..self.size).map(|row| self.unit * self.entries.get(triangle(row) + row)).collect()
    }

    /// Adds `scale` times the values of the packed triangle, from the place `first` on.
    pub fn add_to(self, scale: f64, first: usize, target: &mut [f64]) {
        let (scale, entries) = (scale * self.unit, self.entries.part(first..first + target.len()));
        instruction_set().dispatch(
            #[inline(always)]
            || {
                for ((target, &rounded), &remainder) in
                    target.iter_mut().zip(entries.rounded).zip(entries.remainders)
                {
                    *target += scale * join(rounded, remainder);
                }
            },
        );
    }

    /// `target += self · source`, for one vector or several laid end to end.
    pub fn add_product(self, digits: Digits, source: &[f64], target: &mut [f64]) {
        let Self { size, entries, unit } = self;
        let source: Vec<f64> = source.iter().map(|value| unit * value).collect();
        match digits {
            Digits::All => add_product_of_rows(entries, size, 0..size, &source, target),
            Digits::Rounded => add_product_of_rows(entries.rounded, size, 0..size, &source, target),
            Digits::Remainder => add_product_of_rows(Remainders(entries), size, 0..size, &source, target),
        }
    }
}

#[inline(always)]
fn join(rounded: f32, remainder: i32) -> f64 {
    f64::from_bits(f64::from(rounded).to_bits().wrapping_add_signed(remainder.into()))
}

#[derive(Clone, Copy)]
struct Exact<'a> {
    rounded: &'a [f32],
    remainders: &'a [i32],
}

#[derive(Clone, Copy)]
struct Remainders<'a>(Exact<'a>);

impl Entries for &[f32] {
    #[inline(always)]
    fn part(self, places: Range<usize>) -> Self {
        &self[places]
    }

    #[inline(always)]
    fn get(self, place: usize) -> f64 {
        self[place].into()
    }

    #[inline(always)]
    fn prefetch(self, place: usize) {
        prefetch(self.as_ptr().wrapping_add(place));
    }
}

impl Entries for Exact<'_> {
    #[inline(always)]
    fn part(self, places: Range<usize>) -> Self {
        Self { rounded: &self.rounded[places.clone()], remainders: &self.remainders[places] }
    }

    #[inline(always)]
    fn get(self, place: usize) -> f64 {
        join(self.rounded[place], self.remainders[place])
    }

    #[inline(always)]
    fn prefetch(self, place: usize) {
        self.rounded.prefetch(place);
        prefetch(self.remainders.as_ptr().wrapping_add(place));
    }
}

impl Entries for Remainders<'_> {
    #[inline(always)]
    fn part(self, places: Range<usize>) -> Self {
        Self(self.0.part(places))
    }

    #[inline(always)]
    fn get(self, place: usize) -> f64 {
        self.0.get(place) - f64::from(self.0.rounded[place])
    }

    #[inline(always)]
    fn prefetch(self, place: usize) {
        self.0.prefetch(place);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::testing::{positive_definite, relative_error};
    use crate::linalg::packed::PackedSymmetric;
    use crate::linalg::random;
    use crate::linalg::simd::on_each_instruction_set;

    #[test]
    fn the_halves_give_back_every_bit_and_their_products_add_up() {
        for (size, vectors, scale) in [(1, 1, 1.0), (70, 1, 1e70), (70, 3, 1e-70), (301, 11, 1e22)] {
            let mut packed = PackedSymmetric::from_lower(positive_definite(size, 3).as_ref());
            packed.values_mut().iter_mut().for_each(|value| *value *= scale);
            (1..size).for_each(|row| packed.set(row, 0, scale * [0.0, -1e-40, 1.0 - 1e-12][row % 3]));
            let source = random::normals(&mut random::stream(1, "source", 0, 0), size * vectors);
            let mut expected = vec![0.0; source.len()];
            packed.add_product(&source, &mut expected);
            on_each_instruction_set(|| {
                let (mut words, mut back) = (vec![0.0; SplitMatrix::length(size)], vec![0.0; triangle(size)]);
                SplitMatrix::store(packed.values(), size, &mut words);
                let matrix = SplitMatrix::new(&words, size);
                matrix.add_to(1.0, 0, &mut back);
                assert_eq!(back, packed.values());
                let (mut whole, mut found) = (vec![0.0; source.len()], vec![0.0; source.len()]);
                matrix.add_product(Digits::All, &source, &mut whole);
                assert!(relative_error(&whole, &expected) < 1e-14);
                matrix.add_product(Digits::Rounded, &source, &mut found);
                assert!((1e-10..1e-7).contains(&relative_error(&found, &expected)));
                matrix.add_product(Digits::Remainder, &source, &mut found);
                assert!(relative_error(&found, &expected) < 1e-14);
            });
        }
    }
}
