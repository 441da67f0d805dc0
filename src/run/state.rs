//! A job's state on its way into a checkpoint, and on its way out.

use std::borrow::Cow;
use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::formats::checkpoint::{Checkpoint, CheckpointWriter};

/// Named arrays, borrowed or owned. Every rank lists the same names in the same order.
#[derive(Default)]
pub struct State<'a> {
    split: Vec<(String, Cow<'a, [f64]>)>,
    replicated: Vec<(String, Cow<'a, [f64]>)>,
    records: Vec<(String, String)>,
    failure: Option<Error>,
}

impl<'a> State<'a> {
    pub fn new() -> Self {
        Self::default()
    }

    /// This rank's part of an array whose parts lie end to end in rank order. Lay it out by epoch,
    /// member or chain, so that the whole does not depend on the number of ranks.
    pub fn split(mut self, name: &str, own: impl Into<Cow<'a, [f64]>>) -> Self {
        self.split.push((name.into(), own.into()));
        self
    }

    /// An array of which rank 0's copy is saved.
    pub fn replicated(mut self, name: &str, values: impl Into<Cow<'a, [f64]>>) -> Self {
        self.replicated.push((name.into(), values.into()));
        self
    }

    /// A small value of which rank 0's copy is saved as JSON. Numbers that may be infinite or NaN,
    /// or must come back to the last bit, belong in an array.
    pub fn record(mut self, name: &str, value: &impl Serialize) -> Self {
        self.records.push((name.into(), serde_json::to_string(value).expect("records are plain data")));
        self
    }

    /// A state that leans on files of its own is not saved if writing them failed on any rank.
    pub fn unless(self, outcome: Result<()>) -> Self {
        Self { failure: outcome.err(), ..self }
    }

    /// Collective. Rank 0 alone has a writer.
    pub(super) fn write(&self, cluster: &Cluster, writer: Option<&CheckpointWriter>) -> Result<()> {
        cluster.agree(self.failure.clone().map_or(Ok(()), Err))?;
        let mut lengths: Vec<f64> = self.split.iter().map(|(_, own)| own.len() as f64).collect();
        cluster.sum(&mut lengths);
        cluster.agree(writer.map_or(Ok(()), |writer| self.write_own(writer, &lengths)))?;
        self.split.iter().try_for_each(|(name, own)| {
            cluster.stream_to_root(own, 1, |offset, values| {
                writer.map_or(Ok(()), |writer| writer.write(name, offset, values))
            })
        })
    }

    fn write_own(&self, writer: &CheckpointWriter, split_lengths: &[f64]) -> Result<()> {
        for ((name, _), &length) in self.split.iter().zip(split_lengths) {
            writer.define(name, length as usize)?;
        }
        for (name, values) in &self.replicated {
            writer.define(name, values.len())?;
            writer.write(name, 0, values)?;
        }
        self.records.iter().try_for_each(|(name, text)| writer.write_text(name, text))
    }
}

/// A checkpoint that is whole and belongs to this run. Reading it is not collective.
pub struct Saved(pub(super) Checkpoint);

impl Saved {
    pub fn step(&self) -> usize {
        self.0.step()
    }

    /// The values of the `items` (epochs, members or chains) of a split array, with `width` values each.
    pub fn split(&self, name: &str, items: Range<usize>, width: usize) -> Result<Vec<f64>> {
        self.0.read(name, items.start * width..items.end * width)
    }

    /// A whole array.
    pub fn replicated(&self, name: &str) -> Result<Vec<f64>> {
        self.0.read_all(name)
    }

    pub fn record<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        serde_json::from_str(&self.0.text(name)?)
            .map_err(|cause| Error::input(format!("the checkpoint's {name} cannot be read: {cause}")))
    }
}
