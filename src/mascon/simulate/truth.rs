//! A simulated Earth: ice loss, seasons, weather on land and at sea, and an ocean that closes the mass.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::harmonics::{self, Harmonic};
use crate::earth::regions::Kind;
use crate::earth::time::Span;
use crate::earth::transform::CellTransform;
use crate::linalg::random;
use crate::mascon::cells::{Fields, MasconLayout};

/// Random patterns have most of their power near this degree, and none above the next.
const TYPICAL_DEGREE: f64 = 10.0;
const HIGHEST_DEGREE: usize = 45;
const LAND_WEATHER: Weather = Weather { rms: 4.0, memory_days: 120.0 };
const SEA_WEATHER: Weather = Weather { rms: 1.0, memory_days: 40.0 };
/// The mean loss in cm a year, by the start of a region's name: near what GRACE has seen.
const LOSSES: [(&str, f64); 4] = [
    ("greenland_coast", 18.0),
    ("greenland_interior", 2.0),
    ("west_antarctica", 5.0),
    ("antarctic_peninsula", 6.0),
];
const GLACIER_LOSS: f64 = 10.0;

/// What is neither trend nor season.
struct Weather {
    /// In cm.
    rms: f64,
    memory_days: f64,
}

pub struct SimulatedEarth<'a> {
    layout: &'a MasconLayout,
    spans: &'a [Span],
    own: Range<usize>,
    seed: u64,
    transform: CellTransform,
    /// The standard deviation of each coefficient of a pattern whose mean square is 1.
    spectrum: Vec<f64>,
}

impl<'a> SimulatedEarth<'a> {
    /// Fields come for the `own` epochs, and do not depend on which those are.
    pub fn new(layout: &'a MasconLayout, spans: &'a [Span], own: Range<usize>, seed: u64) -> Self {
        let shape =
            |index: usize| (1.0 + (Harmonic::at(index).degree as f64 / TYPICAL_DEGREE).powi(2)).powi(-2);
        let variances: Vec<f64> = (0..harmonics::count(HIGHEST_DEGREE)).map(shape).collect();
        let total: f64 = variances.iter().sum();
        let spectrum = variances.iter().map(|variance| (variance / total).sqrt()).collect();
        Self {
            layout,
            spans,
            own,
            seed,
            transform: CellTransform::new(&layout.grid, HIGHEST_DEGREE),
            spectrum,
        }
    }

    /// All the water, in cm.
    pub fn truth(&self) -> Fields {
        let mut fields = self.hydrology(0);
        let (unevenness, sea) = (self.pattern("ice", 0), self.weather("sea", 0, SEA_WEATHER));
        let start = self.spans[0].start;
        for ((field, sea), span) in fields.epochs_mut().zip(sea.epochs()).zip(self.own_spans()) {
            let years = (span.mid() - start) / DAYS_PER_YEAR;
            for (cell, value) in field.iter_mut().enumerate() {
                let region = self.layout.builtin.of_cell[cell];
                let named =
                    LOSSES.iter().find(|(name, _)| self.layout.builtin.names[region].starts_with(name));
                let loss = match self.layout.builtin.kinds[region] {
                    Kind::Glacier => GLACIER_LOSS,
                    _ => named.map_or(0.0, |(_, loss)| *loss),
                };
                // Ice is heaviest in late spring, which the south has half a year later.
                let season = (TAU * (span.mid() / DAYS_PER_YEAR - 0.33)).cos()
                    * self.layout.grid.centre(cell).0.signum();
                *value += loss * (1.0 + 0.4 * unevenness[cell]) * (0.5 * season - years);
                if self.layout.builtin.kinds[region].is_water() {
                    *value += sea[cell];
                }
            }
        }
        self.layout.close_mass(&mut fields);
        fields
    }

    /// The true hydrology, plus `error` times that of another such Earth.
    pub fn imperfect_hydrology(&self, error: f64) -> Fields {
        let mut fields = self.hydrology(0);
        crate::linalg::dense::add_scaled(&mut fields, error, &self.hydrology(1));
        fields
    }

    fn hydrology(&self, realisation: u64) -> Fields {
        let mut fields = self.weather("land", realisation, LAND_WEATHER);
        let [cosine, sine] =
            ["annual cosine", "annual sine"].map(|purpose| self.pattern(purpose, realisation));
        for (field, span) in fields.epochs_mut().zip(self.own_spans()) {
            let (sin, cos) = (TAU * span.mid() / DAYS_PER_YEAR).sin_cos();
            for (cell, value) in field.iter_mut().enumerate() {
                // In cm: strongest in the tropics.
                let amplitude = 5.0 + 9.0 * (-(self.layout.grid.centre(cell).0 / 20.0).powi(2)).exp();
                let season = amplitude * (cosine[cell] * cos + sine[cell] * sin);
                *value =
                    if self.layout.builtin.kind_of_cell(cell) == Kind::Land { *value + season } else { 0.0 };
            }
        }
        fields
    }

    fn coefficients(&self, purpose: &str, realisation: u64, step: usize) -> Vec<f64> {
        let mut stream = random::stream(self.seed, purpose, realisation, step as u64);
        self.spectrum.iter().map(|sigma| sigma * random::normal(&mut stream)).collect()
    }

    fn pattern(&self, purpose: &str, realisation: u64) -> Vec<f64> {
        self.transform.cell_means(&self.coefficients(purpose, realisation, 0))
    }

    /// Patterns that are AR(1) in time.
    fn weather(&self, purpose: &str, realisation: u64, Weather { rms, memory_days }: Weather) -> Fields {
        let (mut state, mut own) = (vec![0.0; self.spectrum.len()], Vec::new());
        for epoch in 0..self.own.end {
            let step = |before: usize| (self.spans[before].mid() - self.spans[epoch].mid()) / memory_days;
            let kept = epoch.checked_sub(1).map_or(0.0, |before| step(before).exp());
            for (state, fresh) in state.iter_mut().zip(self.coefficients(purpose, realisation, epoch)) {
                *state = kept * *state + rms * (1.0 - kept * kept).sqrt() * fresh;
            }
            if self.own.contains(&epoch) {
                own.extend_from_slice(&state);
            }
        }
        Fields::new(self.transform.cell_means(&own), 1, self.transform.cell_count())
    }

    fn own_spans(&self) -> &[Span] {
        &self.spans[self.own.clone()]
    }
}
