//! The data of eight cells as the filter reads them, and the sizes of its arrays.

use super::lane::{packs, set_lane};
use super::model::{Cell, Model, OFFSET_SIGMA_MM};
use super::settings::Constraint;
use super::square::packed;
use crate::linalg::lanes::Pack;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub factors: usize,
    pub offset: bool,
    /// Whether GNSS is in the observation equation.
    pub gnss: bool,
}

impl Shape {
    /// The states that GRACE sees.
    #[inline(always)]
    pub const fn seen(self) -> usize {
        self.factors + self.offset as usize
    }

    #[inline(always)]
    pub const fn states(self) -> usize {
        self.seen() + self.gnss as usize
    }

    #[inline(always)]
    pub const fn observations(self) -> usize {
        1 + self.gnss as usize
    }

    /// The packs of [`Series::epochs`] for one epoch.
    #[inline(always)]
    pub const fn series_packs(self) -> usize {
        self.seen() + 2
    }

    /// Standard normals for each epoch, after one for each state at the start.
    #[inline(always)]
    pub const fn noise_packs(self) -> usize {
        self.factors + self.observations()
    }

    /// For each observation its gain, innovation over variance, and inverse variance.
    #[inline(always)]
    pub const fn gain_packs(self) -> usize {
        self.observations() * (self.states() + 2)
    }

    pub const fn triangle(self) -> usize {
        packed(self.factors, 0)
    }
}

/// The data of eight cells.
pub struct Series {
    pub shape: Shape,
    /// For each epoch: the loadings of the states that GRACE sees, y, and 1/sigma (zero if missing).
    pub epochs: Vec<Pack>,
    /// For each epoch the sharp loadings of the factors; empty if the cells have none.
    sharp_loadings: Vec<Pack>,
    pub years: Vec<f64>,
    pub gnss_rate: Pack,
    pub gnss_sigma: Pack,
    pub gnss_weight: f64,
}

impl Series {
    pub fn new(model: &Model, constraint: Constraint) -> Self {
        let shape =
            Shape { factors: model.factors, offset: model.offset, gnss: constraint == Constraint::Joint };
        Self {
            shape,
            epochs: packs(model.epochs() * shape.series_packs()),
            sharp_loadings: Vec::new(),
            years: model.years.clone(),
            gnss_rate: Pack::ZERO,
            gnss_sigma: Pack::ZERO,
            gnss_weight: 1.0 / model.gnss_monthly_sigma,
        }
    }

    /// `shared_errors` is the part of the GRACE error that other cells share, taken as known;
    /// what is left has `own_share` of the variance.
    pub fn set_cell(&mut self, lane: usize, cell: &Cell, shared_errors: &[f64], own_share: f64) {
        let (factors, seen) = (self.shape.factors, self.shape.seen());
        for (t, epoch) in self.epochs.chunks_exact_mut(self.shape.series_packs()).enumerate() {
            set_lane(epoch, lane, &cell.loadings[t * factors..][..factors]);
            if self.shape.offset {
                epoch[factors].0[lane] = OFFSET_SIGMA_MM;
            }
            let observed = cell.sigmas[t].is_finite();
            let shared = if observed { shared_errors[t] * cell.sigmas[t] } else { 0.0 };
            epoch[seen].0[lane] = cell.residuals[t] - shared;
            epoch[seen + 1].0[lane] = 1.0 / (cell.sigmas[t] * own_share.sqrt());
        }
        self.gnss_rate.0[lane] = cell.gnss_rate;
        self.gnss_sigma.0[lane] = cell.gnss_sigma;
        if let Some(sharp) = &cell.sharp_loadings {
            self.sharp_loadings.resize(sharp.len(), Pack::ZERO);
            set_lane(&mut self.sharp_loadings, lane, sharp);
        }
    }

    /// For each epoch, packs that start with what each φ adds to its signal in the result.
    #[inline(always)]
    pub fn signal_loadings(&self) -> std::slice::ChunksExact<'_, Pack> {
        match self.sharp_loadings.is_empty() {
            true => self.epochs.chunks_exact(self.shape.series_packs()),
            false => self.sharp_loadings.chunks_exact(self.shape.factors),
        }
    }
}

/// The factors at the start and at each epoch, then the offset.
pub fn path_packs(model: &Model) -> usize {
    (model.epochs() + 1) * model.factors + 1
}
