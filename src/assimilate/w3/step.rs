//! One day for all members of a cell, eight at a time. Trees and grass go side by side as a [`Pair`].
//!
//! The day is cut into stages, each a short loop over the packs, so that the processor can overlap one
//! pack's chain of results with the next. As one long body it runs at two thirds of the speed.
//! Branches of the published equations are written as minima and maxima, and most divisions are
//! cancelled or moved into [`Constants`].

use super::Parameter::*;
use super::air::{self, Air, AirOfDay};
use super::constants::CAPACITIES;
use super::{Constants, Day, LEAF_WATER, LaneValue, row};
use crate::linalg::lanes::{Lanes, Pack, Pair};

/// The mm that a soil layer always keeps.
const RESIDUE: f64 = 0.01;
const REFREEZING: f64 = 0.05;
const LIQUID_HELD: f64 = 0.1;
/// Stands in for zero in a denominator whose numerator vanishes with it.
const TINY: f64 = 1e-100;

/// The weather in which members differ.
#[derive(Clone, Copy, Default)]
pub struct Forcing {
    pub precipitation: Pack,
    pub shortwave: Pack,
    /// Added to both of the day's temperatures.
    pub warming: Pack,
}

/// For trees and grass.
type Both = [Pack; 2];

/// What the stages of a day hand on for one pack of members.
#[derive(Clone, Copy, Default)]
pub struct Work {
    pub forcing: Forcing,
    air: Air,
    open_water: Pack,
    has_snow: bool,
    bare: Both,
    potential: Both,
    evaporation: Both,
    /// The streams with each unit's runoff and less its evaporation.
    streams: Both,
    /// The water on its way down.
    passing: Both,
    /// The bare share at which the leaves would use all water on offer.
    sustained: Both,
    /// What evaporation leaves of the groundwater.
    available: Both,
}

#[inline(always)]
fn load<L: Lanes>(both: &[impl LaneValue; 2]) -> Pair<L> {
    Pair(both[0].lanes(), both[1].lanes())
}

#[inline(always)]
fn store<L: Lanes>(pair: Pair<L>) -> Both {
    [pair.0.pack(), pair.1.pack()]
}

/// Advances every member by a day. `before` holds the states, and `after` gets all rows; a row has one
/// pack for each of `work`, and so has `constants` if members differ in them. No member's warming is
/// beyond `reach`.
#[inline(always)]
pub fn step<L: Lanes, T: LaneValue>(
    constants: &[Constants<T>],
    day: &Day,
    reach: f64,
    work: &mut [Work],
    before: &[Pack],
    after: &mut [Pack],
) {
    let (packs, air) = (work.len(), AirOfDay::new::<L>(day, reach));
    for work in work.iter_mut() {
        work.air = air.at(L::load(&work.forcing.warming));
    }
    macro_rules! stages {
        ($($stage:expr),*) => {$(
            for (pack, work) in work.iter_mut().enumerate() {
                let mut members = Members { before: &before[pack..], rows: &mut after[pack..], packs };
                $stage(T::of_pack(constants, pack), day, work, &mut members);
            }
        )*};
    }
    stages!(
        wet_areas::<L>,
        cover::<L>,
        potential_evaporation::<L>,
        transpire::<L>,
        evaporate::<L>,
        receive_precipitation::<L>,
        drain::<L, 0>,
        drain::<L, 1>,
        drain::<L, 2>,
        grow_leaves::<L>,
        discharge::<L>
    );
}

/// One pack's place in the rows of a day.
struct Members<'a> {
    before: &'a [Pack],
    rows: &'a mut [Pack],
    packs: usize,
}

impl Members<'_> {
    /// At the start of the day.
    #[inline(always)]
    fn old<L: Lanes>(&self, row: usize) -> L {
        L::load(&self.before[row * self.packs])
    }

    #[inline(always)]
    fn old_pair<L: Lanes>(&self, row: usize) -> Pair<L> {
        Pair(self.old(row), self.old(row + 1))
    }

    #[inline(always)]
    fn get<L: Lanes>(&self, row: usize) -> L {
        L::load(&self.rows[row * self.packs])
    }

    #[inline(always)]
    fn get_pair<L: Lanes>(&self, row: usize) -> Pair<L> {
        Pair(self.get(row), self.get(row + 1))
    }

    #[inline(always)]
    fn set<L: Lanes>(&mut self, row: usize, value: L) {
        self.rows[row * self.packs] = value.pack();
    }

    #[inline(always)]
    fn set_pair<L: Lanes>(&mut self, row: usize, value: Pair<L>) {
        self.set(row, value.0);
        self.set(row + 1, value.1);
    }
}

#[inline(always)]
fn over_cell<L: Lanes>(c: &Constants<impl LaneValue>, value: Pair<L>) -> L {
    value.0.mul_add(c.area[0].lanes(), value.1 * c.area[1].lanes::<L>())
}

/// As much of `wanted` as a layer can give.
#[inline(always)]
fn draw<L: Lanes>(wanted: L, held: L) -> L {
    wanted.min(held - RESIDUE).at_least(0.0)
}

#[inline(always)]
fn wet_areas<L: Lanes>(c: &Constants<impl LaneValue>, _: &Day, work: &mut Work, members: &mut Members) {
    let root = members.old::<L>(row::STREAMS).sqrt();
    let open_water = (root * root.sqrt() * 0.007).at_most(0.005);
    let saturated =
        (members.old::<L>(row::GROUNDWATER) * c.saturation_per_mm.lanes::<L>()).max(open_water).at_most(1.0);
    members.set(row::SATURATED, saturated);
    work.open_water = open_water.pack();
    let Pair(trees, grass) =
        members.old_pair::<L>(row::FROZEN_SNOW) + members.old_pair::<L>(row::LIQUID_SNOW);
    work.has_snow = (trees + grass).pack().0.iter().fold(0, |bits, water| bits | water.to_bits()) != 0;
}

#[inline(always)]
fn cover<L: Lanes>(c: &Constants<impl LaneValue>, _: &Day, work: &mut Work, members: &mut Members) {
    work.bare = store((members.old_pair::<L>(row::LEAVES) * load::<L>(&c.extinction)).exp2());
}

#[inline(always)]
fn potential_evaporation<L: Lanes>(
    c: &Constants<impl LaneValue>,
    day: &Day,
    work: &mut Work,
    members: &mut Members,
) {
    let mut absorbed = Pair::splat(1.0 - day.albedo);
    if work.has_snow {
        let liquid = members.old_pair::<L>(row::LIQUID_SNOW);
        let snow = members.old_pair::<L>(row::FROZEN_SNOW) + liquid;
        let darkening = liquid * 0.2 / (snow + 1e-5) + (day.albedo - 0.65);
        absorbed = (snow * 0.05).at_most(1.0).mul_add(darkening, absorbed);
    }
    let above_ground = ((load::<L>(&work.bare) * load::<L>(&c.ground_heat_decay)).exp2() - 1.0)
        .mul_add(load::<L>(&c.given[GroundHeat]), Pair::splat(1.0));
    let shortwave = L::load(&work.forcing.shortwave).at_least(0.01) * day.daylight.recip();
    let radiation = absorbed.mul_add(Pair::both(shortwave), Pair::load(&work.air[air::NET_LONGWAVE]));
    let aerodynamic = Pair::<L>::load(&work.air[air::AERODYNAMIC]) * load::<L>(&c.roughness);
    let potential =
        (radiation * Pair::load(&work.air[air::RADIATIVE])).mul_add(above_ground, aerodynamic).at_least(0.0);
    work.potential = store(potential);
}

#[inline(always)]
fn transpire<L: Lanes>(c: &Constants<impl LaneValue>, _: &Day, work: &mut Work, members: &mut Members) {
    for unit in 0..2 {
        let (shallow, deep) =
            (members.old::<L>(row::SHALLOW_SOIL + unit), members.old::<L>(row::DEEP_SOIL + unit));
        let (potential, cover) = (L::load(&work.potential[unit]), L::splat(1.0) - L::load(&work.bare[unit]));
        let shallow_supply =
            (shallow * c.supply[1][unit].lanes::<L>()).min(c.given[ShallowUptake][unit].lanes::<L>());
        let deep_supply = (deep * c.supply[2][unit].lanes::<L>()).min(c.given[DeepUptake][unit].lanes::<L>());
        let supply = shallow_supply.max(deep_supply) + TINY;
        let resistance = L::load(&work.air[air::COUPLING]) * c.canopy_resistance[unit].lanes::<L>();
        let divisor = cover + resistance + TINY;
        let taken =
            (supply * divisor).min(potential * cover) / ((shallow_supply + deep_supply + TINY) * divisor);
        let sustained = resistance * supply / (potential - supply).max(supply * 1e-3);
        work.sustained[unit] = (L::splat(1.0) - sustained.min(c.largest_cover[unit].lanes::<L>())).pack();
        let (from_shallow, from_deep) =
            (draw(taken * shallow_supply, shallow), draw(taken * deep_supply, deep));
        members.set(row::SHALLOW_SOIL + unit, shallow - from_shallow);
        members.set(row::DEEP_SOIL + unit, deep - from_deep);
        work.evaporation[unit] = (from_shallow + from_deep).pack();
    }
}

#[inline(always)]
fn evaporate<L: Lanes>(c: &Constants<impl LaneValue>, _: &Day, work: &mut Work, members: &mut Members) {
    let (groundwater, streams) = (members.old::<L>(row::GROUNDWATER), members.old::<L>(row::STREAMS));
    let (saturated, open_water) = (members.get::<L>(row::SATURATED), L::load(&work.open_water));
    for unit in 0..2 {
        let (top, transpired) = (members.old::<L>(row::TOP_SOIL + unit), L::load(&work.evaporation[unit]));
        let unmet = (L::load(&work.potential[unit]) - transpired).at_least(0.0);
        let soil_ratio =
            (top * c.supply[0][unit].lanes::<L>()).min(c.given[SoilEvaporation][unit].lanes::<L>());
        let from_top = draw((L::splat(1.0) - saturated) * soil_ratio * unmet, top);
        let from_groundwater =
            ((saturated - open_water) * c.given[SoilEvaporation][unit].lanes::<L>() * unmet).min(groundwater);
        let from_streams = (open_water * c.given[WaterEvaporation][unit].lanes::<L>() * unmet).min(streams);
        members.set(row::TOP_SOIL + unit, top - from_top);
        work.available[unit] = (groundwater - from_groundwater).pack();
        work.streams[unit] = (streams - from_streams).pack();
        work.evaporation[unit] = (transpired + from_top + (from_groundwater + from_streams)).pack();
    }
}

#[inline(always)]
fn receive_precipitation<L: Lanes>(
    c: &Constants<impl LaneValue>,
    day: &Day,
    work: &mut Work,
    members: &mut Members,
) {
    let precipitation = L::load(&work.forcing.precipitation);
    members.set(row::PRECIPITATION, precipitation);
    if day.precipitation == 0.0 && !work.has_snow {
        work.passing = [Pack::ZERO; 2];
        members.set_pair(row::FROZEN_SNOW, Pair::<L>::splat(0.0));
        members.set_pair(row::LIQUID_SNOW, Pair::<L>::splat(0.0));
        return;
    }
    let warmth = L::load(&work.forcing.warming)
        + (L::splat(0.5 * (day.tmin + day.tmax)) - c.given[SnowThreshold][0].lanes::<L>());
    let unsaturated = L::splat(1.0) - members.get::<L>(row::SATURATED);
    for unit in 0..2 {
        let on_canopy = (L::splat(1.0) - L::load(&work.bare[unit])) * precipitation;
        let filled = members.old::<L>(row::LEAVES + unit).mul_add(
            c.canopy_loss[unit].lanes::<L>(),
            on_canopy * c.given[CanopyEvaporation][unit].lanes::<L>(),
        );
        let interception = on_canopy.min(filled);
        work.evaporation[unit] = (L::load(&work.evaporation[unit]) + interception).pack();

        let (frozen, liquid) =
            (members.old::<L>(row::FROZEN_SNOW + unit), members.old::<L>(row::LIQUID_SNOW + unit));
        let falling = precipitation - interception;
        let rain = falling * (warmth + 0.5).at_least(0.0).at_most(1.0);
        let melt = (warmth.at_least(0.0) * c.given[MeltFactor][unit].lanes::<L>()).min(frozen);
        let freeze =
            ((warmth * -REFREEZING).at_least(0.0) * c.given[MeltFactor][unit].lanes::<L>()).min(liquid);
        let frozen = frozen - melt + freeze + (falling - rain);
        let liquid = liquid - freeze + melt + rain;
        let held = liquid.min(frozen * LIQUID_HELD);
        members.set(row::FROZEN_SNOW + unit, frozen);
        members.set(row::LIQUID_SNOW + unit, held);

        let (on_ground, reference) = (liquid - held, c.given[RunoffReference][unit].lanes::<L>());
        let excess = (on_ground - c.given[InitialLoss][unit].lanes::<L>()).at_least(0.0);
        let runoff = (excess - excess * unsaturated * reference / (excess + reference)).at_least(0.0);
        work.passing[unit] = (on_ground - runoff).pack();
        work.streams[unit] = (L::load(&work.streams[unit]) + runoff).pack();
    }
}

/// All water above a layer's capacity leaves within the day.
#[inline(always)]
fn drain<L: Lanes, const LAYER: usize>(
    c: &Constants<impl LaneValue>,
    _: &Day,
    work: &mut Work,
    members: &mut Members,
) {
    let held = members.get_pair::<L>(row::TOP_SOIL + 2 * LAYER) + load::<L>(&work.passing);
    let above_capacity = held - load::<L>(&c.given[CAPACITIES[LAYER]]);
    let share = (above_capacity.at_most(0.0) * load::<L>(&c.drainage_slope[LAYER])).exp2();
    let drained = draw((share * (held * load::<L>(&c.given[Drainage]))).max(above_capacity), held);
    members.set_pair(row::TOP_SOIL + 2 * LAYER, held - drained);
    work.passing = store(drained);
}

#[inline(always)]
fn grow_leaves<L: Lanes>(c: &Constants<impl LaneValue>, _: &Day, work: &mut Work, members: &mut Members) {
    let leaves = members.old_pair::<L>(row::LEAVES);
    let growth = load::<L>(&work.sustained).log2() * load::<L>(&c.mass_per_extinction) - leaves;
    let rate = Pair::splat(0.0).if_less(growth, load::<L>(&c.growth_rate), load::<L>(&c.shedding_rate));
    members.set_pair(row::LEAVES, growth.mul_add(rate, leaves).at_least(0.0));
}

#[inline(always)]
fn discharge<L: Lanes>(c: &Constants<impl LaneValue>, _: &Day, work: &mut Work, members: &mut Members) {
    let (deep, available) = (members.get_pair::<L>(row::DEEP_SOIL), load::<L>(&work.available));
    let rise = ((load::<L>(&c.capillary_level) - deep).at_least(0.0) * load::<L>(&c.given[GroundwaterLink]))
        .min(available);
    members.set_pair(row::DEEP_SOIL, deep + rise);
    let groundwater = over_cell(c, available - rise + load::<L>(&work.passing));
    let baseflow = groundwater * c.groundwater_outflow.lanes::<L>();
    let streams = over_cell(c, load::<L>(&work.streams)) + baseflow;
    let streamflow = streams * c.stream_outflow.lanes::<L>();
    members.set(row::GROUNDWATER, groundwater - baseflow);
    members.set(row::STREAMS, streams - streamflow);
    members.set(row::STREAMFLOW, streamflow);
    members.set(row::EVAPORATION, over_cell(c, load::<L>(&work.evaporation)));
    members.set(row::POTENTIAL_EVAPORATION, over_cell(c, load::<L>(&work.potential)));
    let snow = members.get_pair::<L>(row::FROZEN_SNOW) + members.get_pair::<L>(row::LIQUID_SNOW);
    let soil =
        members.get_pair::<L>(row::TOP_SOIL) + members.get_pair::<L>(row::SHALLOW_SOIL) + (deep + rise);
    let in_units = members.get_pair::<L>(row::LEAVES).mul_add(Pair::splat(LEAF_WATER), soil + snow);
    members.set(row::STORAGE, over_cell(c, in_units) + (groundwater - baseflow) + (streams - streamflow));
}
