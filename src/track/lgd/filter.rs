//! The band-pass filter that the data and every column of the design pass through alike.
//!
//! The filter is one function h(t) of continuous time. The data, at their own rate, and the partials, at the
//! far lower rate of the output, each give a quadrature of the same convolution. That is exact while the rate
//! exceeds the highest frequency of the signal plus that of h.

use std::f64::consts::{PI, TAU};

use crate::track::config::Noise;

/// The gain is that of a Butterworth filter of this order, run forwards and backwards.
const ORDER: i32 = 4;
/// Between these multiples of the upper edge the gain is brought down to zero.
const ROLL_OFF: [f64; 2] = [1.2, 1.47];
/// The default reach, in periods of the lower edge. It passes 2e-4 of a constant.
const REACH_PERIODS: f64 = 4.0;
/// Along a low orbit each degree adds at most one cycle a revolution and one a day.
const HZ_PER_DEGREE: f64 = 1.0 / 5400.0 + 1.0 / 86_164.0;
/// What the line of sight's own turning and the orbit's eccentricity add, in degrees.
const SPARE_DEGREES: usize = 3;
/// The points of the integral over frequency, for each cycle that its integrand makes at the full reach.
const POINTS_PER_CYCLE: f64 = 8.0;

/// The highest frequency at which the coefficients up to a degree show.
pub fn highest_frequency_hz(max_degree: usize) -> f64 {
    (max_degree + SPARE_DEGREES) as f64 * HZ_PER_DEGREE
}

#[derive(Clone, Copy, Debug)]
pub struct BandPass {
    pub low_hz: f64,
    pub high_hz: f64,
    /// h is zero this far from its centre, and beyond.
    pub reach_s: f64,
}

impl BandPass {
    pub fn new(noise: &Noise) -> Self {
        let [low_hz, high_hz] = noise.band_mhz.map(|edge| 1e-3 * edge);
        Self { low_hz, high_hz, reach_s: noise.trim_s.unwrap_or(REACH_PERIODS / low_hz) }
    }

    /// The longest step at which neither the output nor the filtered partials are aliased.
    pub fn longest_interval_s(&self, max_degree: usize) -> f64 {
        let top = 1.5 * self.high_hz;
        (top + top.max(highest_frequency_hz(max_degree))).recip()
    }

    /// The weights of samples `interval_s` apart, from −reach to reach. `output_interval_s` is no shorter.
    pub fn weights(&self, interval_s: f64, output_interval_s: f64) -> Vec<f64> {
        let top = (ROLL_OFF[1] * self.high_hz).min(0.5 / output_interval_s);
        let points = (POINTS_PER_CYCLE * top * self.reach_s).ceil() as usize;
        let step = top / points as f64;
        let gains = (0..points).map(|point| (point as f64 + 0.5) * step).map(|f| (f, self.gain(f)));
        let gains = Vec::from_iter(gains);
        let weight = |sample: usize| {
            let lag = sample as f64 * interval_s;
            let response: f64 =
                gains.iter().map(|(frequency, gain)| gain * (TAU * frequency * lag).cos()).sum();
            2.0 * step * response * interval_s * fading(lag / self.reach_s, [0.5, 1.0])
        };
        let later = Vec::from_iter((0..=self.reach_in(interval_s)).map(weight));
        later[1..].iter().rev().chain(&later).copied().collect()
    }

    /// The samples that count on either side of the centre.
    pub fn reach_in(&self, interval_s: f64) -> usize {
        (self.reach_s / interval_s) as usize
    }

    fn gain(&self, frequency: f64) -> f64 {
        let detuning =
            (frequency.powi(2) - self.low_hz * self.high_hz) / (frequency * (self.high_hz - self.low_hz));
        fading(frequency / self.high_hz, ROLL_OFF) / (1.0 + detuning.powi(2 * ORDER))
    }
}

/// Falls from 1 at `from` to 0 at `to`, as half a wave of the cosine.
fn fading(value: f64, [from, to]: [f64; 2]) -> f64 {
    0.5 + 0.5 * (PI * ((value - from) / (to - from)).clamp(0.0, 1.0)).cos()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gain_is_the_same_at_both_rates_and_halves_at_the_edges() {
        let filter = BandPass::new(&Noise::default());
        let gain = |interval: f64, millihertz: f64| -> f64 {
            let (weights, centre) = (filter.weights(interval, 30.0), filter.reach_in(interval) as f64);
            let wave = |at: usize| (TAU * 1e-3 * millihertz * interval * (at as f64 - centre)).cos();
            weights.iter().enumerate().map(|(at, weight)| weight * wave(at)).sum()
        };
        for (millihertz, expected) in
            [(0.0, 0.0), (0.5, 0.0), (2.0, 0.5), (5.0, 1.0), (11.0, 0.5), (16.6, 0.0)]
        {
            assert!((gain(2.0, millihertz) - expected).abs() < 5e-3, "{millihertz} mHz");
            assert!((gain(2.0, millihertz) - gain(30.0, millihertz)).abs() < 1e-6, "{millihertz} mHz");
        }
        assert!((30.0..31.0).contains(&filter.longest_interval_s(60)) && gain(2.0, 28.0).abs() < 1e-6);
    }
}
