//! Each member's own model of one cell: its parameters, and the lasting errors of its precipitation.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use bytemuck::cast_slice;

use super::forecast::{Column, OwnModels};
use super::noise::{FieldPoint, Key};
use super::schedule::Days;
use super::slow_noise::SlowNoise;
use crate::assimilate::config::ModelErrors;
use crate::assimilate::w3::{ADJUSTABLE, Adjustable, Constants, Parameters, row};
use crate::linalg::lanes::{Pack, WIDTH};

/// The row of `shifts` that holds the logarithm of a constant factor on the precipitation.
pub const PRECIPITATION_BIAS: usize = ADJUSTABLE.len();
pub const SHIFTS: usize = ADJUSTABLE.len() + 1;
/// The error of that factor, as a share of the parameters' error.
const BIAS_SHARE: f64 = 0.2;
const SEASON_DAYS: i64 = 91;

pub struct Models {
    /// A row for each of [`ADJUSTABLE`]: how far each member is from the cell's own value, on the
    /// transformed scale. After a change, call [`Self::rebuild`].
    pub shifts: Vec<Pack>,
    pub constants: Vec<Constants<Pack>>,
    /// The place of these members in the whole ensemble.
    packs: Range<usize>,
    sizes: ModelErrors,
    key: Key,
    field: FieldPoint,
    seasons: SlowNoise,
}

impl Models {
    /// Half of the variance of a parameter is the cell's own, and half is shared with the cells around it.
    pub fn new(column: &Column, sizes: ModelErrors, key: Key, packs: Range<usize>) -> Self {
        let field = FieldPoint::new(column.place, sizes.correlation_km);
        let regional = |row: usize| field.draws(key.at(0).at(row as i64), packs.clone());
        let mut shifts = Vec::new();
        let calibrated = Vec::from_iter(members_of(&packs).map(|member| column.parameters(member)));
        for (row, adjustable) in ADJUSTABLE.iter().enumerate() {
            let local = key.at(1).at(row as i64).at_place(column.place).draws(packs.clone());
            for ((regional, local), sets) in regional(row).iter().zip(local).zip(calibrated.chunks(WIDTH)) {
                shifts.push(Pack(std::array::from_fn(|lane| {
                    let draw = FRAC_1_SQRT_2 * (regional.0[lane] + local.0[lane]);
                    distance(adjustable, column, &sets[lane]) + sizes.parameters * draw
                })));
            }
        }
        let sigma = BIAS_SHARE * sizes.parameters;
        let bias = |draws: Pack| Pack(draws.0.map(|draw| sigma * draw - 0.5 * sigma * sigma));
        shifts.extend(regional(PRECIPITATION_BIAS).into_iter().map(bias));
        let seasons = SlowNoise::new(SEASON_DAYS);
        let mut models = Self { shifts, constants: Vec::new(), packs, sizes, key, field, seasons };
        models.rebuild(column);
        models
    }

    /// Works the constants out from the shifts.
    pub fn rebuild(&mut self, column: &Column) {
        let (shifts, width) = (cast_slice::<_, f64>(&self.shifts), self.packs.len() * WIDTH);
        self.constants = Constants::of_members(self.packs.len(), |own| {
            let mut parameters = column.parameters(self.packs.start * WIDTH + own);
            for (row, adjustable) in ADJUSTABLE.iter().enumerate() {
                let by = shifts[row * width + own] - distance(adjustable, column, &parameters);
                adjustable.shift(&mut parameters, by);
            }
            parameters
        });
    }

    /// Draws the seasons' errors that a forecast of `days` needs.
    pub fn cover(&mut self, days: &Days) {
        self.seasons.cover(days, |knot| self.field.draws(self.key.at(2).at(knot), self.packs.clone()));
    }

    pub fn for_forecast(&self) -> OwnModels<'_> {
        OwnModels {
            constants: &self.constants,
            biases: &self.shifts[PRECIPITATION_BIAS * self.packs.len()..],
            seasons: &self.seasons,
            seasonal_sigma: self.sizes.slow_precipitation,
        }
    }

    /// The members' values of what a row of `shifts` stands for.
    pub fn values(&self, row: usize) -> Vec<Pack> {
        let Some(adjustable) = ADJUSTABLE.get(row) else {
            let biases = &self.shifts[row * self.packs.len()..];
            return biases.iter().map(|bias| Pack(bias.0.map(f64::exp))).collect();
        };
        self.constants.iter().map(|constants| adjustable.get(constants.parameters())).collect()
    }
}

fn members_of(packs: &Range<usize>) -> Range<usize> {
    packs.start * WIDTH..packs.end * WIDTH
}

/// How far a calibrated set is from the best one, on the transformed scale.
fn distance(adjustable: &Adjustable, column: &Column, set: &Parameters) -> f64 {
    let transformed = |parameters| adjustable.unbounded(adjustable.get(parameters));
    if column.fit.is_some() { transformed(set) - transformed(column.constants.parameters()) } else { 0.0 }
}

/// The constants of some packs of members, whether they share the cell's or have their own.
#[derive(Clone, Copy)]
pub enum MemberConstants<'a> {
    Shared(&'a Constants, usize),
    Own(&'a [Constants<Pack>]),
}

impl<'a> MemberConstants<'a> {
    pub fn new(column: &'a Column, models: Option<&'a Models>, packs: usize) -> Self {
        models.map_or(Self::Shared(&column.constants, packs), |models| Self::Own(&models.constants))
    }

    fn row(self, shared: impl Fn(&Constants) -> f64, own: impl Fn(&Constants<Pack>) -> Pack) -> Vec<Pack> {
        match self {
            Self::Shared(constants, packs) => vec![Pack::splat(shared(constants)); packs],
            Self::Own(constants) => constants.iter().map(own).collect(),
        }
    }

    /// The rows of the states.
    pub fn cold_start(self) -> Vec<Pack> {
        (0..row::STATES)
            .flat_map(|state| self.row(|c| c.cold_start()[state], |c| c.cold_start()[state]))
            .collect()
    }

    /// The least and the most of a state.
    pub fn bounds(self, state: usize) -> [Vec<Pack>; 2] {
        [0, 1].map(|side| self.row(|c| c.bounds(state)[side], |c| c.bounds(state)[side]))
    }

    pub fn water_per_unit(self, state: usize) -> Vec<Pack> {
        self.row(|c| c.water_per_unit(state), |c| c.water_per_unit(state))
    }

    /// For trees and for grass.
    pub fn areas(self) -> [Vec<Pack>; 2] {
        [0, 1].map(|unit| self.row(|c| c.area[unit], |c| c.area[unit]))
    }

    /// For trees and for grass.
    pub fn wetness_per_mm(self) -> [Vec<Pack>; 2] {
        [0, 1].map(|unit| self.row(|c| c.wetness_per_mm()[unit], |c| c.wetness_per_mm()[unit]))
    }
}
