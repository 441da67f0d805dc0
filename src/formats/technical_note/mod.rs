//! The tables that replace low degrees: the GRACE Technical Notes TN-13 (degree 1), TN-07 and TN-11 (C20) and TN-14
//! (C20, C30), the degree 1 of RL05, and GravIS's geocentre and low degrees.

mod columns;
mod records;
mod rows;
#[cfg(test)]
mod tests;

use std::path::Path;

use super::field_file::Words;
use super::provenance::{file_name, product_in, product_in_prose, rebound_model_in};
use super::text::{self, Lines, non_data};
use crate::error::{Error, Result};
use crate::gravity::corrections::ReplacementTable;
use crate::gravity::field::C20;
use crate::gravity::processing::Product;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    Degree1,
    LowDegrees,
}

/// How a table is laid out.
#[derive(Clone, Copy)]
enum Layout {
    /// Two records an epoch, as in a Level-2 file.
    Records,
    /// One row an epoch, which starts with its modified Julian date.
    Columns(Note),
}

impl Layout {
    fn of(head: &str) -> Option<Self> {
        let lines: Vec<_> = head.lines().map(rows::separated).collect();
        let rows = || lines.iter().map(|line| Words::of(line));
        let mut degrees = rows().filter_map(|words| records::degree(words.as_slice())).peekable();
        if degrees.peek().is_some() {
            return degrees.all(|degree| degree == 1).then_some(Self::Records);
        }
        let note = |first: usize| if first == C20 { Note::LowDegrees } else { Note::Degree1 };
        rows().find_map(|words| columns::first_coefficient(words.as_slice())).map(note).map(Self::Columns)
    }

    fn note(self) -> Note {
        match self {
            Self::Records => Note::Degree1,
            Self::Columns(note) => note,
        }
    }
}

impl Note {
    /// Tells which note a file is from the start of its text.
    pub fn recognise(head: &str) -> Option<Self> {
        Layout::of(head).map(Layout::note)
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Degree1 => "a degree-1 table (TN-13 or GravIS's geocentre)",
            Self::LowDegrees => "a C20 and C30 table (TN-14, TN-11, TN-07 or GravIS's low degrees)",
        }
    }

    pub fn read(self, path: &Path) -> Result<ReplacementTable> {
        self.parse(Lines::open(path)?)
    }

    pub fn parse(self, mut lines: Lines) -> Result<ReplacementTable> {
        let head = lines.head()?;
        let message = match Layout::of(&head) {
            Some(layout) if layout.note() != self => {
                format!("is {}, where {} is expected", layout.note().description(), self.description())
            }
            Some(Layout::Records) => return records::read(&mut lines),
            Some(Layout::Columns(_)) => return columns::read(&mut lines),
            None => non_data(&head).map_or(format!("is not {}", self.description()), str::to_owned),
        };
        Err(Error::in_file(lines.path(), message))
    }
}

/// The fields and the rebound model from which a table was computed, as far as its name and its header tell.
pub struct Basis {
    pub product: Product,
    pub rebound: Option<&'static str>,
}

impl Basis {
    /// TN-13 has its centre only in its file's name.
    pub fn of(path: &Path) -> Result<Self> {
        let head = text::head(path)?;
        let (named, stated) = (product_in(&file_name(path)), product_in_prose(&head));
        // Laser ranging owes nothing to a centre's fields, so the centre in such a table's name is only its author.
        let is_slr_alone = head.contains("SLR")
            && stated.centre.is_none()
            && Note::recognise(&head) == Some(Note::LowDegrees);
        let centre = named.centre.filter(|_| !is_slr_alone).or(stated.centre);
        Ok(Self {
            product: Product { centre, release: named.release.or(stated.release) },
            rebound: rebound_model_in(&head),
        })
    }
}
