//! All the gravitation that acts on a satellite during one day.

use std::collections::BTreeMap;
use std::sync::Arc;

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use super::day_table::{DayTable, lagrange_weights};
use super::earth_orientation::EarthOrientation;
use super::ephemeris::{AnalyticEphemeris, BODIES, BODY_COUNT, Ephemeris, MOON, SUN};
use super::field_series::FieldSeries;
use super::frames::Frames;
use super::relativity;
use super::tides::pole::{MeanPole, PoleTide};
use super::tides::solid;
use super::tides::waves::{TideModel, add_field};
use super::time_scales::terrestrial_time;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Date;
use crate::error::Result;
use crate::gravity::attraction::{Attraction, central_acceleration};

/// Within a piece this long, a cubic in time follows a semidiurnal tide to 1.3e-6 of its amplitude.
const TIDAL_PIECE_S: f64 = 1800.0;
/// Chebyshev's nodes, as shares of a piece.
const TIDAL_NODES: [f64; 4] = [0.038_06, 0.308_66, 0.691_34, 0.961_94];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Force {
    StaticField,
    Sun,
    Moon,
    Planets,
    SolidTides,
    PoleTide,
    OceanPoleTide,
    OceanTides,
    AtmosphericTides,
    Dealiasing,
    Hydrology,
    Relativity,
}

impl Force {
    pub const ALL: [Self; 12] = [
        Self::StaticField,
        Self::Sun,
        Self::Moon,
        Self::Planets,
        Self::SolidTides,
        Self::PoleTide,
        Self::OceanPoleTide,
        Self::OceanTides,
        Self::AtmosphericTides,
        Self::Dealiasing,
        Self::Hydrology,
        Self::Relativity,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::StaticField => "static",
            Self::Sun => "sun",
            Self::Moon => "moon",
            Self::Planets => "planets",
            Self::SolidTides => "solid_tides",
            Self::PoleTide => "pole_tide",
            Self::OceanPoleTide => "ocean_pole_tide",
            Self::OceanTides => "ocean_tides",
            Self::AtmosphericTides => "atmospheric_tides",
            Self::Dealiasing => "aod1b",
            Self::Hydrology => "hydrology",
            Self::Relativity => "relativity",
        }
    }

    /// The force that a body exerts, by its place in [`BODIES`].
    fn of_body(body: usize) -> Self {
        match body {
            SUN => Self::Sun,
            MOON => Self::Moon,
            _ => Self::Planets,
        }
    }
}

#[derive(Clone)]
pub struct ForceModels {
    /// Zero-tide coefficients from degree 0. C00 is taken as 1 and degree 1 as zero, whatever they hold.
    pub static_field: Vec<f64>,
    /// Without it there are no pole tides.
    pub earth_orientation: Option<Arc<EarthOrientation>>,
    pub ephemeris: Arc<dyn Ephemeris>,
    pub third_bodies: bool,
    pub solid_tides: bool,
    pub pole_tide: bool,
    pub relativity: bool,
    pub mean_pole: MeanPole,
    pub ocean_pole_tide: Option<Arc<PoleTide>>,
    pub ocean_tides: Option<Arc<TideModel>>,
    pub atmospheric_tides: Option<Arc<TideModel>>,
    pub dealiasing: Option<FieldSeries>,
    pub hydrology: Option<FieldSeries>,
}

impl ForceModels {
    pub fn static_only(static_field: Vec<f64>) -> Self {
        Self {
            static_field,
            earth_orientation: None,
            ephemeris: Arc::new(AnalyticEphemeris),
            third_bodies: false,
            solid_tides: false,
            pole_tide: false,
            relativity: false,
            mean_pole: MeanPole::default(),
            ocean_pole_tide: None,
            ocean_tides: None,
            atmospheric_tides: None,
            dealiasing: None,
            hydrology: None,
        }
    }
}

/// A satellite in the celestial frame, at GPS seconds of the day.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct State {
    pub seconds: f64,
    pub position: Vector3<f64>,
    pub velocity: Vector3<f64>,
}

pub struct Forces {
    day: Date,
    models: ForceModels,
    frames: Frames,
    /// x, y and z of each of [`BODIES`], if any force needs them.
    bodies: Option<DayTable<{ 3 * BODY_COUNT }>>,
    static_field: Attraction,
}

impl Forces {
    /// Fails if the Earth orientation or the ephemeris does not cover the day.
    pub fn new(day: Date, models: &ForceModels) -> Result<Self> {
        let mut models = models.clone();
        models.static_field.resize(models.static_field.len().max(4), 0.0);
        models.static_field[..4].copy_from_slice(&[1.0, 0.0, 0.0, 0.0]);
        let frames = Frames::new(day, models.earth_orientation.as_deref())?;
        let row = |seconds: f64| {
            let positions = models.ephemeris.positions(terrestrial_time(day, seconds))?;
            Ok(std::array::from_fn(|place| positions[place / 3][place % 3]))
        };
        let needs_bodies = models.third_bodies || models.solid_tides || models.relativity;
        let bodies = needs_bodies.then(|| DayTable::new(row)).transpose()?;
        Ok(Self { day, frames, bodies, static_field: Attraction::new(&models.static_field), models })
    }

    pub fn frames(&self) -> &Frames {
        &self.frames
    }

    /// The sum of all forces, in the celestial frame. The states may come in any order, and the more the better.
    pub fn accelerations(&self, states: &[State]) -> Vec<Vector3<f64>> {
        self.sum(&Force::ALL, states)
    }

    /// Zeros if that force is switched off.
    pub fn acceleration_by(&self, force: Force, states: &[State]) -> Vec<Vector3<f64>> {
        self.sum(&[force], states)
    }

    fn earth_fixed(&self, states: &[State]) -> (Vec<Matrix3<f64>>, Vec<Vector3<f64>>) {
        let turn = |state: &State| {
            let rotation = self.frames.at(state.seconds).to_terrestrial;
            (rotation, rotation * state.position)
        };
        states.par_iter().with_min_len(1024).map(turn).unzip()
    }

    fn sum(&self, forces: &[Force], states: &[State]) -> Vec<Vector3<f64>> {
        let (rotations, positions) = self.earth_fixed(states);
        let mut sums = if forces.contains(&Force::StaticField) {
            self.static_field.accelerations(&positions)
        } else {
            vec![Vector3::zeros(); states.len()]
        };

        let seconds: Vec<f64> = states.iter().map(|state| state.seconds).collect();
        let piece = |seconds: f64| (seconds / TIDAL_PIECE_S).floor() as i64;
        add_piecewise(&mut sums, &seconds, &positions, piece, |&piece| {
            let nodes = TIDAL_NODES.map(|share| (piece as f64 + share) * TIDAL_PIECE_S);
            nodes.iter().filter_map(|&node| Some((node, self.tidal_field(forces, node)?))).collect()
        });

        let times: Vec<f64> =
            seconds.iter().map(|seconds| self.day.days() + seconds / SECONDS_PER_DAY).collect();
        let models = &self.models;
        for (force, series) in
            [(Force::Dealiasing, &models.dealiasing), (Force::Hydrology, &models.hydrology)]
        {
            let Some(series) = series.as_ref().filter(|_| forces.contains(&force)) else { continue };
            let piece = |time: f64| {
                let near = series.neighbours(time);
                (near.start, near.end)
            };
            add_piecewise(&mut sums, &times, &positions, piece, |&(start, end)| {
                (start..end).map(|place| (series.times()[place], series.field(place).to_vec())).collect()
            });
        }

        sums.par_iter_mut().zip(&rotations).zip(states).with_min_len(1024).for_each(
            |((sum, rotation), state)| {
                *sum =
                    rotation.tr_mul(sum) + self.celestial_forces(forces, state, rotation.row(2).transpose());
            },
        );
        sums
    }

    /// The pull of the other bodies, less their pull on the Earth, and relativity. `axis` points to the north pole.
    fn celestial_forces(&self, forces: &[Force], state: &State, axis: Vector3<f64>) -> Vector3<f64> {
        let mut sum = Vector3::zeros();
        let Some(table) = &self.bodies else { return sum };
        let row = table.at(state.seconds);
        for (place, body) in BODIES.iter().enumerate() {
            if self.models.third_bodies && forces.contains(&Force::of_body(place)) {
                let position = of_body(&row, place);
                sum += central_acceleration(body.gm, &(state.position - position))
                    + central_acceleration(body.gm, &position);
            }
        }
        if self.models.relativity && forces.contains(&Force::Relativity) {
            let sun = [row, table.rate(state.seconds)].map(|row| of_body(&row, SUN));
            sum += relativity::acceleration([state.position, state.velocity], sun, axis);
        }
        sum
    }

    /// The sum of the tides among `forces`, if any of them is switched on.
    fn tidal_field(&self, forces: &[Force], seconds: f64) -> Option<Vec<f64>> {
        let (models, arguments) = (&self.models, self.frames.tidal_arguments(seconds));
        let wobble = (models.earth_orientation.is_some())
            .then(|| models.mean_pole.wobble(self.frames.pole(seconds), terrestrial_time(self.day, seconds)));
        let field_of = |force: &Force| match force {
            Force::SolidTides if models.solid_tides => {
                let (row, rotation) = (self.bodies.as_ref()?.at(seconds), self.frames.at(seconds));
                let bodies =
                    [SUN, MOON].map(|body| (BODIES[body].gm, rotation.to_terrestrial * of_body(&row, body)));
                Some(solid::field(&bodies, &arguments))
            }
            Force::PoleTide if models.pole_tide => Some(PoleTide::solid().field(wobble?)),
            Force::OceanPoleTide => Some(models.ocean_pole_tide.as_ref()?.field(wobble?)),
            Force::OceanTides => Some(models.ocean_tides.as_ref()?.field(&arguments)),
            Force::AtmosphericTides => Some(models.atmospheric_tides.as_ref()?.field(&arguments)),
            _ => None,
        };
        forces.iter().filter_map(field_of).reduce(|mut sum, field| {
            add_field(&mut sum, 1.0, &field);
            sum
        })
    }
}

fn of_body(row: &[f64; 3 * BODY_COUNT], body: usize) -> Vector3<f64> {
    Vector3::from_column_slice(&row[3 * body..][..3])
}

/// Adds the acceleration of a field that is a polynomial in time within each piece. `nodes_of` gives the times
/// and the fields that fix a piece's polynomial. Each of those acts at all the piece's positions, and the results
/// are interpolated, which is far cheaper than making a field for every position.
fn add_piecewise<Piece: Ord + Sync>(
    sums: &mut [Vector3<f64>],
    times: &[f64],
    positions: &[Vector3<f64>],
    piece_of: impl Fn(f64) -> Piece,
    nodes_of: impl Fn(&Piece) -> Vec<(f64, Vec<f64>)> + Sync,
) {
    let mut pieces = BTreeMap::<Piece, Vec<usize>>::new();
    for (place, &time) in times.iter().enumerate() {
        pieces.entry(piece_of(time)).or_default().push(place);
    }
    let within = |(piece, places): (&Piece, &Vec<usize>)| {
        let (nodes, fields): (Vec<f64>, Vec<Vec<f64>>) = nodes_of(piece).into_iter().unzip();
        let positions: Vec<_> = places.iter().map(|&place| positions[place]).collect();
        let at_nodes: Vec<_> =
            fields.iter().map(|field| Attraction::new(field).accelerations(&positions)).collect();
        let interpolate = |(own, &place): (usize, &usize)| {
            let terms = lagrange_weights(&nodes, times[place]).zip(&at_nodes);
            (place, terms.map(|(weight, accelerations)| weight * accelerations[own]).sum::<Vector3<f64>>())
        };
        places.iter().enumerate().map(interpolate).collect::<Vec<_>>()
    };
    for (place, acceleration) in pieces.par_iter().map(within).collect::<Vec<_>>().into_iter().flatten() {
        sums[place] += acceleration;
    }
}
