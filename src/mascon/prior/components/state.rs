//! What a run has finished so far, and its form in a checkpoint.

use serde::{Deserialize, Serialize};

use super::model::Scene;
use super::settings::Settings;
use crate::error::Result;
use crate::linalg::pcg::Record;
use crate::mascon::cells::Stokes;
use crate::mascon::solver::{EpochShare, Finished, history_from_numbers, history_to_numbers};
use crate::run::{Saved, State};

pub struct RunState<'a> {
    scene: Scene<'a>,
    pub settings: Settings,
    /// For normal equations, the fields to learn from.
    pub first_pass: Option<Stokes>,
    /// A for each task that is done. Where a task ends with a step under the bands, that follows as further systems.
    pub solutions: Vec<Stokes>,
    /// Of the solve for the data.
    pub history: Vec<Record>,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    has_first_pass: bool,
    /// Of each solution.
    systems: Vec<usize>,
}

impl<'a> RunState<'a> {
    pub fn new(scene: Scene<'a>, settings: Settings) -> Self {
        Self { scene, settings, first_pass: None, solutions: Vec::new(), history: Vec::new() }
    }

    pub fn restore(scene: Scene<'a>, saved: &Saved, share: &EpochShare, size: usize) -> Result<Self> {
        let Contents { has_first_pass, systems } = saved.record("contents")?;
        let split = |name: &str, systems: usize| {
            saved.split(name, share.own.clone(), systems * size).map(|own| Stokes::new(own, systems, size))
        };
        Ok(Self {
            scene,
            settings: Settings::from_arrays(scene.earth, scene.earthquakes, |name| saved.replicated(name))?,
            first_pass: has_first_pass.then(|| split("first pass", 1)).transpose()?,
            solutions: systems
                .iter()
                .enumerate()
                .map(|(at, &systems)| split(&format!("solution {at}"), systems))
                .collect::<Result<_>>()?,
            history: history_from_numbers(&saved.replicated("history of the data")?),
        })
    }
}

impl Finished for RunState<'_> {
    fn is_empty(&self) -> bool {
        self.settings.rounds == 0 && self.first_pass.is_none() && self.solutions.is_empty()
    }

    fn stored(&self) -> State<'_> {
        let systems = self.solutions.iter().map(Stokes::systems).collect();
        let contents = Contents { has_first_pass: self.first_pass.is_some(), systems };
        let mut state = State::new()
            .record("contents", &contents)
            .replicated("history of the data", history_to_numbers(&self.history));
        for array in self.settings.to_arrays(self.scene.earth, self.scene.earthquakes) {
            state = state.replicated(array.name, array.values);
        }
        let state =
            self.first_pass.iter().fold(state, |state, fields| state.split("first pass", &fields[..]));
        self.solutions
            .iter()
            .enumerate()
            .fold(state, |state, (at, solution)| state.split(&format!("solution {at}"), &solution[..]))
    }
}
