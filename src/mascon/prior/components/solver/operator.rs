//! The left-hand side of the equations: Σ G_c A T_c for the parts and the earthquakes, and the noise.
//!
//! Each T is a product of columns. Ranks share out those columns, so that each multiplies a few by G.

use std::ops::Range;

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::low_rank::LowRankTerm;
use super::patterns::Patterns;
use crate::cluster::partition;
use crate::error::Result;
use crate::linalg::dense::{add_product, all_threads, columns, columns_mut, mirror_lower, product};
use crate::linalg::pcg::Operator;
use crate::mascon::data::DataTerm;
use crate::mascon::prior::components::model::Model;
use crate::mascon::prior::components::observations::Observations;
use crate::mascon::prior::components::time::{PARTS, Part, Roots};

/// Reading a G from memory takes as long as multiplying this many more columns by it.
const GRAM_COST: f64 = 12.0;
/// G in single precision gives solutions that are good to about a tenth of this.
const SINGLE_TOLERANCE: f64 = 1e-4;

/// How products with G are made.
pub enum Precision {
    /// By each part's matrix.
    Single(Vec<Vec<f32>>),
    /// Through the cells, which is about five times as slow.
    Double,
}

impl Precision {
    pub fn for_tolerance(tolerance: f64, grams: Vec<Vec<f32>>) -> Self {
        if tolerance < SINGLE_TOLERANCE { Self::Double } else { Self::Single(grams) }
    }
}

pub struct System<'a> {
    pub model: Model<'a>,
    pub observations: &'a Observations<'a>,
    data: DataTerm<'a>,
    precision: Precision,
    /// The columns of every part's T, side by side.
    roots: Mat<f64>,
    /// Those of them that this rank multiplies, by part.
    own_columns: Vec<(Part, Range<usize>)>,
    earthquakes: Vec<LowRankTerm>,
    /// The same for the lasting noise.
    pub lasting_root: Mat<f64>,
}

impl<'a> System<'a> {
    pub fn new(
        model: Model<'a>,
        roots: &[Roots],
        patterns: &Patterns,
        observations: &'a Observations<'a>,
        data: DataTerm<'a>,
        mut precision: Precision,
    ) -> Self {
        let each: Vec<(usize, usize)> = roots
            .iter()
            .enumerate()
            .flat_map(|(part, roots)| (0..roots.data.ncols()).map(move |column| (part, column)))
            .collect();
        let costs: Vec<f64> =
            each.iter().map(|&(part, _)| 1.0 + GRAM_COST / roots[part].data.ncols() as f64).collect();
        let cluster = data.share.cluster;
        let own: Vec<usize> =
            partition::by_cost(&costs, cluster.size()).swap_remove(cluster.rank()).collect();
        if let Precision::Single(grams) = &mut precision {
            grams.par_iter_mut().enumerate().for_each(|(part, gram)| {
                match own.iter().any(|&at| each[at].0 == part) {
                    true => mirror_lower(columns_mut(gram, model.size())),
                    false => *gram = Vec::new(),
                }
            });
        }
        let runs = own.chunk_by(|&a, &b| each[a].0 == each[b].0);
        Self {
            own_columns: runs.map(|run| (PARTS[each[run[0]].0], run[0]..run[0] + run.len())).collect(),
            roots: Mat::from_fn(data.share.total, each.len(), |epoch, at| {
                roots[each[at].0].data[(epoch, each[at].1)]
            }),
            earthquakes: LowRankTerm::of_earthquakes(model),
            lasting_root: patterns.lasting_root(&observations.noise.levels),
            model,
            observations,
            data,
            precision,
        }
    }

    /// Collective: `target = C · source`, where C is the covariance of all but the noise of single epochs.
    pub fn apply_covariance(&self, systems: usize, source: &[f64], target: &mut [f64]) {
        let (share, size) = (self.data.share, self.model.size());
        let (series, width) = (share.cluster.all_gather(source), systems * size);
        let amplitudes = |root: MatRef<f64>| {
            let mut amplitudes = vec![0.0; width * root.ncols()];
            product(columns_mut(&mut amplitudes, width), columns(&series, width), root, all_threads());
            amplitudes
        };
        let mut own = Vec::new();
        for (part, chosen) in &self.own_columns {
            let mut vectors = amplitudes(self.roots.get(.., chosen.clone()));
            let flops = 2.0 * (size * vectors.len()) as f64;
            self.data.meter.measure("gram_product", flops, 0.0, || self.multiply(*part, &mut vectors));
            own.append(&mut vectors);
        }
        target.fill(0.0);
        let mut spread = |products: &[f64], root: &Mat<f64>| {
            add_product(
                columns_mut(target, width),
                1.0,
                columns(products, width),
                root.get(share.own.clone(), ..).transpose(),
                all_threads(),
            );
        };
        spread(&share.cluster.all_gather(&own), &self.roots);
        for LowRankTerm { space, time } in &self.earthquakes {
            let mut vectors = amplitudes(time.as_ref());
            let products = space * (space.transpose() * columns(&vectors, size));
            columns_mut(&mut vectors, size).copy_from(products);
            spread(&vectors, time);
        }
        let vectors = amplitudes(self.lasting_root.as_ref());
        let mut products = vec![0.0; vectors.len()];
        self.observations
            .noise
            .typical
            .add_product(columns(&vectors, size), columns_mut(&mut products, size));
        spread(&products, &self.lasting_root);
    }

    /// Replaces vectors by G times them.
    fn multiply(&self, part: Part, vectors: &mut [f64]) {
        let (Model { scene, resolution, .. }, size) = (self.model, self.model.size());
        match &self.precision {
            Precision::Single(grams) => {
                let (single, mut products) =
                    (vectors.iter().map(|&value| value as f32).collect::<Vec<_>>(), vec![0.0; vectors.len()]);
                product(
                    columns_mut(&mut products, size),
                    columns(&grams[part as usize], size),
                    columns(&single, size),
                    all_threads(),
                );
                vectors.iter_mut().zip(products).for_each(|(value, product)| *value = f64::from(product));
            }
            Precision::Double => {
                for batch in vectors.chunks_mut(128 * size) {
                    let heights = self.model.covariance(part).heights(columns(batch, size));
                    columns_mut(batch, size).copy_from(scene.earth.observe(resolution, heights.as_ref()));
                }
            }
        }
    }
}

impl Operator for System<'_> {
    fn apply(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        self.apply_covariance(systems, source, target);
        self.observations.finish(systems, source, target)
    }

    fn sum_over_parts(&self, partial: &mut [f64]) {
        self.data.share.cluster.sum(partial);
    }
}
