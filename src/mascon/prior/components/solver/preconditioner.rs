//! Block Jacobi over the patterns in time. Ranks own runs of patterns here, where elsewhere they own epochs.

use std::ops::Range;

use faer::Mat;

use super::factor::BandFactor;
use super::low_rank::{LowRank, LowRankTerm};
use super::odd_epochs::OddEpochs;
use super::patterns::Patterns;
use crate::cluster::{Cluster, partition};
use crate::error::Result;
use crate::linalg::dense::{add_product, all_threads, columns, columns_mut, end_to_end, product};
use crate::linalg::pcg::Preconditioner;
use crate::mascon::data::DataTerm;
use crate::mascon::prior::components::model::Model;
use crate::mascon::prior::components::noise::Typical;
use crate::mascon::prior::components::observations::{Observations, is_tabled};
use crate::mascon::prior::components::tasks;

/// Reading a factor from memory takes as long as solving for this many more patterns.
const FACTOR_COST: f64 = 12.0;
/// With more epochs, the noise of the tables would cost more to factor than it saves in iterations.
const MOST_TABLED_EPOCHS: usize = 600;

/// A band's factor, and H⁻¹ times the low-rank terms' patterns in space.
pub struct Factored {
    pub factor: BandFactor,
    pub responses: Mat<f64>,
}

pub struct BandJacobi<'a> {
    data: DataTerm<'a>,
    patterns: &'a Patterns,
    low_rank: LowRank,
    odd_epochs: OddEpochs,
    own: Range<usize>,
    /// The patterns that this rank has of each band that it meets.
    bands: Vec<(Range<usize>, Factored)>,
}

impl<'a> BandJacobi<'a> {
    /// Collective: factors each band on the rank that owns it as a task, and the low-rank terms on all.
    /// `left_out` is variance in single rows that the terms hold in place of the bands.
    pub fn factor_bands(
        cluster: &Cluster,
        patterns: &Patterns,
        grams: &[Vec<f32>],
        noise: &Typical,
        low_rank: &mut LowRank,
        left_out: &[(usize, f64)],
    ) -> Result<Vec<Option<Factored>>> {
        let factored = tasks::own(cluster, patterns.bands.len(), |band| {
            let factor = BandFactor::new(&patterns.bands[band], grams, noise, left_out)?;
            Ok(Factored { responses: factor.solve(low_rank.space.as_ref()), factor })
        })?;
        let overlaps = tasks::all(cluster, factored.len(), |band| {
            let responses = factored[band]
                .iter()
                .map(|own| end_to_end((low_rank.space.transpose() * &own.responses).as_ref()));
            responses.flatten().collect()
        })?;
        low_rank.factor(patterns, &overlaps)?;
        Ok(factored)
    }

    /// Collective.
    pub fn new(
        model: Model,
        patterns: &'a Patterns,
        grams: &[Vec<f32>],
        observations: &Observations,
        data: DataTerm<'a>,
    ) -> Result<Self> {
        let (cluster, size) = (data.share.cluster, model.size());
        let (mut terms, mut left_out) = (LowRankTerm::of_earthquakes(model), Vec::new());
        let levels = &observations.noise.levels;
        // The tables' sigmas do not rise and fall with GRACE's. The bands get the least of each, and a term the rest.
        for sigmas in observations.sigmas.iter().filter(|_| levels.len() <= MOST_TABLED_EPOCHS) {
            let rows = model.resolution.observed.rows.iter().enumerate();
            for (row, _) in rows.filter(|(_, row)| row.degree > 0 && is_tabled(row.degree, row.order)) {
                let least = levels
                    .iter()
                    .enumerate()
                    .map(|(epoch, level)| sigmas[(row, epoch)] / level)
                    .fold(f64::INFINITY, f64::min);
                let rest = |epoch: usize| {
                    (sigmas[(row, epoch)].powi(2) - (least * levels[epoch]).powi(2)).max(0.0).sqrt()
                };
                left_out.push((row, observations.noise.typical.variance(row) - least * least));
                terms.push(LowRankTerm {
                    space: Mat::from_fn(size, 1, |other, _| f64::from(other == row)),
                    time: Mat::from_fn(levels.len(), levels.len(), |epoch, other| {
                        if epoch == other { rest(epoch) } else { 0.0 }
                    }),
                });
            }
        }
        let mut low_rank = LowRank::new(&terms, patterns, size);
        let factored = Self::factor_bands(
            cluster,
            patterns,
            grams,
            &observations.noise.typical,
            &mut low_rank,
            &left_out,
        )?;

        let costs = patterns
            .bands
            .iter()
            .flat_map(|band| band.patterns.clone().map(|_| 1.0 + FACTOR_COST / band.patterns.len() as f64));
        let shares = partition::by_cost(&costs.collect::<Vec<_>>(), cluster.size());
        let met = |band: usize, rank: usize| {
            let patterns = &patterns.bands[band].patterns;
            patterns.start.max(shares[rank].start)..patterns.end.min(shares[rank].end)
        };
        let is_wanted = |band: usize| {
            (0..cluster.size()).any(|rank| rank != tasks::owner(band, cluster) && !met(band, rank).is_empty())
        };
        let (mut values, mut scales, mut responses): (Vec<_>, Vec<_>, Vec<_>) = (factored.into_iter())
            .map(|own| {
                own.map_or((None, None, None), |own| {
                    (
                        Some(own.factor.values),
                        Some(own.factor.scales),
                        Some(end_to_end(own.responses.as_ref())),
                    )
                })
            })
            .collect();
        tasks::share(cluster, &mut values, is_wanted);
        tasks::share(cluster, &mut scales, is_wanted);
        tasks::share(cluster, &mut responses, is_wanted);
        let kept = |band: usize| {
            let patterns = Some(met(band, cluster.rank())).filter(|met| !met.is_empty())?;
            let factor = BandFactor { values: values[band].take()?, scales: scales[band].take()? };
            Some((
                patterns,
                Factored { factor, responses: columns(&responses[band].take()?, size).to_owned() },
            ))
        };
        let (bands, own) =
            ((0..patterns.bands.len()).filter_map(kept).collect(), shares[cluster.rank()].clone());
        Ok(Self {
            data,
            patterns,
            low_rank,
            odd_epochs: OddEpochs::new(model, patterns, grams, observations),
            own,
            bands,
        })
    }
}

impl Preconditioner for BandJacobi<'_> {
    fn solve(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        self.invert(Some(&self.odd_epochs), systems, source, target);
        Ok(())
    }
}

impl BandJacobi<'_> {
    /// Collective: the exact solution of the equations that the bands stand for, in which no epoch is odd.
    pub fn solve_bands(&self, systems: usize, source: &[f64], target: &mut [f64]) {
        self.invert(None, systems, source, target);
    }

    fn invert(&self, odd_epochs: Option<&OddEpochs>, systems: usize, source: &[f64], target: &mut [f64]) {
        let (share, size, rank) = (self.data.share, self.low_rank.space.nrows(), self.low_rank.rank());
        let (width, analysis) = (systems * size, &self.patterns.analysis);
        let series = share.cluster.all_gather(source);
        let mut amplitudes = vec![0.0; width * self.own.len()];
        product(
            columns_mut(&mut amplitudes, width),
            columns(&series, width),
            analysis.get(.., self.own.clone()),
            all_threads(),
        );

        odd_epochs.inspect(|odd| odd.apply(share.cluster, self.own.clone(), systems, &mut amplitudes));
        let places = |patterns: &Range<usize>| {
            (patterns.start - self.own.start) * width..(patterns.end - self.own.start) * width
        };
        let mut projections = vec![0.0; systems * rank];
        let flops = 2.0 * (size * amplitudes.len()) as f64;
        self.data.meter.measure("band_solves", flops, 0.0, || {
            for (patterns, Factored { factor, responses }) in &self.bands {
                let own = &mut amplitudes[places(patterns)];
                for system in 0..systems {
                    let seen = responses.transpose() * columns(own, width).subrows(system * size, size);
                    self.low_rank.add_projection(
                        patterns.clone(),
                        seen.as_ref(),
                        &mut projections[system * rank..][..rank],
                    );
                }
                factor.solve_in_place(own);
            }
        });
        share.cluster.sum(&mut projections);
        self.low_rank.solve(&mut projections);
        for (patterns, Factored { responses, .. }) in &self.bands {
            for system in 0..systems {
                let weights = self.low_rank.weights(patterns.clone(), &projections[system * rank..][..rank]);
                let own =
                    columns_mut(&mut amplitudes[places(patterns)], width).subrows_mut(system * size, size);
                add_product(own, -1.0, responses.as_ref(), weights.as_ref(), all_threads());
            }
        }

        odd_epochs.inspect(|odd| odd.apply(share.cluster, self.own.clone(), systems, &mut amplitudes));
        let amplitudes = share.cluster.all_gather(&amplitudes);
        product(
            columns_mut(target, width),
            columns(&amplitudes, width),
            analysis.get(share.own.clone(), ..).transpose(),
            all_threads(),
        );
    }
}
