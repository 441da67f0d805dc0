//! The draws of the error, and the budget.

use super::layout::on_mascons;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::formats::mascon_result::errors::{
    BUDGET_NOTES, BUDGET_VARIABLES, DRAWS, LOW_DEGREE_TERMS, PACKED_DRAWS, Pair, REBOUND_CORRECTION,
    REBOUND_MODELS, REBOUND_ORIGIN, REBOUND_SHARE, steps_of,
};
use crate::formats::netcdf_writer::Variable;
use crate::mascon::errors::{Budget, Response, Source, StoredSeries};
use crate::run::ResultFile;

/// The dimensions of a field's two parts, `mascon` and `shore`, must be defined.
pub struct ErrorWriter<'f, 'a> {
    pub file: &'f mut ResultFile<'a>,
    pub cluster: &'f Cluster,
    /// The numbers of mascons and of shore cells.
    pub lengths: [usize; 2],
}

impl ErrorWriter<'_, '_> {
    /// Collective.
    pub fn draws(&mut self, draws: &[StoredSeries]) -> Result<()> {
        let Some(first) = draws.first() else { return Ok(()) };
        self.file.index_axis("sample", "posterior draw", draws.len())?;
        let names = if matches!(first, StoredSeries::Single(_)) { DRAWS } else { PACKED_DRAWS };
        self.series(names, "sample", "draw of the error", &Vec::from_iter(draws))
    }

    /// Collective. `responses` are those to the budget's perturbations.
    pub fn budget(&mut self, budget: &Budget, responses: &[Response]) -> Result<()> {
        self.file.attribute(BUDGET_NOTES, budget.notes.join("\n"))?;
        self.file.attribute(REBOUND_ORIGIN, budget.origin)?;
        self.file.attribute(REBOUND_SHARE, budget.rebound_share)?;
        let groups = [
            (Source::ReboundModel, REBOUND_MODELS, "rebound_model", "change under another rebound model"),
            (
                Source::ReboundCorrection,
                REBOUND_CORRECTION,
                "rebound_correction",
                "change by the run's rebound model",
            ),
            (Source::LowDegrees, LOW_DEGREE_TERMS, "low_degree_term", "term of the low degrees' error"),
        ];
        let is_held = |source: Source| budget.perturbations.iter().any(|each| each.source == source);
        let held: Vec<&str> =
            groups.iter().filter(|group| is_held(group.0)).map(|group| group.1[0]).collect();
        if !held.is_empty() {
            self.file.attribute(BUDGET_VARIABLES, held.join(" "))?;
        }
        for (source, names, dimension, meaning) in groups {
            let (mut labels, mut rates, mut series) = (Vec::new(), Vec::new(), Vec::new());
            for (perturbation, response) in budget.perturbations.iter().zip(responses) {
                if perturbation.source == source {
                    labels.push(&perturbation.name);
                    match response {
                        Response::Rate(field) => rates.push(&field[..]),
                        Response::Series(stored) => series.push(stored),
                    }
                }
            }
            if labels.is_empty() {
                continue;
            }
            self.file.index_axis(dimension, &dimension.replace('_', " "), labels.len())?;
            self.file.labels(&format!("{dimension}_name"), dimension, "name", &labels)?;
            self.series(names, dimension, meaning, &series)?;
            self.fields(names.map(String::from), dimension, "cm year-1", meaning, &rates)?;
        }
        Ok(())
    }

    /// Each part that has cells, with the place of its first in a field.
    fn parts(&self) -> impl Iterator<Item = (usize, usize, usize)> + use<> {
        let [cells, shore] = self.lengths;
        [(0, 0, cells), (1, cells, shore)].into_iter().filter(|&(_, _, length)| length > 0)
    }

    /// Fields without time, which every rank has.
    fn fields<T: Copy + netcdf::NcTypeDescriptor>(
        &mut self,
        names: [String; 2],
        dimension: &str,
        units: &str,
        meaning: &str,
        fields: &[&[T]],
    ) -> Result<()> {
        for (part, first, length) in self.parts().filter(|_| !fields.is_empty()) {
            let values: Vec<T> = fields.iter().flat_map(|field| &field[first..][..length]).copied().collect();
            self.file.put(variable(&names[part], &[dimension], part, units, meaning).single(), &values)?;
        }
        Ok(())
    }

    /// Collective. All of `series` have one precision.
    fn series(
        &mut self,
        names: Pair,
        dimension: &str,
        meaning: &str,
        series: &[&StoredSeries],
    ) -> Result<()> {
        let width = self.lengths.iter().sum::<usize>();
        let mut all_steps = Vec::new();
        for (term, stored) in series.iter().enumerate() {
            for (part, ..) in self.parts().filter(|_| term == 0) {
                let variable =
                    |units, meaning| variable(names[part], &[dimension, "time"], part, units, meaning);
                self.file.define(match stored {
                    StoredSeries::Single(_) => variable("cm", meaning).single(),
                    StoredSeries::Packed { .. } => {
                        let comment = format!("times {} gives cm", steps_of(names[part]));
                        variable("1", meaning).byte().attribute("comment", comment)
                    }
                })?;
            }
            match stored {
                StoredSeries::Single(values) => self.term(names, term, width, values)?,
                StoredSeries::Packed { counts, steps } => {
                    self.term(names, term, width, counts)?;
                    all_steps.push(&steps[..]);
                }
            }
        }
        self.fields(
            names.map(steps_of),
            dimension,
            "cm",
            &format!("unit of the packed {meaning}"),
            &all_steps,
        )
    }

    /// Collective.
    fn term<T: bytemuck::Pod + netcdf::NcTypeDescriptor>(
        &mut self,
        names: Pair,
        term: usize,
        width: usize,
        own: &[T],
    ) -> Result<()> {
        let parts: Vec<_> = self.parts().collect();
        let mut epoch = 0;
        self.cluster.stream_rows_to_root(own.chunks_exact(width), |field: &[T]| {
            epoch += 1;
            parts.iter().try_for_each(|&(part, first, length)| {
                self.file.write_slab(
                    names[part],
                    &[term, epoch - 1, 0],
                    &[1, 1, length],
                    &field[first..][..length],
                )
            })
        })
    }
}

fn variable(name: &str, leading: &[&str], part: usize, units: &str, meaning: &str) -> Variable {
    match part {
        0 => on_mascons(name, &[leading, &["mascon"]].concat(), units, &format!("{meaning} of mascon_lwe")),
        _ => Variable::new(
            name,
            &[leading, &["shore"]].concat(),
            units,
            &format!("{meaning} of shore_land_lwe"),
        ),
    }
}
