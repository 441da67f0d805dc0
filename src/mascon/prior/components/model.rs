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

    /// Each earthquake's two functions of time over `spans`, scaled by their sigmas.
    pub fn earthquake_histories(&self, spans: &[Span]) -> Vec<Mat<f64>> {
        let quakes = self.scene.earthquakes.iter().zip(&self.settings.earthquake_sigmas);
        quakes.map(|(quake, &sigmas)| earthquake_history(quake, sigmas, spans)).collect()
    }
}
