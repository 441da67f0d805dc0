//! What the process model varies about: a static field, and the mean, trend and seasons of the model series.

use std::ops::Range;

use faer::Mat;
use serde::{Deserialize, Serialize};

use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::love;
use crate::earth::time::Span;
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::dot;

/// The places and values of the Earth's C20 and C22. The second is for fields without the ellipsoid's part.
const STATIC_MARKS: [(usize, f64); 2] = [(0, -4.84e-4), (3, 2.44e-6)];
/// A mean whose rms is more than this many times that of the series about it is absolute storage, not an anomaly.
const LARGEST_ANOMALY: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Part {
    Mean,
    Trend,
    Seasons,
}

impl Part {
    const ALL: [Self; 3] = [Self::Mean, Self::Trend, Self::Seasons];

    fn terms(self) -> Range<usize> {
        match self {
            Self::Mean => 0..1,
            Self::Trend => 1..2,
            Self::Seasons => 2..6,
        }
    }
}

/// Whether these coefficients, from C20 on, hold the Earth's static field, and not only its changes.
pub fn is_static(field: &[f64]) -> bool {
    STATIC_MARKS.iter().any(|&(index, value)| (field[index] / value - 1.0).abs() < 0.1)
}

/// The parts of a climatology that are `wanted`, or by default those that can be trusted over `period`.
/// `covariance` is that of the series about it.
pub fn restored(
    mut climatology: Climatology,
    wanted: Option<&[Part]>,
    covariance: &Mat<f64>,
    degrees: Degrees,
    period: Span,
) -> Climatology {
    let is_trusted = |part: &Part| {
        let doubt = match part {
            Part::Mean if is_absolute_storage(&climatology, covariance, degrees) => {
                "is too large to be an anomaly"
            }
            Part::Trend if is_out_of_reach(&climatology, period) => {
                "would be extrapolated by more than its length"
            }
            _ => return true,
        };
        let name = format!("{part:?}").to_lowercase();
        tracing::warn!(
            "the {name} of the model series {doubt}, and is not restored; process.restore overrides this"
        );
        false
    };
    let kept = wanted.map_or_else(|| Part::ALL.into_iter().filter(is_trusted).collect(), <[Part]>::to_vec);
    for part in Part::ALL.into_iter().filter(|part| !kept.contains(part)) {
        climatology.terms.iter_mut().for_each(|terms| terms[part.terms()].fill(0.0));
    }
    climatology
}

fn is_absolute_storage(climatology: &Climatology, covariance: &Mat<f64>, degrees: Degrees) -> bool {
    let years = climatology.fitted_days.unwrap_or(0.0) / DAYS_PER_YEAR;
    let (mut mean, mut variation) = (0.0, 0.0);
    for (index, terms) in climatology.terms.iter().enumerate() {
        let weight = love::stokes_per_cm(degrees.harmonic(index).degree).powi(-2);
        let seasons = &terms[Part::Seasons.terms()];
        mean += weight * terms[0].powi(2);
        variation += weight
            * (covariance[(index, index)] + (terms[1] * years).powi(2) / 12.0 + 0.5 * dot(seasons, seasons));
    }
    mean > LARGEST_ANOMALY.powi(2) * variation
}

fn is_out_of_reach(climatology: &Climatology, period: Span) -> bool {
    let distance = (period.end - climatology.epoch).max(climatology.epoch - period.start);
    climatology.fitted_days.is_some_and(|length| distance > 1.5 * length)
}

#[cfg(test)]
mod tests {
    use super::*;

    const DEGREES: Degrees = Degrees { min: 2, max: 2 };

    #[test]
    fn doubtful_parts_are_restored_only_on_request() {
        let kept = |mean: f64, start: f64, wanted: Option<&[Part]>| {
            let terms = vec![[mean, 0.5, 1.0, 0.0, 0.0, 0.0]; 5];
            let climatology = Climatology { epoch: 500.0, fitted_days: Some(1000.0), terms };
            let period = Span::new(start, start + 10.0);
            restored(climatology, wanted, &Mat::identity(5, 5), DEGREES, period).terms[4][..3].to_vec()
        };
        assert_eq!(kept(2.0, 1900.0, None), [2.0, 0.5, 1.0]);
        assert_eq!(kept(9.0, 2100.0, None), [0.0, 0.0, 1.0]);
        assert_eq!(kept(9.0, 2100.0, Some(&[Part::Mean, Part::Trend])), [9.0, 0.5, 0.0]);
    }
}
