//! One pass of the filter, at given noise levels.

use super::filter::Filter;
use super::mixture::Mixture;
use super::terms::CovarianceTerms;
use crate::error::Result;
use crate::sealevel::model::network::Network;
use crate::sealevel::model::noise::{Levels, NoiseShapes, Structure};

/// A network with the filter run over it.
pub struct FilterPass {
    pub network: Network,
    pub shapes: NoiseShapes,
    pub filter: Filter,
    pub mixture: Mixture,
}

impl FilterPass {
    pub fn new(network: Network, structure: Structure, levels: Levels) -> Result<Self> {
        let shapes = NoiseShapes::new(&network, structure);
        let filter = Filter::new(&network, &shapes, levels)?;
        let mixture = Mixture::new(&network, &filter);
        Ok(Self { network, shapes, filter, mixture })
    }

    pub fn terms(&self) -> CovarianceTerms<'_> {
        CovarianceTerms { network: &self.network, shapes: &self.shapes, filter: &self.filter }
    }
}
