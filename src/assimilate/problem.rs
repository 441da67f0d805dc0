//! Everything that a run needs, as values.

use super::calibration::outcome::Calibrated;
use super::config::{Analysis, Ensemble, Method, ModelErrors, ObservationKind, OutputSettings};
use super::domain::Domain;
use super::ensemble::forcing::Forcing;
use super::ensemble::forecast::Column;
use super::ensemble::schedule::{Days, Pass};
use super::observations::scored_period::ScoredPeriod;
use super::observations::skill::{Truth, WithheldSeries};
use super::observations::soil_moisture::SoilMoisture;
use super::observations::storage::Storage;
use super::w3::Output;

/// One rank's share of the problem.
pub struct Problem {
    pub domain: Domain,
    /// Of the whole domain.
    pub columns: Vec<Column>,
    pub forcing: Forcing,
    pub soil_moisture: Option<SoilMoisture>,
    pub storage: Option<Storage>,
    pub withheld: Vec<WithheldSeries>,
    pub scored_period: ScoredPeriod,
    /// What this run's own calibration has found. The columns hold its parameters.
    pub calibration: Option<Calibrated>,
    /// Known in a simulation only.
    pub truth: Option<Truth>,
    pub ensemble: Ensemble,
    /// `None` if the members differ in their daily weather alone.
    pub model_errors: Option<ModelErrors>,
    pub analysis: Analysis,
    pub output: OutputSettings,
}

impl Problem {
    /// The days of the result.
    pub fn run(&self) -> &Days {
        &self.forcing.days.run
    }

    pub fn own_columns(&self) -> &[Column] {
        &self.columns[self.forcing.own.clone()]
    }

    pub fn assimilates(&self, kind: ObservationKind) -> bool {
        let observed = [self.soil_moisture.is_some(), self.storage.is_some()];
        self.analysis.method != Method::None && observed[kind as usize]
    }

    /// The errors of the model, if storage is there to tell of them.
    fn errors_seen(&self) -> Option<ModelErrors> {
        self.model_errors.filter(|_| self.assimilates(ObservationKind::Storage))
    }

    pub fn fits_unmodelled_storage(&self) -> bool {
        self.errors_seen().is_some_and(|errors| errors.unmodelled_storage)
    }

    pub fn updates_parameters(&self) -> bool {
        self.errors_seen().is_some_and(|errors| errors.update_parameters)
    }

    /// Those outputs of a simulation whose truth the result holds.
    pub fn simulated(&self) -> &'static [Output] {
        if self.model_errors.is_some() {
            &Output::SIMULATED
        } else {
            &Output::SIMULATED[..Output::ALWAYS_SIMULATED]
        }
    }

    /// The passes after the spin-up. The last one makes the result.
    pub fn passes(&self) -> &'static [Pass] {
        let has_analysis = ObservationKind::ALL.into_iter().any(|kind| self.assimilates(kind));
        if has_analysis { &[Pass::OpenLoop, Pass::Analysis] } else { &[Pass::OpenLoop] }
    }
}
