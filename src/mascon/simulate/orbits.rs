//! Normal equations from GRACE-like orbits over a known truth.

use std::path::Path;
use std::sync::Arc;

use rand::RngExt;
use rand::seq::index::sample;

use crate::earth::time::{Date, Span};
use crate::error::{InFile, Result};
use crate::formats::normals::{Unknowns, write_packed};
use crate::gravity::normals::{Degrees, Normals};
use crate::gravity::simulator::{Orbit, OrbitSimulator};
use crate::linalg::packed::{PackedSymmetric, triangle};
use crate::linalg::random;
use crate::mascon::cells::Stokes;
use crate::mascon::config::{Mission, Simulate};
use crate::mascon::data::{Data, Dense, Information};
use crate::run::{Monitor, ScratchBudget};

/// A realistic mission loses the end of this share of its epochs, and keeps so much of each of those.
const SHORT_EPOCHS: f64 = 0.08;
const KEPT_OF_SHORT: std::ops::Range<f64> = 0.3..0.8;
/// Orbits do not see degree 1. It is observed directly, about as well as TN-13 gives it.
const DEGREE_1_SIGMA: f64 = 5e-11;

/// Epochs end to end, less the gaps, which spare the first and the last.
pub fn spans(settings: &Simulate) -> Vec<Span> {
    let gaps = if settings.epochs > 1 { settings.gaps } else { 0 };
    let slots = settings.epochs + gaps;
    let mut present = vec![true; slots];
    for gap in sample(&mut random::stream(settings.seed, "gaps", 0, 0), slots.saturating_sub(2), gaps) {
        present[gap + 1] = false;
    }
    let edge = |slot: usize| settings.start.days() + (slot * settings.epoch_days) as f64;
    let span = |slot: usize| {
        let mut stream = random::stream(settings.seed, "short epochs", 0, slot as u64);
        let is_short = settings.mission == Mission::Realistic && stream.random_bool(SHORT_EPOCHS);
        let kept = if is_short { stream.random_range(KEPT_OF_SHORT) } else { 1.0 };
        Span::new(edge(slot), edge(slot) + (kept * settings.epoch_days as f64).round().max(1.0))
    };
    (0..slots).filter(|&slot| present[slot]).map(span).collect()
}

/// The simulator of each epoch of a mission.
pub struct Satellites {
    degrees: Degrees,
    /// An orbit that keeps its height has one for all epochs.
    steady: Option<Arc<OrbitSimulator>>,
}

impl Satellites {
    pub fn new(mission: Mission, degrees: Degrees) -> Self {
        Self { degrees, steady: (mission == Mission::Ideal).then(|| Arc::new(OrbitSimulator::new(degrees))) }
    }

    pub fn during(&self, span: Span) -> Arc<OrbitSimulator> {
        self.steady
            .clone()
            .unwrap_or_else(|| Arc::new(OrbitSimulator::on(Orbit::decaying(span.mid()), self.degrees)))
    }
}

/// The equations of `spans`, whose true coefficients are `stokes`. `degrees` start at 1.
pub fn observe(
    spans: &[Span],
    degrees: Degrees,
    stokes: &Stokes,
    settings: &Simulate,
    budget: &ScratchBudget,
    monitor: &Monitor,
) -> Result<Data> {
    let (satellites, size) = (Satellites::new(settings.mission, degrees), degrees.count());
    let names = spans.iter().map(|span| format!("simulated epoch {span}")).collect();
    let (dense, right_sides) = Dense::build(size, names, budget, |epoch, matrix| {
        monitor.check_stop()?;
        let (span, truth) = (spans[epoch], &stokes[epoch * size..][..size]);
        let mut noise = random::stream(settings.seed, "range rates", 0, span.start.to_bits());
        let simulator = satellites.during(span);
        simulator.fill_matrix(span, matrix);
        let mut right_side = simulator.right_side(span, truth, Some(&mut noise));
        for index in degrees.range_of(1) {
            matrix[triangle(index) + index] += DEGREE_1_SIGMA.powi(-2);
            right_side[index] +=
                (truth[index] / DEGREE_1_SIGMA + random::normal(&mut noise)) / DEGREE_1_SIGMA;
        }
        Ok(right_side)
    })?;
    Ok(Data { information: Information::Dense(dense), right_sides })
}

/// Writes each epoch of `data` as a packed file. Like real ones these start at degree 2, and `degrees` at 1.
pub fn save(data: &Data, spans: &[Span], degrees: Degrees, folder: &Path, monitor: &Monitor) -> Result<()> {
    let Information::Dense(dense) = &data.information else { return Ok(()) };
    let (first, degrees) = (degrees.range_of(2).start, Degrees { min: 2, ..degrees });
    std::fs::create_dir_all(folder).writing(folder)?;
    for (epoch, (&span, right_side)) in spans.iter().zip(data.right_sides.epochs()).enumerate() {
        monitor.check_stop()?;
        let (whole, mut matrix) = (dense.matrix(epoch)?, PackedSymmetric::zeros(degrees.count()));
        (0..degrees.count())
            .for_each(|row| matrix.row_mut(row).copy_from_slice(&whole.row(first + row)[first..]));
        let (right_side, apriori) = (right_side[first..].to_vec(), vec![0.0; degrees.count()]);
        let path = folder.join(format!("simulated_{}.h5", Date::from_days(span.start)));
        write_packed(&path, &Normals { span, degrees, matrix, right_side, apriori }, Unknowns::Coefficients)?;
    }
    Ok(())
}
