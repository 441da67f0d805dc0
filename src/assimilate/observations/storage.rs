//! Storage as means over footprints and spans: the operator, the errors and their localisation.

use std::collections::HashMap;
use std::ops::Range;

use bytemuck::cast_slice_mut;
use nalgebra::Vector3;

use super::{lasting_error, lists, scores};
use crate::assimilate::config::{self, Config, Outside};
use crate::assimilate::ensemble::cell::Cell;
use crate::assimilate::ensemble::noise::{FieldPoint, Key, QUANTILES};
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::w3::Store;
use crate::cluster::Cluster;
use crate::earth::grid::{arc_between_km, unit_vector};
use crate::earth::time::Span;
use crate::gravity::corrections::Baseline;
use crate::linalg::dense::dot;
use crate::linalg::lanes::{Pack, WIDTH};

/// The share of a correlated error's variance that is its own, which keeps R well conditioned.
const NUGGET: f64 = 0.1;
/// The most values of storage in the update of one cell; the nearest are taken.
pub const MAX_LOCAL: usize = 64;

/// One span's values and sigmas at every cell of the domain, in mm; NaN where there are none.
pub struct Epoch {
    pub span: Span,
    pub values: Vec<f64>,
    pub sigmas: Vec<f64>,
}

#[derive(Clone)]
pub struct Storage {
    pub spans: Vec<Span>,
    pub footprints: Vec<Footprint>,
    /// For each of this rank's cells, the footprints that update it, nearest first, with their tapers.
    pub local: Vec<Vec<(usize, f64)>>,
    /// Whether any update depends on another cell's forecast.
    pub links_cells: bool,
    /// The stores that it may change.
    pub updates: Vec<Store>,
    /// The factor that every sigma has had.
    pub error_scale: f64,
    baseline: Baseline,
    /// The days in which the correlation of the lasting errors falls to 1/e.
    pub persistence_days: f64,
}

#[derive(Clone)]
pub struct Footprint {
    /// Rising, each with its share of the area.
    pub cells: Vec<(usize, f64)>,
    /// By epoch, in mm; NaN where there is none.
    pub values: Vec<f64>,
    /// Of the error that is new in each epoch.
    sigmas: Vec<f64>,
    /// Of the error that lasts, in mm.
    pub lasting_sigma: f64,
    centre: (f64, f64),
    /// Present if errors are correlated.
    field: Option<FieldPoint>,
}

/// One value of storage as the members meet it.
pub struct StorageObservation {
    pub epoch: usize,
    pub footprint: usize,
    pub value: f64,
    pub sigma: f64,
    pub predicted: Vec<Pack>,
    pub errors: Vec<Pack>,
}

impl Storage {
    /// `epochs` come in the order of their starts. `places` and `areas` are of the whole domain, and `own`
    /// are this rank's cells.
    pub fn new(
        epochs: &[Epoch],
        config: &Config,
        places: &[(f64, f64)],
        areas: &[f64],
        own: Range<usize>,
    ) -> Self {
        let settings = &config.observations.storage;
        let observed =
            (0..places.len()).filter(|&cell| epochs.iter().any(|epoch| epoch.values[cell].is_finite()));
        let series = |cell: usize| epochs.iter().map(|epoch| epoch.values[cell].to_bits()).collect();
        let groups = groups(observed, settings.footprint, places, series);
        let footprints: Vec<_> =
            groups.iter().map(|cells| Footprint::new(cells, epochs, places, areas, settings)).collect();
        let mut local = vec![Vec::new(); own.len()];
        for (footprint, cells) in groups.iter().enumerate() {
            cells
                .iter()
                .filter(|cell| own.contains(cell))
                .for_each(|cell| local[cell - own.start].push((footprint, 1.0)));
        }
        let reach = config.analysis.localisation_km;
        if reach > 0.0 {
            let direction = |(lat, lon)| unit_vector(lat, lon);
            let centres: Vec<_> = footprints.iter().map(|footprint| direction(footprint.centre)).collect();
            for (local, &place) in local.iter_mut().zip(&places[own]) {
                add_neighbours(local, direction(place), &centres, reach);
            }
        }
        let is_wide = groups.iter().any(|cells| cells.len() > 1);
        if is_wide
            && config.assimilates()
            && config.ensemble.perturbations.precipitation_correlation_km == 0.0
        {
            tracing::warn!(
                "independent errors of rain average out over a footprint, and storage will count for little; \
                 set ensemble.perturbations.precipitation_correlation_km"
            );
        }
        let spans = epochs.iter().map(|epoch| epoch.span).collect();
        Self {
            spans,
            footprints,
            local,
            links_cells: is_wide || reach > 0.0,
            updates: settings.updates.clone(),
            error_scale: settings.error_scale,
            baseline: config.baseline(),
            persistence_days: settings.persistence_days,
        }
    }

    /// Gives each footprint the error of what lies outside it, and moves the part of its stated error that lasts.
    /// `areas_km2` and the `lasting_shares` of the stated variance are by cell.
    pub fn with_lasting_errors(mut self, config: &Config, areas_km2: &[f64], lasting_shares: &[f64]) -> Self {
        for footprint in &mut self.footprints {
            let known = |all: &[f64]| {
                Vec::from_iter(
                    all.iter().zip(&footprint.values).filter(|pair| pair.1.is_finite()).map(|pair| *pair.0),
                )
            };
            let (values, sigmas) = (known(&footprint.values), known(&footprint.sigmas));
            let area = footprint.cells.iter().map(|&(cell, _)| areas_km2[cell]).sum();
            let outside = match config.outside() {
                _ if values.is_empty() => continue,
                Outside::Off => continue,
                Outside::Auto => lasting_error::outside_sigma(scores::variance(&values).sqrt(), area),
                Outside::Millimetres(sigma) => sigma,
            };
            let share = lasting_shares[footprint.cells[0].0];
            let stated = (share * dot(&sigmas, &sigmas) / sigmas.len() as f64).sqrt();
            footprint.lasting_sigma = stated.hypot(config.observations.storage.error_scale * outside);
            footprint.sigmas.iter_mut().for_each(|sigma| *sigma *= (1.0 - share).sqrt());
        }
        self
    }

    pub fn has_lasting_errors(&self) -> bool {
        self.footprints.iter().any(|footprint| footprint.lasting_sigma > 0.0)
    }

    /// Takes the members' lasting errors in one of this rank's cells from the epoch before to this one. The cells of
    /// one footprint get the same draws.
    pub fn advance_lasting_errors(&self, key: Key, epoch: usize, cell: &mut Cell, first_member: usize) {
        let Some(footprint) = self.footprint_of(cell.own, cell.index) else { return };
        let footprint = &self.footprints[footprint];
        let days = |before: usize| self.spans[epoch].mid() - self.spans[before].mid();
        let kept = epoch
            .checked_sub(1)
            .map_or(0.0, |before| lasting_error::correlation(days(before), self.persistence_days));
        // No epoch has this index, so these draws are independent of the others.
        let key = key.at(i64::MAX).at(epoch as i64).at_place(footprint.centre);
        let new = footprint.lasting_sigma * (1.0 - kept * kept).sqrt();
        for (member, error) in (first_member..).zip(cast_slice_mut::<_, f64>(&mut cell.lasting_errors)) {
            *error = kept * *error + new * key.at(member as i64).normals(&QUANTILES)[0];
        }
    }

    /// Collective: the same for a rank that holds members of all cells.
    pub fn of_all_cells(&self, cluster: &Cluster) -> Self {
        let local = lists::all_gather(
            cluster,
            &self.local,
            |&(footprint, taper)| [footprint as f64, taper],
            |[footprint, taper]| (footprint as usize, taper),
        );
        Self { local, ..self.clone() }
    }

    pub fn holds_anomalies(&self) -> bool {
        self.baseline != Baseline::None
    }

    /// The spans whose means make up the baseline of a footprint, with equal weights.
    pub fn baseline_spans(&self, footprint: usize) -> Vec<Span> {
        let observed =
            self.spans.iter().zip(&self.footprints[footprint].values).filter(|(_, value)| value.is_finite());
        self.baseline.span().map_or_else(|| observed.map(|(span, _)| *span).collect(), |span| vec![span])
    }

    /// The footprint that holds one of this rank's cells, which is number `cell` of the domain.
    pub fn footprint_of(&self, own: usize, cell: usize) -> Option<usize> {
        self.local[own].iter().map(|near| near.0).find(|&footprint| self.footprints[footprint].holds(cell))
    }

    /// The spans over which each cell's open loop is averaged: the epochs, and then the baseline if it has dates.
    pub fn averaged_spans(&self) -> Vec<Span> {
        self.spans.iter().copied().chain(self.baseline.span()).collect()
    }

    /// For each footprint, what turns its anomalies into storage: the open loop's mean over the baseline.
    /// `means` are by cell and averaged span. A baseline without dates is each footprint's own epochs.
    pub fn offsets(&self, means: &[f64]) -> Vec<f64> {
        let (epochs, width) = (self.spans.len(), self.averaged_spans().len());
        let offset = |footprint: &Footprint| {
            let model = |span: usize| {
                footprint.cells.iter().map(|&(cell, share)| share * means[cell * width + span]).sum::<f64>()
            };
            let observed = || (0..epochs).filter(|&epoch| footprint.values[epoch].is_finite());
            match self.baseline {
                Baseline::None => 0.0,
                Baseline::Between(..) => model(epochs),
                Baseline::WholeSpan => {
                    observed().map(|epoch| model(epoch) - footprint.values[epoch]).sum::<f64>()
                        / observed().count() as f64
                }
            }
        };
        self.footprints.iter().map(offset).collect()
    }

    /// The epochs whose last day is among `days`.
    pub fn ending_in(&self, days: &Days) -> Vec<usize> {
        (0..self.spans.len())
            .filter(|&epoch| days.contains(&(self.spans[epoch].end.ceil() as i64 - 1)))
            .collect()
    }

    /// The epochs that have begun but not ended by the start of `day`.
    pub fn open_at(&self, day: i64) -> Vec<usize> {
        (0..self.spans.len())
            .filter(|&epoch| self.spans[epoch].start < day as f64 && (day as f64) < self.spans[epoch].end)
            .collect()
    }

    /// Draws of one value's error, in units of its sigma.
    pub fn draws(&self, key: Key, epoch: usize, footprint: usize, packs: Range<usize>) -> Vec<Pack> {
        let (Footprint { centre, field, .. }, key) = (&self.footprints[footprint], key.at(epoch as i64));
        let shared = field.as_ref().map(|field| field.draws(key.at(i64::MIN), packs.clone()));
        let [from_field, own] =
            if shared.is_some() { [1.0 - NUGGET, NUGGET].map(f64::sqrt) } else { [0.0, 1.0] };
        let (mut draws, key) =
            (shared.unwrap_or_else(|| vec![Pack::ZERO; packs.len()]), key.at_place(*centre));
        for (member, draw) in (packs.start * WIDTH..).zip(cast_slice_mut::<_, f64>(&mut draws)) {
            *draw = from_field * *draw + own * key.at(member as i64).normals(&QUANTILES)[0];
        }
        draws
    }

    /// `predicted` holds the members' means over the footprint and the span, and `offset` is the footprint's
    /// from [`Self::offsets`]. `None` if there is no value.
    pub fn observation(
        &self,
        key: Key,
        epoch: usize,
        footprint: usize,
        offset: f64,
        predicted: Vec<Pack>,
        first_pack: usize,
    ) -> Option<StorageObservation> {
        let value =
            Some(self.footprints[footprint].values[epoch] + offset).filter(|value| value.is_finite())?;
        let sigma = self.footprints[footprint].sigmas[epoch];
        let mut errors = self.draws(key, epoch, footprint, first_pack..first_pack + predicted.len());
        cast_slice_mut::<_, f64>(&mut errors).iter_mut().for_each(|error| *error *= sigma);
        Some(StorageObservation { epoch, footprint, value, sigma, predicted, errors })
    }

    /// Errors of different epochs are independent.
    pub fn error_covariance(&self, a: &StorageObservation, b: &StorageObservation) -> f64 {
        let fields =
            self.footprints[a.footprint].field.as_ref().zip(self.footprints[b.footprint].field.as_ref());
        let correlation = match fields {
            _ if a.epoch != b.epoch => 0.0,
            _ if a.footprint == b.footprint => 1.0,
            Some((first, second)) => (1.0 - NUGGET) * first.correlation(second),
            None => 0.0,
        };
        correlation * a.sigma * b.sigma
    }
}

impl Footprint {
    pub fn holds(&self, cell: usize) -> bool {
        self.cells.binary_search_by_key(&cell, |own| own.0).is_ok()
    }

    pub fn total_sigma(&self, epoch: usize) -> f64 {
        self.sigmas[epoch].hypot(self.lasting_sigma)
    }

    /// Cells under one footprint share its error, so their sigmas are averaged.
    fn new(
        cells: &[usize],
        epochs: &[Epoch],
        places: &[(f64, f64)],
        areas: &[f64],
        settings: &config::Storage,
    ) -> Self {
        let area: f64 = cells.iter().map(|&cell| areas[cell]).sum();
        let cells: Vec<_> = cells.iter().map(|&cell| (cell, areas[cell] / area)).collect();
        let mean = |value: &dyn Fn(usize) -> f64| {
            cells.iter().map(|&(cell, share)| share * value(cell)).sum::<f64>()
        };
        let centre = centre_of(&cells, places);
        Self {
            values: epochs.iter().map(|epoch| mean(&|cell| epoch.values[cell])).collect(),
            sigmas: epochs
                .iter()
                .map(|epoch| settings.error_scale * mean(&|cell| epoch.sigmas[cell]))
                .collect(),
            field: (settings.correlation_km > 0.0).then(|| FieldPoint::new(centre, settings.correlation_km)),
            lasting_sigma: 0.0,
            centre,
            cells,
        }
    }
}

/// The latitude and longitude of the centre of some cells, which have weights.
pub fn centre_of(cells: &[(usize, f64)], places: &[(f64, f64)]) -> (f64, f64) {
    let direction = |cell: usize| unit_vector(places[cell].0, places[cell].1);
    let centre: Vector3<f64> = cells.iter().map(|&(cell, share)| share * direction(cell)).sum();
    (centre.z.atan2(centre.x.hypot(centre.y)).to_degrees(), centre.y.atan2(centre.x).to_degrees())
}

/// Sorts `cells` into footprints. `source` tells apart the series that the cells get from the files.
pub fn groups(
    cells: impl Iterator<Item = usize>,
    kind: config::Footprint,
    places: &[(f64, f64)],
    source: impl Fn(usize) -> Vec<u64>,
) -> Vec<Vec<usize>> {
    let (mut groups, mut known) = (Vec::new(), HashMap::new());
    for cell in cells {
        let (lat, lon) = places[cell];
        let name: Vec<u64> = match kind {
            config::Footprint::Cell => vec![cell as u64],
            config::Footprint::Source => source(cell),
            config::Footprint::Degrees(size) => {
                [lat + 90.0, lon.rem_euclid(360.0)].map(|degrees| ((degrees + 1e-4) / size) as u64).to_vec()
            }
        };
        let group = *known.entry(name).or_insert(groups.len());
        groups.resize(groups.len().max(group + 1), Vec::new());
        groups[group].push(cell);
    }
    groups
}

fn add_neighbours(
    local: &mut Vec<(usize, f64)>,
    place: Vector3<f64>,
    centres: &[Vector3<f64>],
    reach_km: f64,
) {
    let own = local.first().map(|own| own.0);
    let least_cosine = (reach_km / crate::earth::constants::MEAN_RADIUS_KM).cos();
    for (footprint, centre) in centres.iter().enumerate() {
        if Some(footprint) != own && place.dot(centre) > least_cosine {
            local.push((footprint, taper(2.0 * arc_between_km(place, *centre) / reach_km)));
        }
    }
    local.sort_by(|a, b| b.1.total_cmp(&a.1));
    local.retain(|near| near.1 > 1e-3);
    local.truncate(MAX_LOCAL);
}

/// Gaspari and Cohn's fifth-order function, which falls from 1 at 0 to 0 at 2.
fn taper(r: f64) -> f64 {
    if r <= 1.0 {
        1.0 + r * r * (-5.0 / 3.0 + r * (5.0 / 8.0 + r * (0.5 - 0.25 * r)))
    } else {
        (2.0 - r).max(0.0).powi(4) * (r * r + 2.0 * r - 0.5) / (12.0 * r)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_taper_has_its_published_values() {
        for (r, expected) in
            [(0.0, 1.0), (0.5, 0.684_895_83), (1.0, 5.0 / 24.0), (1.5, 0.016_493_06), (2.0, 0.0)]
        {
            assert!((taper(r) - expected).abs() < 1e-8 && (taper(r + 1e-9) - expected).abs() < 1e-8, "{r}");
        }
    }

    #[test]
    fn footprints_follow_the_source_and_their_draws_have_the_stated_covariance() {
        let places = [0.0, 1.0, 2.0, 3.0, 9.0].map(|lon| (0.0, lon));
        let epoch = Epoch {
            span: Span::new(0.0, 31.0),
            values: vec![5.0, 5.0, 7.0, f64::NAN, 1.0],
            sigmas: vec![2.0; 5],
        };
        let mut config = Config::default();
        config.observations.storage.footprint = config::Footprint::Source;
        (config.observations.storage.correlation_km, config.analysis.localisation_km) = (200.0, 500.0);
        let storage = Storage::new(&[epoch], &config, &places, &[1.0; 5], 1..4);
        assert_eq!(storage.footprints[0].cells, [(0, 0.5), (1, 0.5)]);
        let near = |cell: usize| Vec::from_iter(storage.local[cell].iter().map(|near| near.0));
        assert_eq!([near(0), near(1), near(2)], [[0, 1], [1, 0], [1, 0]]);

        let seen = [0, 1].map(|footprint| {
            storage.observation(Key::new(1, "test"), 0, footprint, 0.0, vec![Pack::ZERO; 5000], 0).unwrap()
        });
        for (a, b) in [(&seen[0], &seen[1]), (&seen[1], &seen[1])] {
            let found = dot(bytemuck::cast_slice(&a.errors), bytemuck::cast_slice(&b.errors)) / 40_000.0;
            assert!(found > 2.0 && (found - storage.error_covariance(a, b)).abs() < 0.1, "{found}");
        }
    }
}
