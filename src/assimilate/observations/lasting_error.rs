//! The part of storage's error that lasts from month to month.
//!
//! GRACE sees some 100,000 km² at once. What the land outside the model's cells holds, beyond what they hold, is an
//! error of the observation, and a wet year next door lasts. Each member carries its own draw of that error as a
//! first-order Gauss-Markov process, and updates change it like a store. A misfit that stays for months is then
//! one piece of evidence, and not a new one in every month.

/// The area of a 3° mascon at middle latitudes.
pub const RESOLVED_KM2: f64 = 1e5;
/// The radius of the land that stands for a smaller footprint, which is that of the usual smoothing of GRACE.
pub const RESOLVED_RADIUS_KM: f64 = 300.0;
/// The standard deviation of a cell's storage about the mean within that radius, over that of the mean.
/// It comes from W3 under the weather around the Great Lakes, as does the default of the persistence.
const OUTSIDE_SHARE: f64 = 0.3;
/// Some of a stated error stays independent, which keeps the update well conditioned.
const MOST_LASTING: f64 = 0.9;

/// What lies outside a footprint of `area_km2`, in mm, where the observations vary by `signal`.
pub fn outside_sigma(signal: f64, area_km2: f64) -> f64 {
    OUTSIDE_SHARE * signal * (1.0 - area_km2 / RESOLVED_KM2).max(0.0)
}

/// The share of the variance of error `draws` that lasts, by their correlation from one of `times` to the next.
/// The draws are by epoch, and then by draw.
pub fn lasting_share(draws: &[Vec<f64>], times: &[f64], persistence_days: f64) -> f64 {
    let (mut found, mut if_all_lasted) = (0.0, 0.0);
    for (pair, times) in draws.windows(2).zip(times.windows(2)) {
        for (earlier, later) in pair[0].iter().zip(&pair[1]) {
            found += earlier * later;
            if_all_lasted += 0.5
                * (earlier * earlier + later * later)
                * correlation(times[1] - times[0], persistence_days);
        }
    }
    if if_all_lasted > 0.0 { (found / if_all_lasted).clamp(0.0, MOST_LASTING) } else { 0.0 }
}

pub fn correlation(days_apart: f64, persistence_days: f64) -> f64 {
    (-days_apart.abs() / persistence_days).exp()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random;

    #[test]
    fn the_lasting_share_of_draws_is_found() {
        let (mut stream, kept) = (random::stream(1, "test", 0, 0), correlation(30.0, 90.0));
        let mut lasting = Vec::from_iter((0..500).map(|_| random::normal(&mut stream)));
        let mut draw = |lasting: &mut f64| {
            *lasting = kept * *lasting + (1.0 - kept * kept).sqrt() * random::normal(&mut stream);
            *lasting + 2.0 * random::normal(&mut stream)
        };
        let draws = Vec::from_iter((0..100).map(|_| Vec::from_iter(lasting.iter_mut().map(&mut draw))));
        let share =
            lasting_share(&draws, &Vec::from_iter((0..100).map(|month| 30.0 * f64::from(month))), 90.0);
        assert!((share - 0.2).abs() < 0.02, "{share}");
    }
}
