//! Writes values that the ranks hold by cell as maps of the whole grid. Every method is collective.

use crate::cluster::Cluster;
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
        let domain = &self.problem.domain;
        let (own, size): (Vec<f64>, _) = (own.collect(), domain.axes.cells());
        let mut maps = vec![f64::NAN; if self.cluster.is_root() { length * size } else { 0 }];
        self.cluster.stream_to_root(&own, length, |first, rows| {
            // A few cells are taken at a time, so that the writes to each map share a cache line.
            for (rows, cells) in rows.chunks(16 * length).zip(domain.cells[first..].chunks(16)) {
                for (index, map) in maps.chunks_exact_mut(size).enumerate() {
                    rows.chunks(length).zip(cells).for_each(|(row, &cell)| map[cell] = row[index]);
                }
            }
            Ok(())
        })?;
        self.file.put(variable, &maps)
    }

    pub fn map(
        &mut self,
        name: &str,
        units: &str,
        long_name: &str,
        own: impl Iterator<Item = f64>,
    ) -> Result<()> {
        self.stack(variable(name, &["lat", "lon"], units, long_name), 1, own)
    }

    /// `own` runs through the epochs of one cell after another, in mm.
    pub fn series(&mut self, name: &str, long_name: &str, own: impl Iterator<Item = f64>) -> Result<()> {
        let variable = variable(name, &["time", "lat", "lon"], "mm", long_name).single();
        self.stack(variable, self.problem.spans.len(), own)
    }
}
