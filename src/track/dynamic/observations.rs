//! One day of the instruments' data. Times are GPS seconds since the start of the day.

use std::ops::Range;

use nalgebra::{Quaternion, UnitQuaternion, Vector3, Vector6};

use super::interpolation::{self, decimation_taps, stencil};
use crate::earth::time::Date;
use crate::linalg::statistics::median;

#[derive(Clone)]
pub struct Observations {
    pub date: Date,
    /// Between the centres of mass, with all corrections, in m/s.
    pub range_rates: Samples<f64>,
    pub is_laser: bool,
    pub satellites: [Satellite; 2],
}

#[derive(Clone)]
pub struct Satellite {
    /// A to D.
    pub name: char,
    /// Earth-fixed position and velocity.
    pub orbit: Samples<Vector6<f64>>,
    pub accelerometer: Option<Accelerometer>,
}

#[derive(Clone)]
pub struct Accelerometer {
    /// Uncalibrated, in the science reference frame.
    pub accelerations: Samples<Vector3<f64>>,
    /// From the science reference frame to the celestial one.
    pub attitudes: Samples<UnitQuaternion<f64>>,
}

/// At least two values, at rising times.
#[derive(Clone)]
pub struct Samples<T> {
    pub seconds: Vec<f64>,
    pub values: Vec<T>,
    /// The usual step.
    pub interval: f64,
}

impl<T> Samples<T> {
    pub fn new(samples: impl IntoIterator<Item = (f64, T)>) -> Option<Self> {
        let (seconds, values): (Vec<f64>, Vec<T>) = samples.into_iter().unzip();
        let interval = median(seconds.windows(2).map(|pair| pair[1] - pair[0]))?;
        Some(Self { seconds, values, interval })
    }

    /// The first and last time of each stretch in which no step is longer than `bridged_s`, or than two usual ones.
    pub fn stretches(&self, bridged_s: f64) -> Vec<Range<f64>> {
        let longest = bridged_s.max(2.0 * self.interval);
        let runs = self.seconds.chunk_by(|earlier, later| later - earlier <= longest);
        runs.map(|run| run[0]..run[run.len() - 1]).collect()
    }

    /// The indices of the samples from `first` to `last`, both included.
    pub fn between(&self, first: f64, last: f64) -> Range<usize> {
        self.seconds.partition_point(|&time| time < first)..self.seconds.partition_point(|&time| time <= last)
    }

    /// The sample that starts the step in which `time` lies, and the share of that step which has passed.
    fn locate(&self, time: f64) -> (usize, f64) {
        let index = self.seconds.partition_point(|&own| own <= time).clamp(1, self.seconds.len() - 1) - 1;
        let (start, end) = (self.seconds[index], self.seconds[index + 1]);
        (index, ((time - start) / (end - start)).clamp(0.0, 1.0))
    }
}

impl Samples<Vector6<f64>> {
    /// The state at `time`, by a polynomial through neighbours among `stretch`.
    pub fn state_at(&self, time: f64, stretch: Range<usize>) -> Vector6<f64> {
        let (index, _) = self.locate(time);
        if self.seconds[index] == time {
            return self.values[index];
        }
        let points = stencil(index, stretch);
        let weights = interpolation::weights(&self.seconds[points.clone()], time);
        self.values[points].iter().zip(weights).map(|(state, weight)| weight * state).sum()
    }
}

impl Samples<Vector3<f64>> {
    /// Values at `count` times from `first` on, without what changes too fast for their `step`.
    pub fn decimated(&self, first: f64, step: f64, count: usize) -> Vec<Vector3<f64>> {
        let ratio = (step / self.interval).ceil().clamp(1.0, 100.0) as usize;
        let taps = decimation_taps(ratio);
        let linear = |place: usize| {
            let (index, share) =
                self.locate(first + (place as f64 - (taps.len() / 2) as f64) * step / ratio as f64);
            self.values[index].lerp(&self.values[index + 1], share).into()
        };
        let fine: Vec<[f64; 3]> = (0..(count - 1) * ratio + taps.len()).map(linear).collect();
        let filter = |window: &[[f64; 3]]| {
            let add = |[x, y, z]: [f64; 3], (value, tap): (&[f64; 3], &f64)| {
                [x + tap * value[0], y + tap * value[1], z + tap * value[2]]
            };
            window.iter().zip(&taps).fold([0.0; 3], add).into()
        };
        fine.windows(taps.len()).step_by(ratio).map(filter).collect()
    }
}

impl Samples<UnitQuaternion<f64>> {
    pub fn attitude_at(&self, time: f64) -> UnitQuaternion<f64> {
        let (index, share) = self.locate(time);
        let (before, after) = (self.values[index], self.values[index + 1]);
        // The files change a quaternion's sign at will, which `try_slerp` allows for.
        before.try_slerp(&after, share, 1e-12).unwrap_or(before)
    }
}

/// `None` if the numbers, of which the scalar is first, are too far from a unit quaternion to be an attitude.
pub fn attitude(parts: &[f64]) -> Option<UnitQuaternion<f64>> {
    let quaternion = Quaternion::new(parts[0], parts[1], parts[2], parts[3]);
    ((quaternion.norm() - 1.0).abs() < 1e-3).then(|| UnitQuaternion::from_quaternion(quaternion))
}
