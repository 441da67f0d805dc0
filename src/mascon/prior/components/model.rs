//! The prior under one choice of settings, as data up to some degree see it.

use faer::Mat;

use super::settings::Settings;
use super::space::{Covariance, Earth, Resolution, gram};
use super::tasks;
use super::time::{PARTS, Part, TimeAxis, earthquake_history};
use crate::cluster::Cluster;
use crate::earth::earthquakes::Earthquake;
use crate::earth::time::Span;
use crate::error::Result;

/// What no setting changes.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub earth: &'a Earth,
    pub earthquakes: &'a [Earthquake],
    /// Of the data.
    pub spans: &'a [Span],
    /// The epochs whose mean the data have lost; none if they have no baseline.
    pub baseline: &'a [Span],
    pub axis: &'a TimeAxis,
}

#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub scene: Scene<'a>,
    pub resolution: &'a Resolution,
    pub settings: &'a Settings,
}

impl<'a> Model<'a> {
    /// The number of coefficients.
    pub fn size(&self) -> usize {
        self.resolution.observed.size()
    }

    pub fn covariance(&self, part: Part) -> Covariance<'a> {
        Covariance {
            earth: self.scene.earth,
            resolution: self.resolution,
            spread: &self.settings.parts[part as usize],
        }
    }

    /// Collective: the lower triangle of each part's G, column after column.
    pub fn grams(&self, cluster: &Cluster) -> Result<Vec<Vec<f32>>> {
        tasks::all(cluster, PARTS.len(), |part| gram(self.covariance(PARTS[part])))
    }

    /// Each earthquake's functions of time over `spans`, scaled by their sigmas. Like the data they are anomalies
    /// about the baseline, or else the water would have to make up their mean.
    pub fn earthquake_histories(&self, spans: &[Span]) -> Vec<Mat<f64>> {
        let quakes = self.scene.earthquakes.iter().zip(&self.settings.earthquake_sigmas);
        let anomalies = |(quake, &sigmas)| {
            let [whole, before] =
                [spans, self.scene.baseline].map(|spans| earthquake_history(quake, sigmas, spans));
            let means: Vec<f64> =
                before.col_iter().map(|term| term.sum() / term.nrows().max(1) as f64).collect();
            Mat::from_fn(whole.nrows(), whole.ncols(), |epoch, term| whole[(epoch, term)] - means[term])
        };
        quakes.map(anomalies).collect()
    }
}
