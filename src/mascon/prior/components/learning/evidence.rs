//! What one band says about the settings: sums of squares of the solution, beside those that the model expects.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use crate::linalg::dense::add_scaled;
use crate::linalg::random;
use crate::mascon::prior::components::model::Model;
use crate::mascon::prior::components::noise::Typical;
use crate::mascon::prior::components::solver::{Band, BandKind, Factored};
use crate::mascon::prior::components::space::SURFACES;
use crate::mascon::prior::components::time::Part;

/// The draws that give the expected squares. A residual band takes half as many, since several are pooled.
const DRAWS: usize = 32;
/// The most patterns of a band that give a map's squares.
const MOST_PATTERNS: usize = 32;
/// A band tells little of the slow part if that has less than this share of the fast part's power.
const LEAST_SLOW_SHARE: f64 = 0.05;

/// Sums for the data, and their means for data drawn from the model.
#[derive(Clone, Default)]
pub struct Squares {
    pub seen: Vec<f64>,
    pub expected: Vec<f64>,
}

impl Squares {
    pub fn add(&mut self, other: &Self) {
        for (sums, terms) in [(&mut self.seen, &other.seen), (&mut self.expected, &other.expected)] {
            sums.resize(terms.len(), 0.0);
            add_scaled(sums, 1.0, terms);
        }
    }
}

#[derive(Clone, Default)]
pub struct PartEvidence {
    /// For each surface, the squares of the standardised heights on its tiles.
    pub maps: [Squares; 3],
    /// For each surface, aᵀ V a for each smooth degree and for the rest.
    pub spectra: [Squares; 3],
    /// The same for the level of each body of water.
    pub levels: Squares,
}

impl PartEvidence {
    fn all(&mut self) -> impl Iterator<Item = &mut Squares> {
        self.maps.iter_mut().chain(&mut self.spectra).chain([&mut self.levels])
    }

    pub fn add(&mut self, other: &mut Self) {
        self.all().zip(other.all()).for_each(|(sums, terms)| sums.add(terms));
    }

    /// aᵀ V a of the whole part: seen, and expected.
    pub fn totals(&self) -> [f64; 2] {
        let all = || self.spectra.iter().chain([&self.levels]);
        [all().flat_map(|squares| &squares.seen).sum(), all().flat_map(|squares| &squares.expected).sum()]
    }
}

#[derive(Default)]
pub struct BandEvidence {
    /// For each of [`parts_told`].
    pub parts: Vec<PartEvidence>,
    /// a_i (R a)_i for each coefficient i.
    pub noise: Squares,
}

/// The parts about which a band has something to say.
pub fn parts_told(band: &Band) -> Vec<Part> {
    let has_slow = band.powers[Part::Slow as usize] > LEAST_SLOW_SHARE * band.powers[Part::Fast as usize];
    match band.kind {
        BandKind::Constant => vec![],
        BandKind::Trend => vec![Part::Trend],
        BandKind::Annual | BandKind::SemiAnnual => vec![Part::Seasons],
        BandKind::Residual if has_slow => vec![Part::Slow, Part::Fast],
        BandKind::Residual => vec![Part::Fast],
    }
}

impl BandEvidence {
    /// `solution` is H⁻¹ times the data's amplitudes, a column for each of the band's patterns.
    pub fn new(
        model: Model,
        band: &Band,
        factored: &Factored,
        noise: &Typical,
        solution: MatRef<f64>,
        mut stream: random::Stream,
    ) -> Self {
        // The baseline has taken the constant out of the data.
        let solution =
            if band.kind == BandKind::Trend { solution.get(.., solution.ncols() - 1..) } else { solution };
        let count = solution.ncols();
        let draws = if band.kind == BandKind::Residual { DRAWS / 2 } else { DRAWS };
        let drawn = factored.factor.colour(random::normals(&mut stream, model.size() * draws));
        let kept = count.min(MOST_PATTERNS);
        let by_row = [
            Mat::from_fn(kept, model.size(), |at, row| solution[(row, at * count / kept)]),
            drawn.transpose().to_owned(),
        ];
        let of_part = |part: Part| {
            let covariance = model.covariance(part);
            let one = |(which, surface): (usize, usize)| {
                let (vectors, spectrum) = (&by_row[which], covariance.spectrum(SURFACES[surface]));
                let weight = band.powers[part as usize] * count as f64 / vectors.nrows() as f64;
                let response = covariance.respond(SURFACES[surface], vectors.as_ref());
                let tiles =
                    (0..response.standardised.ncols()).map(|tile| response.standardised.col_as_slice(tile));
                let variances = spectrum.smooth.iter().chain([&0.0]).map(|smooth| smooth + spectrum.white);
                let map: Vec<f64> = tiles
                    .map(|values| weight * values.iter().map(|value| value * value).sum::<f64>())
                    .collect();
                (
                    map,
                    response
                        .squares_by_degree
                        .iter()
                        .zip(variances)
                        .map(|(squares, variance)| weight * variance * squares)
                        .collect(),
                )
            };
            let tasks: Vec<(usize, usize)> =
                (0..2).flat_map(|which| (0..SURFACES.len()).map(move |surface| (which, surface))).collect();
            let (maps, spectra): (Vec<Vec<f64>>, Vec<Vec<f64>>) =
                tasks.into_par_iter().with_max_len(1).map(one).unzip();
            let paired = |each: &[Vec<f64>]| {
                std::array::from_fn(|at| Squares {
                    seen: each[at].clone(),
                    expected: each[SURFACES.len() + at].clone(),
                })
            };
            let [seen, expected] = [solution, drawn.as_ref()].map(|vectors| {
                let weight = band.powers[part as usize] * count as f64 / vectors.ncols() as f64;
                let levels = vectors.transpose() * &model.resolution.water_bodies;
                levels
                    .col_iter()
                    .zip(&covariance.spread.levels)
                    .map(|(values, sigma)| weight * sigma * sigma * values.squared_norm_l2())
                    .collect()
            });
            PartEvidence {
                maps: paired(&maps),
                spectra: paired(&spectra),
                levels: Squares { seen, expected },
            }
        };
        let [seen, expected] = [solution, drawn.as_ref()].map(|vectors| {
            let mut products = Mat::zeros(vectors.nrows(), vectors.ncols());
            noise.add_product(vectors, products.as_mut());
            let weight = count as f64 / vectors.ncols() as f64;
            (0..vectors.nrows())
                .map(|row| {
                    weight
                        * (0..vectors.ncols()).map(|at| vectors[(row, at)] * products[(row, at)]).sum::<f64>()
                })
                .collect()
        });
        Self { parts: parts_told(band).into_iter().map(of_part).collect(), noise: Squares { seen, expected } }
    }

    fn arrays(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        let all = self.parts.iter_mut().flat_map(PartEvidence::all).chain([&mut self.noise]);
        all.flat_map(|squares| [&mut squares.seen, &mut squares.expected])
    }

    /// For other ranks: each array after its length.
    pub fn pack(mut self) -> Vec<f64> {
        let mut packed = Vec::new();
        for values in self.arrays() {
            packed.push(values.len() as f64);
            packed.append(values);
        }
        packed
    }

    pub fn unpack(band: &Band, mut packed: &[f64]) -> Self {
        let mut evidence =
            Self { parts: vec![PartEvidence::default(); parts_told(band).len()], ..Self::default() };
        for values in evidence.arrays() {
            let (own, rest) = packed[1..].split_at(packed[0] as usize);
            (*values, packed) = (own.to_vec(), rest);
        }
        evidence
    }
}
