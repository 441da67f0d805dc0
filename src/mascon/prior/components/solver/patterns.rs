//! Patterns in time under which the parts and the noise are all nearly diagonal.
//!
//! Each epoch is first divided by its level of noise. The first patterns then span the constant, the trend and the
//! seasons, and the others are eigenvectors of T_slow + T_fast. Patterns of like power form a band, and share a factor.

use std::ops::Range;

use faer::Mat;

use crate::earth::seasonal::{SeasonalModel, Terms, design_row};
use crate::error::Result;
use crate::linalg::dense::orthogonal_completion;
use crate::mascon::prior::components::model::Model;
use crate::mascon::prior::components::noise::{NoiseShape, Typical};
use crate::mascon::prior::components::time::{PARTS, Part, TimeScales, eigen, quadratic_forms};

/// The powers of a band's patterns lie within this factor, which bounds the condition that sharing adds.
const BAND_WIDTH: f64 = 3.5;
const MOST_RESIDUAL_BANDS: usize = 5;
/// A part adds nothing to a band that has less than this share of its greatest power.
const FAINT: f64 = 1e-4;
/// The constant, the trend, two seasonal bands and the others.
pub const MOST_BANDS: usize = 4 + MOST_RESIDUAL_BANDS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BandKind {
    Constant,
    /// Its last pattern is the trend. The constant comes before it, if their powers are alike.
    Trend,
    Annual,
    SemiAnnual,
    Residual,
}

pub struct Band {
    pub kind: BandKind,
    pub patterns: Range<usize>,
    /// The mean variance that each part's T gives these patterns.
    pub powers: [f64; 4],
    /// The variance of lasting noise in them, over that of the other noise.
    pub lasting_noise: f64,
}

pub struct Patterns {
    /// Epoch by pattern. Series times this are the amplitudes of the patterns.
    pub analysis: Mat<f64>,
    pub bands: Vec<Band>,
}

impl Patterns {
    pub fn new(model: Model, noise: &NoiseShape) -> Result<Self> {
        let (axis, levels) = (model.scene.axis, &noise.levels);
        let (times, epochs) = (&axis.times, levels.len());
        let terms = SeasonalModel::new(times, Terms::SemiAnnual).terms().count().min(epochs);
        let mean_time = times.iter().sum::<f64>() / epochs as f64;
        let design = Mat::from_fn(epochs, terms, |epoch, term| {
            design_row(times[epoch], mean_time)[term] / levels[epoch]
        });
        let basis = orthogonal_completion(design.as_ref());
        let mut analysis =
            Mat::from_fn(epochs, epochs, |epoch, pattern| basis[(epoch, pattern)] / levels[epoch]);
        let covariance = |part: Part| axis.covariance(part, model.settings.scales, times, times);
        let rest = analysis.get(.., terms..).to_owned();
        let (powers, vectors) =
            eigen((rest.transpose() * (covariance(Part::Slow) + covariance(Part::Fast)) * &rest).as_ref())?;
        analysis.get_mut(.., terms..).copy_from(&rest * vectors);

        let by_pattern = PARTS.map(|part| quadratic_forms(covariance(part).as_ref(), analysis.as_ref()));
        let of_trend = &by_pattern[Part::Trend as usize];
        let is_apart = terms < 2 || (of_trend[0] / of_trend[1]).ln().abs() > BAND_WIDTH.ln();
        let class = |pattern: usize| match pattern {
            _ if pattern >= terms => {
                let octave =
                    (powers[0] / powers[pattern - terms].max(f64::MIN_POSITIVE)).ln() / BAND_WIDTH.ln();
                (BandKind::Residual, (octave as usize).min(MOST_RESIDUAL_BANDS - 1))
            }
            0 if is_apart => (BandKind::Constant, 0),
            0 | 1 => (BandKind::Trend, 0),
            2 | 3 => (BandKind::Annual, 0),
            _ => (BandKind::SemiAnnual, 0),
        };
        // Full normal equations are taken at their word.
        let lasting =
            if matches!(noise.typical, Typical::Dense(_)) { 0.0 } else { model.settings.lasting_noise };
        let all: Vec<usize> = (0..epochs).collect();
        let bands = all.chunk_by(|&a, &b| class(a) == class(b)).map(|members| {
            let (kind, patterns) = (class(members[0]).0, members[0]..members[0] + members.len());
            let powers = by_pattern
                .each_ref()
                .map(|powers| powers[patterns.clone()].iter().sum::<f64>().max(0.0) / members.len() as f64);
            let lasting_noise = if kind == BandKind::Residual { 0.0 } else { lasting * epochs as f64 };
            Band { kind, patterns, powers, lasting_noise }
        });
        Ok(Self { bands: bands.collect(), analysis })
    }

    /// The power of one part in each band, had it these time scales.
    pub fn powers_under(&self, model: Model, part: Part, scales: TimeScales) -> Vec<f64> {
        let times = &model.scene.axis.times;
        let powers = quadratic_forms(
            model.scene.axis.covariance(part, scales, times, times).as_ref(),
            self.analysis.as_ref(),
        );
        self.bands
            .iter()
            .map(|band| powers[band.patterns.clone()].iter().sum::<f64>() / band.patterns.len() as f64)
            .collect()
    }

    /// For each part, columns whose product with their transpose is its T as the bands have it.
    pub fn band_roots(&self, levels: &[f64]) -> [Mat<f64>; 4] {
        PARTS.map(|part| {
            let most = self.bands.iter().map(|band| band.powers[part as usize]).fold(0.0, f64::max);
            let power = |band: &Band| Some(band.powers[part as usize]).filter(|&power| power > FAINT * most);
            self.root(levels, power)
        })
    }

    /// Columns whose product with their transpose is the lasting noise's covariance in time.
    pub fn lasting_root(&self, levels: &[f64]) -> Mat<f64> {
        self.root(levels, |band| Some(band.lasting_noise).filter(|&variance| variance > 0.0))
    }

    /// The columns of a covariance in time that gives the patterns of each band this variance, or none.
    fn root(&self, levels: &[f64], variance: impl Fn(&Band) -> Option<f64>) -> Mat<f64> {
        let of_band = |band: &Band| variance(band).map(|variance| (band.patterns.clone(), variance.sqrt()));
        let each: Vec<(usize, f64)> = (self.bands.iter().filter_map(of_band))
            .flat_map(|(patterns, sigma)| patterns.map(move |pattern| (pattern, sigma)))
            .collect();
        Mat::from_fn(levels.len(), each.len(), |epoch, at| {
            each[at].1 * levels[epoch].powi(2) * self.analysis[(epoch, each[at].0)]
        })
    }
}
