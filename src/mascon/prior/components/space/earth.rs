//! The Earth as the prior sees it: three kinds of surface, bodies of water that rise as one, and ruptures.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::basis::RingBasis;
use super::rupture;
use super::tiling::Tiling;
use crate::earth::correlation::smooth_degree;
use crate::earth::cover::Cover;
use crate::earth::earthquakes::Earthquake;
use crate::earth::grid::Grid;
use crate::gravity::normals::Degrees;
use crate::mascon::cells::MasconLayout;

/// A smaller share of a cell is rounding in the outlines.
const LEAST_SHARE: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SurfaceKind {
    /// Without ice.
    Land,
    /// With the Caspian Sea.
    Ocean,
    Ice,
}

pub const SURFACES: [SurfaceKind; 3] = [SurfaceKind::Land, SurfaceKind::Ocean, SurfaceKind::Ice];

/// The ocean or a lake, whose whole surface can rise as one.
pub struct WaterBody {
    pub surface: SurfaceKind,
    /// The cells that it meets, and its share of each.
    pub shares: Vec<(usize, f64)>,
}

/// A field of heights on this Earth is each cell's mean, and then the land's part of that in each shore cell.
pub struct Earth {
    pub grid: Grid,
    /// In the order of [`SURFACES`].
    pub tilings: [Tiling; 3],
    /// The ocean, and then the lakes.
    pub water_bodies: Vec<WaterBody>,
    /// For each earthquake, the patterns whose sum is its field: heights on a few cells.
    pub ruptures: Vec<Vec<Vec<(usize, f64)>>>,
    pub is_near_rupture: Vec<bool>,
    /// The cells that have both land and water.
    pub shore: Vec<usize>,
    /// Where a field has the land's part of each cell, if it is one of those.
    shore_places: Vec<Option<usize>>,
    /// The sum of each cell's shares, which is one but for slivers.
    covered: Vec<f64>,
    basis: RingBasis,
    min_degree: usize,
}

/// What depends on the highest degree that is observed.
pub struct Resolution {
    pub observed: RingBasis,
    /// The harmonics of the smooth part of the covariances.
    pub smooth: RingBasis,
    /// The coefficients of 1 cm on each body of water, a column each.
    pub water_bodies: Mat<f64>,
    /// The same for the patterns of each earthquake.
    pub ruptures: Vec<Mat<f64>>,
}

impl Earth {
    pub fn new(layout: &MasconLayout, degrees: Degrees, earthquakes: &[Earthquake]) -> Self {
        let grid = &layout.grid;
        let (cover, basis) =
            rayon::join(|| Cover::new(grid), || RingBasis::new(grid, layout.shape, degrees.max));
        let cells = 0..grid.cell_count();
        let shares = |share: &dyn Fn(usize) -> f64| -> Vec<f64> {
            cells.clone().map(share).map(|share| if share > LEAST_SHARE { share } else { 0.0 }).collect()
        };
        let (bare, ice) =
            (shares(&|cell| cover.land[cell] - cover.ice[cell]), shares(&|cell| cover.ice[cell]));
        let water = shares(&|cell| 1.0 - cover.land[cell]);
        let body = |surface, shares: &[f64]| WaterBody {
            surface,
            shares: shares.iter().copied().enumerate().filter(|&(_, share)| share > 0.0).collect(),
        };
        let mut water_bodies = vec![
            body(SurfaceKind::Ocean, &shares(&|cell| water[cell] - cover.caspian[cell])),
            body(SurfaceKind::Ocean, &cover.caspian),
        ];
        water_bodies
            .extend(cover.lakes.into_iter().map(|shares| WaterBody { surface: SurfaceKind::Land, shares }));
        let shore: Vec<usize> =
            cells.clone().filter(|&cell| water[cell] > 0.0 && bare[cell] + ice[cell] > 0.0).collect();
        Self {
            grid: grid.clone(),
            tilings: [&bare, &water, &ice].map(|shares| Tiling::new(grid, shares, &basis)),
            water_bodies,
            ruptures: earthquakes.par_iter().map(|quake| rupture::patterns(quake, layout)).collect(),
            is_near_rupture: grid
                .cells()
                .map(|cell| earthquakes.iter().any(|quake| rupture::reaches(quake, cell.centre())))
                .collect(),
            shore_places: cells
                .clone()
                .map(|cell| shore.binary_search(&cell).ok().map(|at| cells.end + at))
                .collect(),
            shore,
            covered: cells.map(|cell| bare[cell] + water[cell] + ice[cell]).collect(),
            basis,
            min_degree: degrees.min,
        }
    }

    pub fn max_degree(&self) -> usize {
        self.basis.max_degree
    }

    pub fn tiling(&self, surface: SurfaceKind) -> &Tiling {
        &self.tilings[surface as usize]
    }

    /// The length of a field of heights.
    pub fn field_length(&self) -> usize {
        self.grid.cell_count() + self.shore.len()
    }

    /// Adds to a field some water on one surface of a cell, given as a height over the whole cell.
    pub fn add(&self, field: &mut [f64], surface: SurfaceKind, cell: usize, height: f64) {
        field[cell] += height;
        if let Some(place) = self.shore_places[cell].filter(|_| surface != SurfaceKind::Ocean) {
            field[place] += height;
        }
    }

    /// For data to the highest degree.
    pub fn resolution(&self) -> Resolution {
        let all = self.basis.clone();
        let observed = if self.min_degree > 1 { all.blind_to_degree_one() } else { all };
        let side_by_side = |patterns: Vec<&[(usize, f64)]>| {
            let each: Vec<Vec<f64>> =
                patterns.par_iter().map(|heights| observed.of_cells(&self.grid, heights)).collect();
            Mat::from_fn(observed.size(), each.len(), |row, column| each[column][row])
        };
        Resolution {
            water_bodies: side_by_side(self.water_bodies.iter().map(|body| &body.shares[..]).collect()),
            ruptures: self
                .ruptures
                .iter()
                .map(|patterns| side_by_side(patterns.iter().map(Vec::as_slice).collect()))
                .collect(),
            smooth: self.smooth_basis(self.max_degree()),
            observed,
        }
    }

    /// For the same data, cut at a lower degree.
    pub fn coarser(&self, full: &Resolution, max_degree: usize) -> Resolution {
        let observed = full.observed.truncated(max_degree);
        let places = full.observed.places_of(&observed);
        let cut = |all: &Mat<f64>| {
            Mat::from_fn(places.len(), all.ncols(), |row, column| all[(places[row], column)])
        };
        Resolution {
            observed,
            smooth: self.smooth_basis(max_degree),
            water_bodies: cut(&full.water_bodies),
            ruptures: full.ruptures.iter().map(cut).collect(),
        }
    }

    fn smooth_basis(&self, max_degree: usize) -> RingBasis {
        self.basis.truncated(smooth_degree(max_degree))
    }

    /// L: the coefficients of fields of heights. Both have one field a column.
    pub fn observe(&self, resolution: &Resolution, fields: MatRef<f64>) -> Mat<f64> {
        let of_tiling = |tiling: &Tiling| {
            // Each tile stands for its share of the cell's mean.
            let masses = Mat::from_fn(fields.ncols(), tiling.len(), |field, tile| {
                let cell = tiling.cells[tile];
                tiling.areas[tile] / self.covered[cell] * fields[(cell, field)]
            });
            tiling.analyse(&resolution.observed, masses.as_ref())
        };
        let each: Vec<Mat<f64>> = self.tilings.par_iter().map(of_tiling).collect();
        (&each[0] + &each[1] + &each[2]).transpose().to_owned()
    }
}
