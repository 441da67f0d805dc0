//! A rank's way to its own rows of the result.

use bytemuck::{Pod, cast_slice};

use super::shared_file::SharedFile;
use crate::formats::reserved_rows::RowPlaces;

/// No method is collective. A failure to write is reported when all ranks are done.
pub struct RowWriter<'a> {
    pub(super) file: SharedFile<'a>,
    pub(super) variables: Vec<PlacedVariable>,
}

pub(super) struct PlacedVariable {
    pub name: String,
    pub places: RowPlaces,
    /// By this rank.
    pub rows_written: usize,
}

impl<'a> RowWriter<'a> {
    /// Writes consecutive rows of a variable that is stored in single or in double precision.
    pub fn write(&mut self, name: &str, first_row: usize, values: &[f64]) {
        if !self.find(name).1.places.is_single {
            return self.write_as_stored(name, first_row, values);
        }
        self.write_as_stored(name, first_row, &Vec::from_iter(values.iter().map(|&value| value as f32)));
    }

    /// The same for values that have the variable's own type.
    pub fn write_as_stored<T: Pod>(&mut self, name: &str, first_row: usize, values: &[T]) {
        self.write_bytes(name, first_row, cast_slice(values), size_of::<T>());
    }

    fn write_bytes(&mut self, name: &str, mut row: usize, mut bytes: &[u8], value_bytes: usize) {
        let (file, PlacedVariable { places, rows_written, .. }) = self.find(name);
        let row_bytes = places.row_length * value_bytes;
        assert!(
            value_bytes == places.value_bytes && bytes.len().is_multiple_of(row_bytes),
            "whole rows of {name}"
        );
        while !bytes.is_empty() {
            let (offset, adjacent) = places.locate(row);
            let count = adjacent.min(bytes.len() / row_bytes);
            file.write(offset, &bytes[..count * row_bytes]);
            (row, bytes) = (row + count, &bytes[count * row_bytes..]);
            *rows_written += count;
        }
    }

    pub(super) fn write_deflated(&mut self, name: &str, row: usize, bytes: &[u8]) {
        let (file, variable) = self.find(name);
        file.write(variable.places.locate(row).0, bytes);
        variable.rows_written += 1;
    }

    fn find(&mut self, name: &str) -> (&mut SharedFile<'a>, &mut PlacedVariable) {
        let variable = self.variables.iter_mut().find(|variable| variable.name == name);
        (&mut self.file, variable.expect("the variable comes from define_split"))
    }
}
