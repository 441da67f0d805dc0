//! The data in the units and the order of this prior, and the two forms of its equations.
//!
//! Level-2 fields give (C + R) A = Ĉ, with C = Σ T_c ⊗ G_c. Normal matrices may be singular, so they give
//! R̄ (I + N C) A = R̄ b instead, where R̄ is the typical noise. That is the same equation wherever N is R̄⁻¹.

use faer::{Mat, MatMut};
use rayon::prelude::*;

use super::noise::{Correlations, NoiseShape, Typical};
use super::settings::Settings;
use super::space::{RingBasis, Row};
use crate::earth::love::stokes_per_cm;
use crate::error::{Error, Result};
use crate::linalg::dense::{add_scaled, all_threads, cholesky, cholesky_inverse, columns, columns_mut};
use crate::linalg::packed::triangle;
use crate::linalg::random::{self, Stream};
use crate::mascon::cells::Stokes;
use crate::mascon::data::{Banded, DataTerm, Dense, Information};

/// The Earth's total mass is observed not to change, to this many cm over the globe, or 0.5 Gt.
const TOTAL_MASS_SIGMA: f64 = 1e-4;
/// In 1/cm². Added to the mean normal matrix, which may be singular; no coefficient of the signal is much over 1 cm.
const TYPICAL_RIDGE: f64 = 1.0;

pub struct Observations<'a> {
    data: DataTerm<'a>,
    /// For each row, its place among the input's coefficients, and the Stokes coefficient of 1 cm.
    places: Vec<Option<(usize, f64)>>,
    /// Of Level-2 fields: row by epoch, for all epochs. `None` for normal equations.
    pub sigmas: Option<Mat<f64>>,
    pub noise: NoiseShape,
}

/// Whether a coefficient may come from a table, whose errors are not GRACE's.
pub fn is_tabled(degree: usize, order: usize) -> bool {
    degree < 2 || degree < 4 && order == 0
}

impl<'a> Observations<'a> {
    /// Collective.
    pub fn new(data: DataTerm<'a>, basis: &RingBasis) -> Result<Self> {
        let offset = data.loads.degrees.offset();
        let places: Vec<_> = basis
            .rows
            .iter()
            .map(|row| Some((row.usual_index().checked_sub(offset)?, stokes_per_cm(row.degree))))
            .collect();
        // The higher degrees tell how noisy an epoch is as a whole.
        let telling: Vec<usize> = (0..basis.size())
            .filter(|&row| 2 * basis.rows[row].degree > basis.max_degree && places[row].is_some())
            .collect();
        let (sigmas, noise) = match data.information {
            Information::Banded(banded) => of_fields(banded, &places, &telling, data.share.total),
            Information::Dense(dense) => (None, of_normals(dense, &places, &telling, data)?),
        };
        Ok(Self { data, places, sigmas, noise })
    }

    /// The median factor that the residuals of Level-2 fields have put on their sigmas, if they could tell.
    pub fn measured_scale(&self) -> Option<f64> {
        let Information::Banded(banded) = self.data.information else { return None };
        banded.scale
    }

    /// The same data with the sigmas of Level-2 fields multiplied by the learnt factors.
    pub fn rescaled(&self, basis: &RingBasis, settings: &Settings) -> Self {
        // A series too short to scale its own sigmas takes the scale of the one that was learnt from.
        let scale = if self.measured_scale().is_some() { 1.0 } else { settings.noise_scale };
        let factor = |row: &Row| {
            if is_tabled(row.degree, row.order) {
                1.0
            } else {
                scale * settings.noise_factors[row.degree][row.order]
            }
        };
        let factors: Vec<f64> = basis.rows.iter().map(factor).collect();
        let mut noise = self.noise.clone();
        if let Typical::Chains { sigmas, .. } = &mut noise.typical {
            sigmas.iter_mut().zip(&factors).for_each(|(sigma, factor)| *sigma *= factor);
        }
        let rescale = |sigmas: &Mat<f64>| {
            Mat::from_fn(sigmas.nrows(), sigmas.ncols(), |row, epoch| factors[row] * sigmas[(row, epoch)])
        };
        Self {
            data: self.data,
            places: self.places.clone(),
            sigmas: self.sigmas.as_ref().map(rescale),
            noise,
        }
    }

    /// The right-hand sides of our equations, from the b_k of the normal equations. Level-2 fields must not be rescaled.
    pub fn right_sides(&self, normal_sides: &Stokes) -> Stokes {
        let (weighted, systems) = (self.in_our_order(normal_sides), normal_sides.systems());
        let mut sides = vec![0.0; weighted.len()];
        self.add_noise_product(systems, &weighted, &mut sides);
        Stokes::new(sides, systems, self.places.len())
    }

    /// The right-hand sides that a signal, in cm at this rank's epochs, would give with noise from `stream(system, epoch)`.
    pub fn observe(&self, signal: Stokes, stream: impl Fn(usize, usize) -> Stream + Sync) -> Result<Stokes> {
        let (size, systems, own) = (self.places.len(), signal.systems(), self.data.share.own.clone());
        if let Some((sigmas, correlations)) = self.chains() {
            let mut noisy = signal;
            noisy.par_chunks_mut(size).enumerate().for_each(|(index, vector)| {
                let (system, epoch) = (index % systems, own.start + index / systems);
                add_scaled(
                    vector,
                    1.0,
                    &correlations.draw(sigmas.col_as_slice(epoch), &mut stream(system, epoch)),
                );
            });
            return Ok(noisy);
        }
        let draw = |epoch: usize| {
            self.data.share.check_stop()?;
            self.data
                .information
                .draw_noise(epoch - own.start, (0..systems).map(|system| stream(system, epoch)))
        };
        let noise = own.clone().into_par_iter().map(draw).collect::<Result<Vec<_>>>()?.concat();
        let mut weighted = self.in_our_order(&noise);
        for (index, vector) in weighted.chunks_exact_mut(size).enumerate() {
            // A stream past the last epoch, since the first numbers of this epoch's are taken.
            vector[0] = random::normal(&mut stream(
                index % systems,
                self.data.share.total + own.start + index / systems,
            )) / TOTAL_MASS_SIGMA;
        }
        add_scaled(&mut weighted, 1.0, &self.weigh(systems, &signal)?);
        let mut sides = Stokes::zeros(own.len(), systems, size);
        self.add_noise_product(systems, &weighted, &mut sides);
        Ok(sides)
    }

    /// Turns `target` from C · `source` into the left-hand side of our equations.
    pub fn finish(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        if self.sigmas.is_some() {
            self.add_noise_product(systems, source, target);
            return Ok(());
        }
        let mut weighted = self.weigh(systems, target)?;
        add_scaled(&mut weighted, 1.0, source);
        target.fill(0.0);
        self.add_noise_product(systems, &weighted, target);
        Ok(())
    }

    /// `target += R_k · source` for this rank's epochs, with the typical noise at each one's level for normal equations.
    pub fn add_noise_product(&self, systems: usize, source: &[f64], target: &mut [f64]) {
        let (size, first) = (self.places.len(), self.data.share.own.start);
        if let Some((sigmas, correlations)) = self.chains() {
            return target.par_chunks_mut(size).zip(source.par_chunks(size)).enumerate().for_each(
                |(index, (target, source))| {
                    correlations.add_product(
                        sigmas.col_as_slice(first + index / systems),
                        1.0,
                        source,
                        target,
                    )
                },
            );
        }
        let source = columns(source, size);
        let scaled = Mat::from_fn(size, source.ncols(), |row, index| {
            self.noise.levels[first + index / systems].powi(2) * source[(row, index)]
        });
        self.noise.typical.add_product(scaled.as_ref(), columns_mut(target, size));
    }

    fn chains(&self) -> Option<(&Mat<f64>, &Correlations)> {
        let Typical::Chains { correlations, .. } = &self.noise.typical else { return None };
        self.sigmas.as_ref().map(|sigmas| (sigmas, correlations))
    }

    /// N_k · each vector.
    fn weigh(&self, systems: usize, vectors: &[f64]) -> Result<Vec<f64>> {
        let size = self.places.len();
        let mut stokes = Stokes::zeros(self.data.share.own.len(), systems, self.data.loads.size());
        for (stokes, vector) in stokes.vectors_mut().zip(vectors.chunks_exact(size)) {
            let rows =
                self.places.iter().zip(vector).filter_map(|(place, cm)| place.map(|place| (place, cm)));
            rows.for_each(|((place, per_cm), cm)| stokes[place] = per_cm * cm);
        }
        let mut weighted = self.in_our_order(&self.data.weigh(0, &stokes)?);
        for (weighted, vector) in weighted.chunks_exact_mut(size).zip(vectors.chunks_exact(size)) {
            weighted[0] = vector[0] / TOTAL_MASS_SIGMA.powi(2);
        }
        Ok(weighted)
    }

    /// Right-hand sides of normal equations in Stokes coefficients, as those of equations in cm.
    fn in_our_order(&self, sides: &[f64]) -> Vec<f64> {
        let vectors = sides.chunks_exact(self.data.loads.size());
        vectors
            .flat_map(|side| {
                self.places.iter().map(|place| place.map_or(0.0, |(at, per_cm)| per_cm * side[at]))
            })
            .collect()
    }
}

fn geometric_mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value.ln(), count + 1));
    (count > 0).then(|| (sum / f64::from(count)).exp())
}

fn of_fields(
    banded: &Banded,
    places: &[Option<(usize, f64)>],
    telling: &[usize],
    epochs: usize,
) -> (Option<Mat<f64>>, NoiseShape) {
    // A degree that the data lack has a row of zeros in G, so its sigma does not matter.
    let sigmas = Mat::from_fn(places.len(), epochs, |row, epoch| {
        places[row].map_or(TOTAL_MASS_SIGMA, |(at, per_cm)| banded.sigma(epoch, at) / per_cm)
    });
    let level = |epoch: usize| geometric_mean(telling.iter().map(|&row| sigmas[(row, epoch)])).unwrap_or(1.0);
    let levels: Vec<f64> = (0..epochs).into_par_iter().map(level).collect();
    let typical = |row: usize| {
        geometric_mean((0..epochs).map(|epoch| sigmas[(row, epoch)] / levels[epoch])).unwrap_or(1.0)
    };
    let correlations = Correlations(
        places.iter().map(|place| place.map_or(0.0, |(at, _)| banded.correlation(at))).collect(),
    );
    let typical =
        Typical::Chains { sigmas: (0..places.len()).into_par_iter().map(typical).collect(), correlations };
    (Some(sigmas), NoiseShape { levels, typical })
}

/// Collective: the typical noise is the inverse of the mean normal matrix, once each is divided by its size.
fn of_normals(
    dense: &Dense,
    places: &[Option<(usize, f64)>],
    telling: &[usize],
    data: DataTerm,
) -> Result<NoiseShape> {
    let (share, size) = (data.share, places.len());
    let level = |diagonal: &Vec<f64>| {
        let weights =
            telling.iter().filter_map(|&row| places[row]).map(|(at, per_cm)| diagonal[at] * per_cm * per_cm);
        geometric_mean(weights.filter(|&weight| weight > 0.0)).map_or(1.0, |weight| weight.sqrt().recip())
    };
    let levels = share.cluster.all_gather(&dense.diagonals.iter().map(level).collect::<Vec<_>>());
    let mean_variance = levels.iter().map(|level| level * level).sum::<f64>() / levels.len() as f64;
    let mut mean = vec![0.0; triangle(dense.size)];
    share.cluster.agree(levels[share.own.clone()].iter().enumerate().try_for_each(|(epoch, level)| {
        dense.read(epoch, |matrix| matrix.add_to(level * level / share.total as f64, 0, &mut mean))
    }))?;
    share.cluster.sum(&mut mean);
    let mut factor = Mat::from_fn(size, size, |row, column| match (places[row], places[column]) {
        (Some((a, a_per_cm)), Some((b, b_per_cm))) => {
            a_per_cm * b_per_cm * mean[triangle(a.max(b)) + a.min(b)]
        }
        _ => f64::from(row == column) * mean_variance / TOTAL_MASS_SIGMA.powi(2),
    });
    add_to_diagonal(
        factor.as_mut(),
        TYPICAL_RIDGE * geometric_mean(levels.iter().map(|level| level * level)).unwrap_or(1.0),
    );
    cholesky(factor.as_mut(), all_threads())
        .map_err(|_| Error::input("the normal equations are not positive semi-definite"))?;
    Ok(NoiseShape { levels, typical: Typical::Dense(cholesky_inverse(factor.as_ref(), all_threads())) })
}

fn add_to_diagonal(matrix: MatMut<f64>, value: f64) {
    matrix.diagonal_mut().column_vector_mut().iter_mut().for_each(|entry| *entry += value);
}
