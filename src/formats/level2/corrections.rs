//! The files of the corrections, and whether they suit what has been done to the fields already.

use std::path::{Path, PathBuf};

use tracing::warn;

use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::gia::read_rates;
use crate::formats::provenance::is_same_model;
use crate::formats::technical_note::{Basis, Note};
use crate::gravity::corrections::{Corrections, default_c30_from};
use crate::gravity::field::C21;
use crate::gravity::processing::{Processing, Product};

#[derive(Clone, Debug, Default)]
pub struct CorrectionFiles {
    pub degree1: Option<PathBuf>,
    pub low_degrees: Option<PathBuf>,
    pub gia: Option<PathBuf>,
    /// By default [`default_c30_from`].
    pub c30_from: Option<Date>,
}

impl CorrectionFiles {
    /// Reads the tables and the rebound model.
    pub fn read(&self, max_degree: usize) -> Result<Corrections> {
        let corrections = Corrections {
            degree1: self.degree1.as_deref().map(|path| Note::Degree1.read(path)).transpose()?,
            low_degrees: self.low_degrees.as_deref().map(|path| Note::LowDegrees.read(path)).transpose()?,
            c30_from: self.c30_from.unwrap_or_else(default_c30_from),
            rebound: self.gia.as_deref().map(|path| read_rates(path, Some(max_degree))).transpose()?,
        };
        if let Some(rates) = corrections.rebound.as_ref().filter(|rates| rates.max_degree < max_degree) {
            warn!("the gia model ends at degree {}; no rebound is removed above it", rates.max_degree);
        }
        Ok(corrections)
    }

    /// Reads them for a series to which `done` has been done, and makes every check.
    pub fn read_for(&self, max_degree: usize, done: &Processing) -> Result<Corrections> {
        let corrections = self.read(max_degree)?;
        self.check_series(&corrections, done)?;
        if let Some(table) = &self.degree1 {
            self.check_degree1(table, &corrections, done)?;
        }
        Ok(corrections)
    }

    /// Refuses to remove rebound twice. Warns of each correction that is missing, and of releases that do not go together.
    pub fn check_series(&self, corrections: &Corrections, done: &Processing) -> Result<()> {
        match (&self.gia, &done.rebound) {
            (Some(path), Some(model)) => {
                let message = format!(
                    "glacial rebound has been removed from the fields already, with {model}, and this would remove it \
                     twice; leave gia out"
                );
                return Err(Error::in_file(path, message));
            }
            (None, None) => warn!("no gia model: glacial rebound stays in the result and counts as water"),
            _ => {}
        }
        if self.degree1.is_none() && done.degree1.is_none() {
            warn!(
                "no degree1 table (TN-13): without geocentre motion, ocean mass and Antarctica's trend are biased"
            );
        }
        match &self.low_degrees {
            Some(table) => warn_of_other_release(table, &Basis::of(table)?.product, done),
            None if done.low_degrees.is_none() => {
                warn!("no low_degrees table (TN-14): GRACE's own C20 and C30 are kept, and they are poor");
            }
            None => {}
        }
        warn_of_mixed_releases(done);
        if done.lacks_pole_tide_correction
            && !corrections.low_degrees.as_ref().is_some_and(|table| table.has(C21))
        {
            warn!(
                "fields of RL05 and earlier lack the pole-tide correction of Wahr et al. (2015), and none is applied: \
                 C21 and S21 drift, which biases the trends of large regions. RL06 needs no such correction"
            );
        }
        Ok(())
    }

    /// A table of degree 1 is computed from one centre's fields of one release, less one rebound model.
    pub fn check_degree1(&self, table: &Path, corrections: &Corrections, done: &Processing) -> Result<()> {
        let Basis { product, rebound } = Basis::of(table)?;
        warn_of_other_release(table, &product, done);
        for (own, fields) in
            done.products.iter().filter_map(|fields| Some((product.centre.as_ref()?, fields)))
        {
            match &fields.centre {
                Some(other) if other != own && fields.is_official() => warn!(
                    "{}: this degree-1 table is of another centre, {own}, than the fields of {other}; use {other}'s own \
                     TN-13, since ocean mass and Antarctica's trend depend on it",
                    table.display()
                ),
                Some(other) if other != own => {
                    assumed(table, format_args!("degree 1 from {own}'s fields also serves those of {other}"));
                }
                _ => {}
            }
        }
        let removed = corrections.rebound.as_ref().and_then(|rates| rates.processing.rebound.as_ref());
        match (rebound, removed.or(done.rebound.as_ref())) {
            (Some(own), Some(removed)) => match is_same_model(own, removed) {
                Some(true) => {}
                Some(false) => warn!(
                    "{}: its degree 1 was computed with the rebound model {own}, but {removed} is removed from the \
                     fields; the trends of ocean mass and Antarctica then mix the two",
                    table.display()
                ),
                None => {
                    assumed(table, format_args!("its degree 1, computed with {own}, goes with {removed}"))
                }
            },
            (None, Some(_)) => assumed(table, "its degree 1 is free of rebound, as that of TN-13 is"),
            (_, None) => {}
        }
        Ok(())
    }
}

fn warn_of_other_release(table: &Path, own: &Product, done: &Processing) {
    for fields in done.products.iter().filter(|fields| own.is_other_release_than(fields)) {
        warn!(
            "{}: this table is for {own}, another release than the fields of {fields}; use the table of their release",
            table.display()
        );
    }
    // GRACE's own fields have no number after the point, and go with every table of their release.
    let is_revised =
        |product: &Product| product.release.as_ref().is_some_and(|release| release.contains('.'));
    let revisions = done.products.iter().filter(|fields| is_revised(own) && is_revised(fields));
    for fields in
        revisions.filter(|fields| fields.release != own.release && !own.is_other_release_than(fields))
    {
        assumed(table, format_args!("this table for {own} also serves the fields of {fields}"));
    }
}

pub fn warn_of_mixed_releases(done: &Processing) {
    let differs = |product: &&Product| done.products.iter().any(|other| product.is_other_release_than(other));
    let mixed: Vec<String> = done.products.iter().filter(differs).map(Product::to_string).collect();
    if !mixed.is_empty() {
        warn!(
            "the series mixes releases ({}), whose background models differ; the step between them counts as mass",
            mixed.join(", ")
        );
    }
}

/// For a job that takes the noise and the resolution of its input for those of unfiltered solutions.
pub fn warn_if_filtered(key: &str, done: &Processing) {
    if let Some(filter) = &done.filter {
        warn!(
            "{key} holds fields that are filtered already ({filter}). The signal that the filter took is not \
             recovered, so trends and amplitudes come out too small, by more than their errors; use unfiltered fields"
        );
    }
}

/// Fails if ocean-bottom pressure would be restored a second time.
pub fn check_lacks_gad(gad: &[PathBuf], done: &Processing) -> Result<()> {
    match gad.first().filter(|_| done.gad_restored) {
        Some(path) => Err(Error::in_file(path, "GAD has been restored to the fields already; leave it out")),
        None => Ok(()),
    }
}
