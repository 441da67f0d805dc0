//! What the inversions have finished so far, and its form in a checkpoint.
//!
//! A run is a fixed sequence of solves. A resumed run walks the same sequence and skips those that it finds here.

use serde::{Deserialize, Serialize};

use super::sampling::batches;
use crate::error::Result;
use crate::linalg::pcg::Record;
use crate::mascon::cells::Fields;
use crate::mascon::config::Inversions;
use crate::mascon::prior::Question;
use crate::mascon::solver::{Finished, history_from_numbers, history_to_numbers};
use crate::run::{Saved, State};

#[derive(Default)]
pub struct InversionState {
    /// 1/σ of each cell, from the first pass.
    pub weights: Option<Vec<f64>>,
    /// What each round of the search for λ suggested.
    pub lambda_rounds: Vec<f64>,
    pub solved: Option<Solved>,
    /// By batch.
    pub errors: Vec<Fields>,
    /// By batch, the recovered field of each test load in turn.
    pub leakage: Vec<Vec<f64>>,
    /// By batch, to the perturbations of the budget.
    pub responses: Vec<Fields>,
}

pub struct Solved {
    pub lambda: f64,
    pub history: Vec<Record>,
    pub mascons: Fields,
}

/// Each inversion's state, under the name of its table in the config.
pub struct RunState {
    inversions: Vec<(&'static str, InversionState)>,
    cells: usize,
    /// As the setting. A checkpoint that is older than it goes on without, since its directions belong to that method.
    pub shared_factors: bool,
}

/// A checkpoint lists its arrays as these.
#[derive(Serialize, Deserialize)]
struct Entry {
    name: String,
    /// The values an epoch of an array that is split over the ranks; `None` if every rank has it all.
    width: Option<usize>,
}

impl RunState {
    pub fn open(
        tables: Inversions<&'static str>,
        question: &Question,
        shared_factors: bool,
        saved: Option<&Saved>,
    ) -> Result<Self> {
        let open = |&table: &&'static str| {
            Ok((table, saved.map(|saved| restore(table, question, saved)).transpose()?.unwrap_or_default()))
        };
        Ok(Self {
            inversions: tables.iter().map(open).collect::<Result<_>>()?,
            cells: question.layout.grid.cell_count(),
            shared_factors: saved
                .map_or(shared_factors, |saved| saved.record("shared_factors").unwrap_or(false)),
        })
    }

    pub fn of(&mut self, table: &str) -> &mut InversionState {
        let found = self.inversions.iter_mut().find(|(name, _)| *name == table);
        &mut found.expect("the state was opened for this table").1
    }
}

impl Finished for RunState {
    fn is_empty(&self) -> bool {
        let (_, first) = &self.inversions[0];
        first.weights.is_none() && first.lambda_rounds.is_empty() && first.solved.is_none()
    }

    fn stored(&self) -> State<'_> {
        let (mut whole, mut split) = (Vec::new(), Vec::new());
        for (table, state) in &self.inversions {
            whole.extend(state.weights.clone().map(|weights| (format!("{table} weights"), weights)));
            for (round, &lambda) in state.lambda_rounds.iter().enumerate() {
                whole.push((format!("{table} lambda round {round}"), vec![lambda]));
            }
            if let Some(Solved { lambda, history, mascons }) = &state.solved {
                whole.push((format!("{table} lambda"), vec![*lambda]));
                whole.push((format!("{table} history"), history_to_numbers(history)));
                split.push((format!("{table} mascons"), mascons));
            }
            for (what, batches) in [("errors", &state.errors), ("responses", &state.responses)] {
                let mut first = 0;
                for batch in batches {
                    split.push((format!("{table} {what} from {first}"), batch));
                    first += batch.systems();
                }
            }
            let mut load = 0;
            for fields in &state.leakage {
                whole.push((format!("{table} leakage from {load}"), fields.clone()));
                load += fields.len() / self.cells;
            }
        }
        let entries: Vec<Entry> = (whole.iter().map(|(name, _)| Entry { name: name.clone(), width: None }))
            .chain(
                split.iter().map(|(name, fields)| Entry { name: name.clone(), width: Some(fields.width()) }),
            )
            .collect();
        let state = State::new().record("entries", &entries).record("shared_factors", &self.shared_factors);
        let state = whole.into_iter().fold(state, |state, (name, values)| state.replicated(&name, values));
        split.into_iter().fold(state, |state, (name, fields)| state.split(&name, &fields[..]))
    }
}

fn restore(table: &str, question: &Question, saved: &Saved) -> Result<InversionState> {
    let (entries, cells) = (saved.record::<Vec<Entry>>("entries")?, question.layout.grid.cell_count());
    let listed =
        |what: &str| entries.iter().map(|entry| &entry.name).find(|&name| *name == format!("{table} {what}"));
    let whole = |what: &str| listed(what).map(|name| saved.replicated(name));
    let split = |what: &str, systems: usize| {
        let own = saved.split(listed(what)?, question.data.share.own.clone(), systems * cells);
        Some(own.map(|values| Fields::new(values, systems, cells)))
    };
    let rounds: Result<Vec<Vec<f64>>> =
        (0..).map_while(|round| whole(&format!("lambda round {round}"))).collect();
    let solved = match (whole("lambda"), whole("history"), split("mascons", 1)) {
        (Some(lambda), Some(history), Some(mascons)) => {
            Some(Solved { lambda: lambda?[0], history: history_from_numbers(&history?), mascons: mascons? })
        }
        _ => None,
    };
    let loads = batches(question.test_loads.len());
    let in_batches = |what: &str, count: usize| -> Result<Vec<Fields>> {
        batches(count)
            .iter()
            .map_while(|batch| split(&format!("{what} from {}", batch.start), batch.len()))
            .collect()
    };
    let leakage = loads.iter().map_while(|batch| whole(&format!("leakage from {}", batch.start)));
    Ok(InversionState {
        weights: whole("weights").transpose()?,
        lambda_rounds: rounds?.concat(),
        solved,
        errors: in_batches("errors", question.sampling.samples.len())?,
        responses: in_batches("responses", question.budget.perturbations.len())?,
        leakage: leakage.collect::<Result<_>>()?,
    })
}
