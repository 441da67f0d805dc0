//! The noise model of a series of Level-2 fields.

use crate::earth::harmonics::Harmonic;
use crate::formats::level2::Series;
use crate::mascon::data::NoiseModel;

/// The coefficients that came from tables keep the tables' sigmas.
pub fn noise_of(series: &Series) -> NoiseModel {
    let Series { fields, spans, applied } = series;
    let c20_replaced = applied.pairings.iter().any(|pairing| pairing.table == "low_degrees");
    NoiseModel::estimate(fields, series.degrees(), |epoch, at| match at {
        Harmonic { degree: 1, .. } => true,
        Harmonic { degree: 2, order: 0, .. } => c20_replaced,
        Harmonic { degree: 3, order: 0, .. } => {
            applied.c30_from.is_some_and(|date| spans[epoch].mid() >= date.days())
        }
        _ => false,
    })
}
