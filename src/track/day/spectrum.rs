//! The power spectral density of a day's residuals, by Welch's method.

use std::f64::consts::TAU;

use nalgebra::Complex;

use super::method::Residuals;

const LOWEST_HZ: f64 = 2e-4;
const BANDS_PER_DECADE: f64 = 20.0;
/// Up to 0.25 Hz, which is all that samples 2 s apart can show.
pub const BANDS: usize = 63;
/// A segment lasts at least this long, which is about one revolution.
const SEGMENT_S: f64 = 5400.0;

/// The centres of the bands, which are the same for every day.
pub fn frequencies_hz() -> Vec<f64> {
    (0..BANDS).map(|band| LOWEST_HZ * 10f64.powf(band as f64 / BANDS_PER_DECADE)).collect()
}

/// One-sided, in the square of the residuals' unit per Hz. It is NaN in a band that holds no frequency of a segment, and
/// everywhere if no stretch between gaps is as long as a segment.
pub fn power_density(residuals: &Residuals) -> Vec<f64> {
    let interval = residuals.interval_s;
    let length = ((SEGMENT_S / interval).ceil() as usize).clamp(4, 1 << 24).next_power_of_two();
    let window = Vec::from_iter((0..length).map(|at| 1.0 - (TAU * at as f64 / length as f64).cos()));
    let turns = Vec::from_iter((0..length / 2).map(|at| (-TAU * at as f64 / length as f64).sin_cos()));
    let scale = 2.0 * interval / window.iter().map(|weight| weight * weight).sum::<f64>();
    let (mut power, mut counts, mut first) = ([0.0; BANDS], [0.0; BANDS], 0);
    for stretch in residuals.seconds.chunk_by(|earlier, later| later - earlier < 1.5 * interval) {
        for segment in residuals.values[first..][..stretch.len()].windows(length).step_by(length / 2) {
            let mean = segment.iter().sum::<f64>() / length as f64;
            let tapered =
                segment.iter().zip(&window).map(|(value, weight)| Complex::from(weight * (value - mean)));
            let waves = fourier_transform(tapered.collect(), &turns);
            for cycles in 1..length / 2 {
                let frequency = cycles as f64 / (length as f64 * interval);
                let band = (BANDS_PER_DECADE * (frequency / LOWEST_HZ).log10()).round();
                if (0.0..BANDS as f64).contains(&band) {
                    power[band as usize] += scale * waves[cycles].norm_sqr();
                    counts[band as usize] += 1.0;
                }
            }
        }
        first += stretch.len();
    }
    (0..BANDS).map(|band| power[band] / counts[band]).collect()
}

/// For a power of two of values. `turns` holds the sine and cosine of −2πk / length for half of the k.
fn fourier_transform(values: Vec<Complex<f64>>, turns: &[(f64, f64)]) -> Vec<Complex<f64>> {
    let length = values.len();
    let reversed = |index: usize| index.reverse_bits() >> (usize::BITS - length.ilog2());
    let mut waves = Vec::from_iter((0..length).map(|index| values[reversed(index)]));
    for half in (0..length.ilog2()).map(|level| 1 << level) {
        for pair in waves.chunks_exact_mut(2 * half) {
            for at in 0..half {
                let (sin, cos) = turns[at * (length / (2 * half))];
                let turned = pair[half + at] * Complex::new(cos, sin);
                (pair[at], pair[half + at]) = (pair[at] + turned, pair[at] - turned);
            }
        }
    }
    waves
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random;

    #[test]
    fn white_noise_has_its_density_and_a_wave_its_band_whatever_happens_in_a_gap() {
        let mut stream = random::stream(1, "spectrum", 0, 0);
        let mut residuals = Residuals::new(5.0);
        for step in (0..8000).chain(8100..17_280) {
            let seconds = 5.0 * f64::from(step);
            let offset = if step < 8000 { 0.0 } else { 1e6 };
            residuals.seconds.push(seconds);
            residuals
                .values
                .push(offset + 3.0 * random::normal(&mut stream) + 30.0 * (TAU * 2e-3 * seconds).sin());
        }
        let (density, white) = (power_density(&residuals), 9.0 * 2.0 * 5.0);
        assert!(density[35..54].iter().all(|found| (found / white - 1.0).abs() < 0.3), "{density:?}");
        let peak = (0..BANDS)
            .filter(|&band| !density[band].is_nan())
            .max_by(|&a, &b| density[a].total_cmp(&density[b]));
        assert!((frequencies_hz()[peak.unwrap()] - 2e-3).abs() < 1e-9 && density[60].is_nan());
    }
}
