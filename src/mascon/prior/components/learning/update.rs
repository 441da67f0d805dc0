//! From the evidence of a round to new settings.

use rayon::prelude::*;

use super::evidence::{BandEvidence, PartEvidence, Squares, parts_told};
use crate::cluster::Cluster;
use crate::earth::correlation::Spectrum;
use crate::error::Result;
use crate::linalg::statistics::median;
use crate::mascon::prior::components::model::Model;
use crate::mascon::prior::components::noise::{NoiseShape, Typical};
use crate::mascon::prior::components::observations::is_tabled;
use crate::mascon::prior::components::settings::{Settings, first_sigma};
use crate::mascon::prior::components::solver::{BandKind, LowRank, Patterns};
use crate::mascon::prior::components::space::{SURFACES, SurfaceKind, SurfaceSpread, blur};
use crate::mascon::prior::components::tasks;
use crate::mascon::prior::components::time::{PARTS, Part, TimeScales};

/// By surface, the distance over which a map's evidence is pooled.
const POOLING_KM: [f64; 3] = [300.0, 900.0, 150.0];
/// The most that a round multiplies or divides a variance of the signal by.
const LONGEST_STEP: f64 = 10.0;
/// The same for a length or a time scale, and for a variance of the noise.
const LONGEST_SCALE_STEP: f64 = 1.5;
const LONGEST_NOISE_STEP: f64 = 2.5;
/// No sigma of a map falls under this share of the median, lest a chance calm freeze it.
const LEAST_SIGMA: f64 = 0.1;
/// Near a rupture the trend and the slow part grow to no more than this times their first sigmas. The years of
/// movement after an earthquake look like them, and would otherwise be learnt as water.
const MOST_GROWTH_NEAR_RUPTURE: f64 = 1.5;
/// A setting's present value counts as this many degrees of freedom, which holds it where the data say little.
const INERTIA: f64 = 1.0;
/// The noise of an order is pooled over about this many degrees on each side.
const POOLING_DEGREES: f64 = 4.0;
/// The relative step of finite differences.
const NUDGE: f64 = 1.01;

fn ratio(seen: f64, expected: f64) -> f64 {
    ((seen + INERTIA) / (expected + INERTIA)).clamp(LONGEST_STEP.recip(), LONGEST_STEP)
}

/// One of the variances that a scale governs.
struct Piece {
    seen: f64,
    expected: f64,
    /// d ln variance / d ln scale.
    slope: f64,
}

/// The factor on a scale by a step of Fisher scoring, while the sum of the variances is free; and the mean slope.
fn scale_step(pieces: &[Piece]) -> (f64, f64) {
    let sum = |term: &dyn Fn(&Piece) -> f64| pieces.iter().map(term).sum::<f64>();
    let (seen, expected) = (sum(&|piece| piece.seen), sum(&|piece| piece.expected));
    if !(seen > 0.0 && expected > 0.0) {
        return (1.0, 0.0);
    }
    let mean = sum(&|piece| piece.expected * piece.slope) / expected;
    let score = sum(&|piece| (piece.slope - mean) * piece.seen * expected / seen);
    let information = INERTIA + sum(&|piece| piece.expected * (piece.slope - mean).powi(2));
    ((score / information).exp().clamp(LONGEST_SCALE_STEP.recip(), LONGEST_SCALE_STEP), mean)
}

/// `estimate` holds the amplitudes of the earthquakes' patterns, in units of their sigmas.
pub fn earthquakes(settings: &mut Settings, terms: &LowRank, estimate: &[f64]) {
    let variances = terms.variances();
    for (quake, sigmas) in settings.earthquake_sigmas.iter_mut().enumerate() {
        for (function, sigma) in sigmas.iter_mut().enumerate() {
            let own = terms.amplitudes_of(quake, function);
            *sigma *= ratio(
                own.clone().map(|at| estimate[at].powi(2)).sum(),
                own.map(|at| 1.0 - variances[at]).sum(),
            )
            .sqrt();
        }
    }
}

pub fn time_scales(settings: &mut Settings, model: Model, patterns: &Patterns, evidence: &[BandEvidence]) {
    let scales = model.settings.scales;
    let step = |part: Part, nudged: TimeScales| {
        let bands = patterns.bands.iter().zip(evidence).zip(patterns.powers_under(model, part, nudged));
        let pieces = bands.filter_map(|((band, evidence), power)| {
            let [seen, expected] =
                evidence.parts[parts_told(band).iter().position(|&told| told == part)?].totals();
            Some(Piece { seen, expected, slope: (power / band.powers[part as usize]).ln() / NUDGE.ln() })
        });
        scale_step(&pieces.collect::<Vec<_>>()).0
    };
    settings.scales.semiannual_share *=
        step(Part::Seasons, TimeScales { semiannual_share: NUDGE * scales.semiannual_share, ..scales });
    settings.scales.slow_days *=
        step(Part::Slow, TimeScales { slow_days: NUDGE * scales.slow_days, ..scales });
    settings.scales.fast_days *=
        step(Part::Fast, TimeScales { fast_days: NUDGE * scales.fast_days, ..scales });
}

/// The noise of Level-2 fields: by degree and order from the residual bands, and the lasting noise from the trend.
pub fn noise(
    settings: &mut Settings,
    model: Model,
    noise: &NoiseShape,
    patterns: &Patterns,
    evidence: &[BandEvidence],
) {
    if matches!(noise.typical, Typical::Dense(_)) {
        return;
    }
    let (basis, epochs) = (&model.resolution.observed, noise.levels.len() as f64);
    let pooled = |kind: BandKind| {
        let (mut sums, bands) = (Squares::default(), patterns.bands.iter().zip(evidence));
        bands.filter(|(band, _)| band.kind == kind).for_each(|(_, evidence)| sums.add(&evidence.noise));
        sums
    };
    let overall = |sums: &Squares| ratio(sums.seen.iter().sum(), sums.expected.iter().sum());
    let residual = pooled(BandKind::Residual);
    // The seasons take the trend's level. Their own errors, of tides and weather models, pass for signal at sea.
    let step = overall(&pooled(BandKind::Trend)) / overall(&residual);
    settings.lasting_noise = ((1.0 + settings.lasting_noise * epochs) * step - 1.0).max(0.0) / epochs;
    for order in 0..=basis.max_degree {
        let rows: Vec<usize> =
            ((2 * order).saturating_sub(1)..=2 * order).flat_map(|wave| basis.rows_of(wave)).collect();
        for degree in (order..=basis.max_degree).filter(|&degree| !is_tabled(degree, order)) {
            let weight = |row: usize| {
                (-0.5 * (basis.rows[row].degree.abs_diff(degree) as f64 / POOLING_DEGREES).powi(2)).exp()
            };
            // A fifth of one coefficient's degrees of freedom holds the factor where signal hides the noise.
            let near = |sums: &[f64]| {
                0.2 * epochs
                    + rows.iter().map(|&row| weight(row) * sums.get(row).unwrap_or(&0.0)).sum::<f64>()
            };
            let step = (near(&residual.seen) / near(&residual.expected))
                .clamp(LONGEST_NOISE_STEP.recip(), LONGEST_NOISE_STEP);
            settings.noise_factors[degree][order] *= step.sqrt();
        }
    }
}

/// Collective: each part's maps, lengths and levels.
pub fn spreads(
    settings: &mut Settings,
    model: Model,
    patterns: &Patterns,
    evidence: Vec<BandEvidence>,
    cluster: &Cluster,
) -> Result<()> {
    let mut pooled: [Option<PartEvidence>; 4] = Default::default();
    for (band, evidence) in patterns.bands.iter().zip(evidence) {
        for (part, mut own) in parts_told(band).into_iter().zip(evidence.parts) {
            pooled[part as usize].get_or_insert_default().add(&mut own);
        }
    }
    // Each surface's length, and then its map.
    let learnt = tasks::all(cluster, PARTS.len(), |part| {
        let Some(evidence) = &pooled[part] else { return Vec::new() };
        let each: Vec<SurfaceSpread> = SURFACES
            .par_iter()
            .map(|&surface| surface_spread(model, PARTS[part], surface, evidence))
            .collect();
        each.into_iter().flat_map(|spread| [spread.length_km].into_iter().chain(spread.sigmas)).collect()
    })?;
    for ((part, evidence), learnt) in settings.parts.iter_mut().zip(&pooled).zip(learnt) {
        let (Some(PartEvidence { levels, .. }), mut learnt) = (evidence, learnt.into_iter()) else {
            continue;
        };
        for spread in &mut part.surfaces {
            std::iter::once(&mut spread.length_km)
                .chain(&mut spread.sigmas)
                .zip(&mut learnt)
                .for_each(|(value, new)| *value = new);
        }
        for (body, sigma) in part.levels.iter_mut().enumerate() {
            *sigma *= ratio(levels.seen[body], levels.expected[body]).sqrt();
        }
    }
    Ok(())
}

fn surface_spread(model: Model, part: Part, surface: SurfaceKind, evidence: &PartEvidence) -> SurfaceSpread {
    let (earth, index) = (model.scene.earth, surface as usize);
    let SurfaceSpread { sigmas, length_km } = &model.settings.parts[part as usize].surfaces[index];
    let variances = |km: f64| {
        let Spectrum { smooth, white } = Spectrum::new(km, model.resolution.observed.max_degree);
        smooth.into_iter().chain([0.0]).map(move |smooth| smooth + white)
    };
    let Squares { seen, expected } = &evidence.spectra[index];
    let slopes = variances(NUDGE * length_km)
        .zip(variances(*length_km))
        .map(|(nudged, now)| (nudged / now).ln() / NUDGE.ln());
    let pieces: Vec<Piece> = slopes
        .zip(seen)
        .zip(expected)
        .map(|((slope, &seen), &expected)| Piece { seen, expected, slope })
        .collect();
    let (stretch, mean_slope) = scale_step(&pieces);

    let Squares { seen, expected } = &evidence.maps[index];
    let cell_km = earth.grid.area_m2(0).sqrt() / 1000.0;
    let pooled = blur(earth, surface, [seen, expected], POOLING_KM[index].max(0.7 * cell_km));
    let floor = LEAST_SIGMA * median(sigmas.iter().copied()).unwrap_or(0.0);
    let ceiling = |cell: usize| match part {
        Part::Trend | Part::Slow if earth.is_near_rupture[cell] => {
            MOST_GROWTH_NEAR_RUPTURE * first_sigma(part, surface)
        }
        _ => f64::INFINITY,
    };
    let learn = |((sigma, [seen, expected]), &cell): ((&f64, [f64; 2]), &usize)| {
        let step =
            if expected > 0.0 { (seen / expected).clamp(LONGEST_STEP.recip(), LONGEST_STEP) } else { 1.0 };
        // The new length must not change the variance of the degrees that the data see.
        (sigma * (step * stretch.powf(-mean_slope)).sqrt()).max(floor).min(ceiling(cell))
    };
    SurfaceSpread {
        sigmas: sigmas.iter().zip(pooled).zip(&earth.tiling(surface).cells).map(learn).collect(),
        length_km: stretch * length_km,
    }
}
