//! All that a checkpoint holds.

use serde::{Deserialize, Serialize};

use super::floats::Floats;
use crate::error::Result;
use crate::run::{Monitor, Saved, State};
use crate::sealevel::calibration::search::Calibration;
use crate::sealevel::smoothing::estimate::Summary;

const RECORD: &str = "search";
/// The record of a checkpoint of release 0.1.0, whose model had no errors of its own.
const RELEASED_RECORD: &str = "progress";
/// The record's floating-point numbers to the last bit.
const FLOATS: &str = "progress_floats";

#[derive(Clone, Serialize, Deserialize)]
pub struct Progress {
    pub calibration: Calibration,
    /// The further runs that are done, in the order in which the ranks take them.
    pub summaries: Vec<Summary>,
}

impl Floats for Progress {
    fn floats(&mut self) -> impl Iterator<Item = &mut f64> {
        self.calibration.floats().chain(self.summaries.floats())
    }
}

impl Progress {
    /// `None` if the noise levels and runs that were saved belong to another model.
    pub fn restore(saved: &Saved) -> Result<Option<Self>> {
        if saved.record::<serde::de::IgnoredAny>(RELEASED_RECORD).is_ok() {
            tracing::info!(
                "the checkpoint's model had errors that were too small, so the search starts again"
            );
            return Ok(None);
        }
        let mut progress: Self = saved.record(RECORD)?;
        progress.put_floats(&saved.replicated(FLOATS)?);
        Ok(Some(progress))
    }

    /// Collective: saves a checkpoint if one is due.
    pub fn checkpoint(&self, monitor: &Monitor) -> Result<()> {
        monitor.checkpoint(self.calibration.passes + self.summaries.len(), || {
            let (mut record, values) = (self.clone(), self.clone().take_floats());
            // JSON has no NaN or infinity, so only the array holds those.
            record.floats().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
            State::new().record(RECORD, &record).replicated(FLOATS, values)
        })
    }
}
