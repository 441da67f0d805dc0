//! A simulated region of the size of the Great Lakes', whose truth is known and whose priors are wrong.

use std::f64::consts::TAU;

use rand::RngExt;

use super::config::Simulate;
use super::input::{Dataset, Domain, GnssRates, ReboundModel, Storage, USUAL_STORES};
use super::problem::{Rates, Store, Truth, of_cell};
use super::rebound::uplift_per_stokes;
use super::sampler::years_from_middle;
use crate::earth::constants::{DAYS_PER_YEAR, MEAN_RADIUS_KM};
use crate::earth::harmonics::{Harmonic, Legendre, count, legendre_index};
use crate::earth::time::{Date, Span};
use crate::formats::cf_grid::{Axis, GridAxes};
use crate::formats::gnss::Site;
use crate::formats::wells::Well;
use crate::linalg::random::{Stream, normal, stream};

const LATITUDES: [f64; 2] = [40.0, 50.0];
const LONGITUDES: [f64; 2] = [-92.5, -75.0];
const DEGREE: usize = 80;

/// Gaussian domes of uplift: latitude, longitude, width in km and peak in mm/yr.
type Dome = [f64; 4];
const TRUE_DOMES: [Dome; 2] = [[54.0, -77.0, 750.0, 13.0], [41.5, -86.0, 500.0, -2.5]];
/// The prior's ice lay too far west, and it has no sinking forebulge.
const PRIOR_DOMES: [Dome; 1] = [[55.0, -86.0, 750.0, 11.0]];

/// For each usual store: its mean in mm, its seasonal swing as a share of that, the share of the year at which
/// it peaks, and the monthly step of the model's error in prior sigmas.
const STORES: [[f64; 4]; 6] = [
    [20.0, 2.0, 0.12, 0.03],
    [5.0, 0.6, 0.3, 0.03],
    [15.0, 0.4, 0.2, 0.03],
    [60.0, 0.5, 0.25, 0.03],
    [120.0, 0.2, 0.3, 0.03],
    [150.0, 0.15, 0.38, 0.15],
];
const RELATIVE_SPREAD: f64 = 0.3;
const CENTRE_SIGMAS_MM: [f64; 3] = [15.0, 18.0, 20.0];
const STORAGE_COEFFICIENT: f64 = 0.1;

/// Each dome is zonal about its centre, and turned there by the addition theorem.
fn rebound_of(domes: &[Dome]) -> ReboundModel {
    let (legendre, mut stokes) = (Legendre::new(DEGREE), vec![0.0; count(DEGREE)]);
    for &[lat, lon, width_km, peak] in domes {
        let spectrum = |n: usize| (-0.5 * (n * (n + 1)) as f64 * (width_km / MEAN_RADIUS_KM).powi(2)).exp();
        let at_centre: f64 = (0..=DEGREE).map(|n| (2 * n + 1) as f64 * spectrum(n)).sum();
        let functions = legendre.values(lat);
        for (index, rate) in stokes.iter_mut().enumerate() {
            let Harmonic { degree, order, cos_sin } = Harmonic::at(index);
            let (sin, cos) = (order as f64 * lon.to_radians()).sin_cos();
            let harmonic = functions[legendre_index(degree, order)] * cos_sin.pick(cos, sin);
            *rate += peak * spectrum(degree) / at_centre * harmonic / uplift_per_stokes(degree);
        }
    }
    ReboundModel::from_stokes(stokes)
}

/// One store of one cell, as the model has it and as it is.
fn store_series([mean, swing, peak, step]: [f64; 4], spans: &[Span], stream: &mut Stream) -> Vec<(f64, f64)> {
    let (mut weather, mut error) = (normal(stream), normal(stream).clamp(-2.0, 2.0));
    let month = |span: &Span| {
        weather = 0.8 * weather + 0.6 * normal(stream);
        error += step * normal(stream);
        let season = (TAU * (span.mid() / DAYS_PER_YEAR - peak)).cos();
        let modelled = mean * (1.0 + swing * season).max(0.0) * (0.4 * swing.min(1.0) * weather).exp();
        (modelled, modelled * (1.0 + RELATIVE_SPREAD * error))
    };
    spans.iter().map(month).collect()
}

fn somewhere(stream: &mut Stream) -> (f64, f64) {
    (stream.random_range(LATITUDES[0]..LATITUDES[1]), stream.random_range(LONGITUDES[0]..LONGITUDES[1]))
}

fn sites(settings: &Simulate, truth: &ReboundModel) -> Vec<Site> {
    let mut stream = stream(settings.seed, "separate simulated sites", 0, 0);
    let places: Vec<_> = (0..settings.sites).map(|_| somewhere(&mut stream)).collect();
    let site = |(index, rates): (usize, Rates)| {
        let ((lat, lon), sigma) = (places[index], stream.random_range(0.4..1.2));
        // One monument in forty is sinking.
        let rate = rates.uplift + sigma * normal(&mut stream) - if index % 40 == 39 { 8.0 } else { 0.0 };
        Site { name: format!("simulated {}", index + 1), lat, lon, rate, sigma, years: None, span: None }
    };
    truth.at(&places).into_iter().enumerate().map(site).collect()
}

fn wells(settings: &Simulate, domain: &Domain, spans: &[Span], groundwater: &[f64]) -> Vec<Well> {
    let mut stream = stream(settings.seed, "separate simulated wells", 0, 0);
    let well = |index: usize| {
        let (lat, lon) = somewhere(&mut stream);
        let cell = domain.index_at(lat, lon).expect("the grid fills the region");
        let water = of_cell(groundwater, cell, domain.cells.len());
        let level = |(span, water): (&Span, f64)| {
            (span.mid(), (water + 5.0 * normal(&mut stream)) / STORAGE_COEFFICIENT)
        };
        let levels = spans.iter().zip(water).map(level).collect();
        Well {
            name: format!("simulated {}", index + 1),
            lat,
            lon,
            storage_coefficient: Some(STORAGE_COEFFICIENT),
            levels,
        }
    };
    (0..settings.wells).map(well).collect()
}

pub fn dataset(settings: &Simulate) -> Dataset {
    let axis = |[low, high]: [f64; 2], cells: usize| {
        let edge = |index: usize| low + (high - low) * index as f64 / cells as f64;
        let edges: Vec<[f64; 2]> = (0..cells).map(|index| [edge(index), edge(index + 1)]).collect();
        Axis { centres: edges.iter().map(|[low, high]| 0.5 * (low + high)).collect(), edges }
    };
    let domain = Domain::whole(GridAxes {
        lat: axis(LATITUDES, settings.rows),
        lon: axis(LONGITUDES, settings.columns),
    });
    let month_at = |time: f64| Date::from_days(time).month_span();
    let spans: Vec<Span> =
        std::iter::successors(Some(month_at(DAYS_PER_YEAR)), |month| Some(month_at(month.end)))
            .take(settings.months)
            .collect();
    let (cells, years, rebound) = (domain.cells.len(), years_from_middle(&spans), rebound_of(&TRUE_DOMES));
    let rates = rebound.at(&domain.centres());

    let zeros = vec![0.0; spans.len() * cells];
    let (mut modelled, mut centres) =
        (USUAL_STORES.map(|_| zeros.clone()), vec![zeros.clone(); CENTRE_SIGMAS_MM.len()]);
    let mut groundwater = zeros;
    for cell in 0..cells {
        let mut stream = stream(settings.seed, "separate simulated stores", cell as u64, 0);
        let series = STORES.map(|store| store_series(store, &spans, &mut stream));
        for t in 0..spans.len() {
            let at = t * cells + cell;
            modelled.iter_mut().zip(&series).for_each(|(values, series)| values[at] = series[t].0);
            groundwater[at] = series[USUAL_STORES.len() - 1][t].1;
            let total = series.iter().map(|series| series[t].1).sum::<f64>() + rates[cell].water * years[t];
            for (centre, sigma) in centres.iter_mut().zip(CENTRE_SIGMAS_MM) {
                centre[at] = if t % 17 == 11 { f64::NAN } else { total + sigma * normal(&mut stream) };
            }
        }
    }
    let store = |(name, values): (&str, Vec<f64>)| Store {
        name: name.into(),
        sigmas: Some(values.iter().map(|value| RELATIVE_SPREAD * value).collect()),
        values,
        relative_sigma: None,
        smoothed: None,
    };
    let (uplift, water) = rates.iter().map(|rates| (rates.uplift, rates.water)).unzip();
    Dataset {
        storage: Storage { centres, sigmas: None },
        stores: USUAL_STORES.into_iter().zip(modelled).map(store).collect(),
        prior: rebound_of(&PRIOR_DOMES),
        resolution: None,
        loads: None,
        gnss: (settings.sites > 0).then(|| GnssRates::Sites(sites(settings, &rebound))),
        wells: wells(settings, &domain, &spans, &groundwater),
        truth: Some(Truth { uplift, water, groundwater }),
        domain,
        spans,
    }
}
