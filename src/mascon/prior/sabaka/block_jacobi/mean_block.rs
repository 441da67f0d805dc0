//! One inverse for all the epochs of normal equations that are alike: that of λ G⁻¹ + N̄, where N̄ is a mean of the N_k.
//!
//! Each epoch scales it by its own diagonal, which makes up for a lower orbit or fewer days. Whether that is enough is
//! measured: a few Lanczos steps give the extreme eigenvalues of each epoch's block, preconditioned in this way. A
//! repeat orbit or a gap in the ground track shows as small ones, wherever in the matrix it lies.

use super::factors::PriorBlock;
use super::shared_inverse::{SharedInverse, places_of};
use crate::error::Result;
use crate::linalg::dense::{add_scaled, dot};
use crate::linalg::lanczos::{Step, extreme_eigenvalues};
use crate::linalg::split::Digits;
use crate::linalg::{memory, random};
use crate::mascon::cells::Stokes;
use crate::mascon::data::{DataTerm, Dense};

/// The inverse costs as much as this many epochs' own factors.
pub const FEWEST_TO_SHARE: usize = 8;
/// The mean of this many matrices is as good as that of all, and far fewer have to pass between the ranks.
const MOST_IN_MEAN: usize = 24;
/// A mean block with a smaller squared pivot is too nearly singular to stand for others.
const LEAST_PIVOT: f64 = 1e-10;
/// These find a single eigenvalue that is a tenth of the others, among thousands.
const LANCZOS_STEPS: usize = 5;
/// An epoch is like the mean if its eigenvalues lie between these. The links in time, which no block has, spread
/// those of the whole system at least as widely, so such epochs add few iterations.
const ALIKE: [f64; 2] = [0.4, 2.0];

pub struct MeanBlock {
    /// Of the block scaled to a unit diagonal.
    inverse: SharedInverse,
    /// For every epoch of the run, whether it uses this inverse.
    pub serves: Vec<bool>,
    /// The largest eigenvalue of those epochs over their smallest.
    pub spread: f64,
}

impl MeanBlock {
    /// Collective. `scales` are those of this rank's epochs. There is none if it would serve no epoch.
    pub fn new(data: DataTerm, dense: &Dense, prior: PriorBlock, scales: &[f64]) -> Result<Option<Self>> {
        if data.share.total < FEWEST_TO_SHARE {
            return Ok(None);
        }
        let Some(inverse) = invert_mean(data, dense, prior)? else { return Ok(None) };
        let extremes = data.share.cluster.all_gather(&probe(data, prior, scales, &inverse)?);
        let extremes = extremes.as_chunks::<2>().0;
        tracing::debug!("each epoch's extreme eigenvalues against the mean block: {extremes:.2?}");
        let is_alike = |&[least, most]: &[f64; 2]| least >= ALIKE[0] && most <= ALIKE[1];
        let [least, most] = extremes
            .iter()
            .copied()
            .filter(is_alike)
            .fold([1.0, 1.0], |a: [f64; 2], b| [a[0].min(b[0]), a[1].max(b[1])]);
        let serves: Vec<bool> = extremes.iter().map(is_alike).collect();
        Ok(serves.contains(&true).then_some(Self { inverse, serves, spread: most / least }))
    }

    /// Collective: solves in place for `systems` vectors in each of this rank's epochs that it serves.
    pub fn solve(&self, data: DataTerm, systems: usize, vectors: &mut [f64]) {
        let (share, width) = (data.share, systems * data.loads.size());
        let served = |part: &std::ops::Range<usize>| {
            self.serves[part.clone()].iter().filter(|&&serves| serves).count()
        };
        let counts: Vec<usize> = share.parts.iter().map(|part| systems * served(part)).collect();
        let epochs = vectors.chunks_exact_mut(width).zip(&self.serves[share.own.clone()]);
        let own: Vec<&mut [f64]> =
            epochs.filter_map(|(vectors, &serves)| serves.then_some(vectors)).collect();
        let mut together = own.concat();
        self.inverse.multiply(data, &counts, &mut together);
        own.into_iter()
            .zip(together.chunks_exact(width))
            .for_each(|(vectors, solved)| vectors.copy_from_slice(solved));
    }
}

/// Collective: the epochs of the mean, evenly spread over those that are not among the weakest or the strongest.
fn ordinary_epochs(data: DataTerm, dense: &Dense) -> Vec<usize> {
    let weight = |diagonal: &Vec<f64>| diagonal.iter().map(|value| value.max(1.0).ln()).sum::<f64>();
    let weights = data.share.cluster.all_gather(&Vec::from_iter(dense.diagonals.iter().map(weight)));
    let mut epochs = Vec::from_iter(0..weights.len());
    epochs.sort_by(|&a, &b| weights[a].total_cmp(&weights[b]));
    let middle = &mut epochs[weights.len() / 6..weights.len() - weights.len() / 6];
    middle.sort_unstable();
    let count = middle.len().min(MOST_IN_MEAN);
    (0..count).map(|index| middle[(2 * index + 1) * middle.len() / (2 * count)]).collect()
}

/// Collective.
fn invert_mean(data: DataTerm, dense: &Dense, prior: PriorBlock) -> Result<Option<SharedInverse>> {
    let (share, cluster, chosen) = (data.share, data.share.cluster, ordinary_epochs(data, dense));
    let of_rank = |rank: usize| chosen.iter().filter(move |epoch| share.parts[rank].contains(epoch));
    let (rank, weight) = (cluster.rank(), (chosen.len() as f64).recip());
    let rows = SharedInverse::rows_by_rank(dense.size, cluster.size());
    let sent = |from: usize, to: usize| of_rank(from).next().map_or(0, |_| places_of(&rows[to]).len());
    let (mut mean, mut diagonal) = (memory::zeros(places_of(&rows[rank]).len()), vec![0.0; dense.size]);
    let mut outcome = Ok(());
    let own_sum = |to: usize| {
        let mut sum = memory::zeros(sent(rank, to));
        for epoch in of_rank(rank) {
            let added = dense.read(epoch - share.own.start, |own| {
                own.add_to(weight, places_of(&rows[to]).start, &mut sum)
            });
            outcome = outcome.clone().and(added);
        }
        sum
    };
    data.meter.measure("mean_normals", 0.0, 0.0, || {
        cluster.all_to_all(
            own_sum,
            |from| sent(from, rank),
            |_, sum| add_scaled(&mut mean[..sum.len()], 1.0, sum),
        )
    });
    cluster.agree(outcome)?;
    of_rank(rank)
        .for_each(|epoch| add_scaled(&mut diagonal, weight, &dense.diagonals[epoch - share.own.start]));
    cluster.sum(&mut diagonal);
    let scales = prior.scales(&diagonal);
    SharedInverse::new(dense.size, cluster, data.meter, LEAST_PIVOT, |row, values| {
        let terms =
            prior.gram_inverse.row(row).iter().zip(&mean[places_of(&(rows[rank].start..row)).len()..]);
        for ((value, (of_prior, of_data)), scale) in values.iter_mut().zip(terms).zip(&scales) {
            *value = (prior.lambda * of_prior + of_data) * scale * scales[row];
        }
    })
}

/// White noise for each of this rank's epochs.
pub fn probe_vectors(data: DataTerm) -> Vec<f64> {
    let noise = |epoch: usize| {
        random::normals(&mut random::stream(0, "block probe", 0, epoch as u64), data.loads.size())
    };
    data.share.own.clone().flat_map(noise).collect()
}

/// Collective: the least and the greatest Ritz value of each own epoch, from conjugate gradients on its block alone.
/// Both are zero if the block is not positive definite.
fn probe(data: DataTerm, prior: PriorBlock, scales: &[f64], inverse: &SharedInverse) -> Result<Vec<f64>> {
    let (size, counts) = (data.loads.size(), data.share.counts(1));
    let scaled =
        |vectors: &[f64]| Vec::from_iter(vectors.iter().zip(scales).map(|(value, scale)| value * scale));
    let mut residuals = probe_vectors(data);
    let mut directions = vec![0.0; residuals.len()];
    let mut steps: Vec<Vec<Step>> = data.share.own.clone().map(|_| Vec::new()).collect();
    for _ in 0..LANCZOS_STEPS {
        let mut solved = residuals.clone();
        inverse.multiply(data, &counts, &mut solved);
        let energies =
            Vec::from_iter(residuals.chunks(size).zip(solved.chunks(size)).map(|(a, b)| dot(a, b)));
        for (epoch, (solved, old)) in solved.chunks_mut(size).zip(directions.chunks(size)).enumerate() {
            add_scaled(
                solved,
                steps[epoch].last().map_or(0.0, |last| energies[epoch] / last.residual_energy),
                old,
            );
        }
        directions = solved;
        let mut unscaled = Stokes::new(scaled(&directions), 1, size);
        let weighed = data.weigh_by(Digits::Rounded, 0, &unscaled);
        let mut products = data.share.cluster.agree(data.share.check_stop().and(weighed))?;
        prior.gram_inverse.multiply(data, &counts, &mut unscaled);
        add_scaled(&mut products, prior.lambda, &unscaled);
        for (epoch, (product, residual)) in
            scaled(&products).chunks(size).zip(residuals.chunks_mut(size)).enumerate()
        {
            let alpha = energies[epoch] / dot(product, &directions[epoch * size..][..size]);
            add_scaled(residual, -alpha, product);
            steps[epoch].push(Step { alpha, residual_energy: energies[epoch] });
        }
    }
    let extremes = |steps: &Vec<Step>| {
        // Once a residual has vanished, the later steps hold only rounding.
        let is_real = |step: &Step| step.residual_energy > 1e-20 * steps[0].residual_energy;
        let real = &steps[..steps.iter().take_while(|step| is_real(step)).count()];
        let is_definite = !real.is_empty() && real.iter().all(|step| step.alpha > 0.0);
        if is_definite { extreme_eigenvalues(real).into() } else { [0.0; 2] }
    };
    Ok(steps.iter().flat_map(extremes).collect())
}
