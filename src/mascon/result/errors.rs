//! The draws of the error, and the budget.

use super::layout::on_mascons;
use crate::error::Result;
use crate::formats::mascon_result::errors::{
    BUDGET_NOTES, BUDGET_VARIABLES, DRAWS, LOW_DEGREE_TERMS, PACKED_DRAWS, Pair, REBOUND_CORRECTION,
    REBOUND_MODELS, REBOUND_ORIGIN, REBOUND_SHARE, steps_of,
};
use crate::formats::netcdf_writer::Variable;
use crate::mascon::errors::{Budget, Response, Source, StoredSeries};
use crate::run::{ResultFile, RowWriter};

/// The dimensions of a field's two parts, `mascon` and `shore`, must be defined.
pub struct ErrorWriter<'f, 'a> {
    pub file: &'f mut ResultFile<'a>,
    pub epochs: usize,
    /// The first of this rank's.
    pub first_epoch: usize,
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
        let Some(first) = series.first() else { return Ok(()) };
        let (parts, mut all_steps) = (Vec::from_iter(self.parts()), Vec::new());
        for &(part, ..) in &parts {
            let variable =
                |units| variable(names[part], &[dimension, "time"], part, units, meaning).with_rows_of(1);
            self.file.define_split(match first {
                StoredSeries::Single(_) => variable("cm").single(),
                StoredSeries::Packed { .. } => {
                    let comment = format!("times {} gives cm", steps_of(names[part]));
                    variable("1").byte().attribute("comment", comment)
                }
            })?;
        }
        self.file.write_own_rows(|rows| {
            for (term, stored) in series.iter().enumerate() {
                let first_row = term * self.epochs + self.first_epoch;
                match stored {
                    StoredSeries::Single(values) => write_term(rows, names, &parts, first_row, values),
                    StoredSeries::Packed { counts, steps } => {
                        write_term(rows, names, &parts, first_row, counts);
                        all_steps.push(&steps[..]);
                    }
                }
            }
            Ok(())
        })?;
        self.fields(
            names.map(steps_of),
            dimension,
            "cm",
            &format!("unit of the packed {meaning}"),
            &all_steps,
        )
    }
}

/// `own` holds whole fields, of which each part goes to a variable of its own.
fn write_term<T: bytemuck::Pod>(
    rows: &mut RowWriter,
    names: Pair,
    parts: &[(usize, usize, usize)],
    first_row: usize,
    own: &[T],
) {
    let width = parts.iter().map(|&(.., length)| length).sum();
    for &(part, first, length) in parts {
        let values = Vec::from_iter(own.chunks_exact(width).map(|field| &field[first..][..length])).concat();
        rows.write_as_stored(names[part], first_row, &values);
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
