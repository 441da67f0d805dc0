//! Writes values that the ranks hold by cell as maps of the whole grid. Every method is collective.

use crate::cluster::{Cluster, partition};
use crate::error::Result;
use crate::formats::netcdf_writer::Variable;
use crate::run::ResultFile;
use crate::separate::problem::Problem;

pub const RATE: &str = "mm yr-1";

pub struct MapWriter<'a> {
    pub problem: &'a Problem,
    pub cluster: &'a Cluster,
    pub file: ResultFile<'a>,
}

pub fn variable(name: &str, dimensions: &[&str], units: &str, long_name: &str) -> Variable {
    Variable::new(name, dimensions, units, long_name).with_missing()
}

impl MapWriter<'_> {
    /// Writes `length` maps, from as many values of each own cell.
    pub fn stack(&mut self, variable: Variable, length: usize, own: impl Iterator<Item = f64>) -> Result<()> {
        let maps = self.own_maps(length, own.collect());
        self.file.put_split(variable.with_rows_of(2), maps)
    }

    /// This rank's share of `length` maps.
    fn own_maps(&self, length: usize, by_cell: Vec<f64>) -> Vec<f64> {
        let (domain, size) = (&self.problem.domain, self.problem.domain.axes.cells());
        let shares = partition::even(length, self.cluster.size());
        let count = shares[self.cluster.rank()].len();
        let outgoing = shares.into_iter().map(|share| {
            Vec::from_iter(by_cell.chunks(length).map(|values| &values[share.clone()])).concat()
        });
        let outgoing = outgoing.collect();
        drop(by_cell);
        let incoming = self.cluster.exchange(outgoing);
        let rows = Vec::from_iter(incoming.iter().flat_map(|from_rank| from_rank.chunks(count.max(1))));
        let mut maps = vec![f64::NAN; count * size];
        // A few cells are taken at a time, so that the writes to each map share a cache line.
        for (rows, cells) in rows.chunks(16).zip(domain.cells.chunks(16)) {
            for (index, map) in maps.chunks_exact_mut(size).enumerate() {
                rows.iter().zip(cells).for_each(|(row, &cell)| map[cell] = row[index]);
            }
        }
        maps
    }

    pub fn map(
        &mut self,
        name: &str,
        units: &str,
        long_name: &str,
        own: impl Iterator<Item = f64>,
    ) -> Result<()> {
        let domain = &self.problem.domain;
        let mut map = vec![f64::NAN; domain.axes.cells()];
        let values = self.cluster.all_gather(&Vec::from_iter(own));
        domain.cells.iter().zip(values).for_each(|(&cell, value)| map[cell] = value);
        self.file.put(variable(name, &["lat", "lon"], units, long_name), &map)
    }

    /// `own` runs through the epochs of one cell after another, in mm.
    pub fn series(&mut self, name: &str, long_name: &str, own: impl Iterator<Item = f64>) -> Result<()> {
        let variable = variable(name, &["time", "lat", "lon"], "mm", long_name).single();
        self.stack(variable, self.problem.spans.len(), own)
    }
}
