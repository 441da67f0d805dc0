//! One round of learning, and the degrees at which the rounds are made.

use faer::{Mat, MatRef};

use super::evidence::BandEvidence;
use super::update;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::linalg::random;
use crate::mascon::prior::components::model::Model;
use crate::mascon::prior::components::noise::NoiseShape;
use crate::mascon::prior::components::settings::Settings;
use crate::mascon::prior::components::solver::{BandJacobi, LowRank, LowRankTerm, Patterns};
use crate::mascon::prior::components::tasks;

/// A round costs the sixth power of its degree, and the higher degrees are mostly noise, which teaches little.
const ROUND_DEGREES: [usize; 4] = [30, 36, 42, 48];
/// Data beyond this degree get one more round, at it.
const LAST_ROUND_DEGREE: usize = 64;

/// The highest degree of each round, for data to `max_degree`.
pub fn schedule(max_degree: usize) -> Vec<usize> {
    let last = (max_degree > LAST_ROUND_DEGREE).then_some(LAST_ROUND_DEGREE);
    ROUND_DEGREES.into_iter().map(|degree| degree.min(max_degree)).chain(last).collect()
}

/// Collective: better settings than the model's. `fields` are the data, a column an epoch.
pub fn learn(
    model: Model,
    noise: &NoiseShape,
    fields: MatRef<f64>,
    round: usize,
    cluster: &Cluster,
) -> Result<Settings> {
    let (grams, patterns) = (model.grams(cluster)?, Patterns::new(model, noise)?);
    let mut earthquakes = LowRank::new(&LowRankTerm::of_earthquakes(model), &patterns, model.size());
    let factored =
        BandJacobi::factor_bands(cluster, &patterns, &grams, &noise.typical, &mut earthquakes, &[])?;
    drop(grams);
    let own = |band: usize| factored[band].as_ref().expect("a band's tasks have one owner");
    let amplitudes = tasks::own(cluster, factored.len(), |band| {
        Ok(fields * patterns.analysis.get(.., patterns.bands[band].patterns.clone()))
    })?;
    let amplitudes =
        |band: usize| amplitudes[band].as_ref().map_or(MatRef::from_repeated_ref(&0.0, 0, 0), Mat::as_ref);

    let projections = tasks::all(cluster, factored.len(), |band| {
        let (mut sums, seen) =
            (vec![0.0; earthquakes.rank()], own(band).responses.transpose() * amplitudes(band));
        earthquakes.add_projection(patterns.bands[band].patterns.clone(), seen.as_ref(), &mut sums);
        sums
    })?;
    let mut estimate = vec![0.0; earthquakes.rank()];
    projections.iter().for_each(|sums| add_scaled(&mut estimate, 1.0, sums));
    earthquakes.solve(&mut estimate);
    // Taking a posterior draw of the earthquakes out of the data, not their estimate, leaves data like the bands' own.
    let mut drawn =
        random::normals(&mut random::stream(0, "earthquakes in learning", 0, round as u64), estimate.len());
    earthquakes.colour(&mut drawn);
    add_scaled(&mut drawn, 1.0, &estimate);

    let packed = tasks::all(cluster, factored.len(), |index| {
        let band = &patterns.bands[index];
        let solution = own(index).factor.solve(amplitudes(index))
            - &own(index).responses * earthquakes.weights(band.patterns.clone(), &drawn);
        let stream = random::stream(0, "data from the model", index as u64, round as u64);
        BandEvidence::new(model, band, own(index), &noise.typical, solution.as_ref(), stream).pack()
    })?;
    let evidence: Vec<BandEvidence> =
        patterns.bands.iter().zip(packed).map(|(band, packed)| BandEvidence::unpack(band, &packed)).collect();
    let mut settings = Settings { rounds: round + 1, ..model.settings.clone() };
    update::earthquakes(&mut settings, &earthquakes, &estimate);
    update::time_scales(&mut settings, model, &patterns, &evidence);
    update::noise(&mut settings, model, noise, &patterns, &evidence);
    update::spreads(&mut settings, model, &patterns, evidence, cluster)?;
    Ok(settings)
}
