//! One day for eight members at once. Trees and grass go side by side as a [`Pair`].
//!
//! Branches of the published equations are written as minima and maxima, and most divisions are
//! cancelled or moved into [`Constants`].

use super::Parameter::*;
use super::parameters::CAPACITIES;
use super::{Constants, Day, LEAF_WATER, row};
use crate::linalg::lanes::{Lanes, Pack, Pair};

/// The mm that a soil layer always keeps.
const RESIDUE: f64 = 0.01;
/// °C at which half of the precipitation is snow, on a ramp 1 °C wide.
const SNOW_THRESHOLD: f64 = -1.41934;
const REFREEZING: f64 = 0.05;
const LIQUID_HELD: f64 = 0.1;
/// Stands in for zero in a denominator whose numerator vanishes with it.
const TINY: f64 = 1e-200;

/// The weather in which members differ.
#[derive(Clone, Copy, Default)]
pub struct Forcing {
    pub precipitation: Pack,
    pub shortwave: Pack,
    /// Added to both of the day's temperatures.
    pub warming: Pack,
}

/// The atmosphere's side of the day, which does not depend on the state.
#[derive(Clone, Copy, Default)]
pub struct Air {
    precipitation: Pack,
    /// Daytime means in W/m².
    shortwave: Pack,
    net_longwave: Pack,
    /// Potential evaporation for each W/m² of net radiation, and for each unit of [`Constants::roughness`].
    radiative: Pack,
    aerodynamic: Pack,
    /// k/(1 + k) times the daytime wind, k being the psychrometric constant over the slope.
    coupling: Pack,
    above_snow_threshold: Pack,
}

impl Air {
    #[inline(always)]
    pub fn new<L: Lanes>(day: &Day, forcing: &Forcing) -> Self {
        let warming = L::load(&forcing.warming);
        let temperatures = Pair::both(warming) + [day.tmin + 0.75 * (day.tmax - day.tmin), day.tmin];
        let Pair(saturation, vapour) = (temperatures * 17.27 / (temperatures + 237.3)).exp() * 610.8;
        let (daytime, daylight) = (temperatures.0, day.daylight);
        let wind = day.wind * (1.0 - 0.25 * (1.0 - daylight)) / daylight;

        let kelvin = daytime + 273.16;
        let emissivity = (vapour / kelvin).pow(L::splat(0.14)) * 0.65;
        let squared = kelvin * kelvin;
        // k times the saturation pressure.
        let psychrometric = ((daytime * (1.0 / (187.0 * 187.0)) + 1.0 / 107.0) * daytime + 1.0)
            * ((vapour + 6.36 * day.pressure) * 1.4e-3);
        let per_pressure = (saturation + psychrometric).recip();
        let to_mm = (daytime * 4.27e-5 + 0.03449) * daylight * per_pressure;
        let drying = (daytime * (1.0 / 209.1) + 1.0)
            * (vapour * -0.417 + day.pressure)
            * ((saturation - vapour) * (0.176 * daylight * wind));
        Self {
            precipitation: forcing.precipitation,
            shortwave: (L::load(&forcing.shortwave).at_least(0.01) * daylight.recip()).pack(),
            net_longwave: ((emissivity - 1.0) * (squared * squared * 5.67e-8)).pack(),
            radiative: (to_mm * saturation).pack(),
            aerodynamic: (to_mm * drying).pack(),
            coupling: (psychrometric * per_pressure * wind).pack(),
            above_snow_threshold: (warming + (0.5 * (day.tmin + day.tmax) - SNOW_THRESHOLD)).pack(),
        }
    }
}

/// Advances every member by a day. `before` holds the states, and `after` gets all rows; a row has one
/// pack for each of `air`.
#[inline(always)]
pub fn step<L: Lanes>(constants: &Constants, albedo: f64, air: &[Air], before: &[Pack], after: &mut [Pack]) {
    let packs = air.len();
    for (pack, air) in air.iter().enumerate() {
        let mut members = Members { before: &before[pack..], after: &mut after[pack..], packs };
        step_pack::<L>(constants, albedo, air, &mut members);
    }
}

/// One pack's place in the rows of two days.
struct Members<'a> {
    before: &'a [Pack],
    after: &'a mut [Pack],
    packs: usize,
}

impl Members<'_> {
    #[inline(always)]
    fn get<L: Lanes>(&self, row: usize) -> L {
        L::load(&self.before[row * self.packs])
    }

    #[inline(always)]
    fn get_pair<L: Lanes>(&self, row: usize) -> Pair<L> {
        Pair(self.get(row), self.get(row + 1))
    }

    #[inline(always)]
    fn set<L: Lanes>(&mut self, row: usize, value: L) {
        self.after[row * self.packs] = value.pack();
    }

    #[inline(always)]
    fn set_pair<L: Lanes>(&mut self, row: usize, value: Pair<L>) {
        self.set(row, value.0);
        self.set(row + 1, value.1);
    }
}

#[inline(always)]
fn step_pack<L: Lanes>(c: &Constants, albedo: f64, air: &Air, members: &mut Members) {
    let one = Pair::<L>::splat(1.0);
    let (groundwater, streams) = (members.get::<L>(row::GROUNDWATER), members.get::<L>(row::STREAMS));
    let root = streams.sqrt();
    let open_water = (root * root.sqrt() * 0.007).at_most(0.005);
    let saturated = (groundwater * c.saturation_per_mm).max(open_water).at_most(1.0);
    members.set(row::SATURATED, saturated);
    let unsaturated = Pair::both(L::splat(1.0) - saturated);

    let leaves = members.get_pair::<L>(row::LEAVES);
    let bare = (leaves * c.extinction).exp();
    let cover = one - bare;
    let potential = potential_evaporation(c, albedo, air, bare, members);
    members.set(row::POTENTIAL_EVAPORATION, over_cell(c, potential));

    let precipitation = Pair::<L>::load(&air.precipitation);
    members.set(row::PRECIPITATION, precipitation.0);
    let on_canopy = cover * precipitation;
    let interception =
        on_canopy.min(leaves.mul_add(Pair::of(c.canopy_loss), on_canopy * c.given[CanopyEvaporation]));
    let (on_ground, snow) = snow_pack(c, air, precipitation - interception, members);
    let excess = (on_ground - c.given[InitialLoss]).at_least(0.0);
    let runoff =
        excess - excess * unsaturated * c.given[RunoffReference] / (excess + c.given[RunoffReference]);

    let (shallow, deep) = (members.get_pair::<L>(row::SHALLOW_SOIL), members.get_pair::<L>(row::DEEP_SOIL));
    let shallow_supply = (shallow * c.supply[1]).min(Pair::of(c.given[ShallowUptake]));
    let deep_supply = (deep * c.supply[2]).min(Pair::of(c.given[DeepUptake]));
    let supply = shallow_supply.max(deep_supply).at_least(TINY);
    let resistance = Pair::<L>::load(&air.coupling) * c.roughness * c.canopy_resistance;
    let demand = potential * cover / (cover + resistance).at_least(TINY);
    let taken = supply.min(demand) / (shallow_supply + deep_supply).at_least(TINY);
    let (from_shallow, from_deep) = (draw(taken * shallow_supply, shallow), draw(taken * deep_supply, deep));

    let sustained = resistance * supply / (potential - supply).max(supply * 1e-3);
    let growth = (one - sustained.min(Pair::of(c.largest_cover))).ln() * c.mass_per_extinction - leaves;
    let rate = Pair::splat(0.0).if_less(growth, Pair::of(c.growth_rate), Pair::of(c.shedding_rate));
    let leaves = growth.mul_add(rate, leaves).at_least(0.0);
    members.set_pair(row::LEAVES, leaves);

    let top = members.get_pair::<L>(row::TOP_SOIL);
    let unmet = (potential - from_shallow - from_deep).at_least(0.0);
    let soil_ratio = (top * c.supply[0]).min(Pair::of(c.given[SoilEvaporation]));
    let from_top = draw(unsaturated * soil_ratio * unmet, top);
    let from_groundwater =
        (Pair::both(saturated - open_water) * c.given[SoilEvaporation] * unmet).min(Pair::both(groundwater));
    let from_streams = (Pair::both(open_water) * c.given[WaterEvaporation] * unmet).min(Pair::both(streams));
    let evaporation = from_shallow + from_deep + from_top + from_groundwater + from_streams + interception;
    members.set(row::EVAPORATION, over_cell(c, evaporation));

    let (top, drained) = drain(c, 0, top - from_top + (on_ground - runoff));
    members.set_pair(row::TOP_SOIL, top);
    let (shallow, drained) = drain(c, 1, shallow - from_shallow + drained);
    members.set_pair(row::SHALLOW_SOIL, shallow);
    let (deep, recharge) = drain(c, 2, deep - from_deep + drained);
    let available = Pair::both(groundwater) - from_groundwater;
    let rise = ((Pair::of(c.capillary_level) - deep).at_least(0.0) * c.given[GroundwaterLink]).min(available);
    let deep = deep + rise;
    members.set_pair(row::DEEP_SOIL, deep);

    let groundwater = over_cell(c, available - rise + recharge);
    let baseflow = groundwater * c.groundwater_outflow;
    let streams = over_cell(c, Pair::both(streams) - from_streams + runoff.at_least(0.0)) + baseflow;
    let streamflow = streams * c.stream_outflow;
    let (groundwater, streams) = (groundwater - baseflow, streams - streamflow);
    members.set(row::GROUNDWATER, groundwater);
    members.set(row::STREAMS, streams);
    members.set(row::STREAMFLOW, streamflow);
    let in_units = top + shallow + deep + snow + leaves * LEAF_WATER;
    members.set(row::STORAGE, over_cell(c, in_units) + groundwater + streams);
}

#[inline(always)]
fn over_cell<L: Lanes>(c: &Constants, value: Pair<L>) -> L {
    value.0.mul_add(L::splat(c.area[0]), value.1 * c.area[1])
}

/// As much of `wanted` as a layer can give.
#[inline(always)]
fn draw<L: Lanes>(wanted: L, held: L) -> L {
    wanted.min(held - RESIDUE).at_least(0.0)
}

/// What a layer keeps and what it passes down. All water above its capacity leaves within the day.
#[inline(always)]
fn drain<L: Lanes>(c: &Constants, layer: usize, held: Pair<L>) -> (Pair<L>, Pair<L>) {
    let above_capacity = held - c.given[CAPACITIES[layer]];
    let share = (above_capacity.at_most(0.0) * c.drainage_slope[layer]).exp();
    let drained = draw((share * (held * c.given[Drainage])).max(above_capacity), held);
    (held - drained, drained)
}

#[inline(always)]
fn potential_evaporation<L: Lanes>(
    c: &Constants,
    albedo: f64,
    air: &Air,
    bare: Pair<L>,
    members: &Members,
) -> Pair<L> {
    let liquid = members.get_pair::<L>(row::LIQUID_SNOW);
    let snow = members.get_pair::<L>(row::FROZEN_SNOW) + liquid;
    let darkening = liquid * 0.2 / (snow + 1e-5) + (albedo - 0.65);
    let absorbed = (snow * 0.05).at_most(1.0).mul_add(darkening, Pair::splat(1.0 - albedo));
    let radiation = absorbed.mul_add(Pair::load(&air.shortwave), Pair::load(&air.net_longwave));
    let above_ground = ((bare * c.ground_heat_decay).exp() - 1.0) * c.given[GroundHeat] + 1.0;
    let aerodynamic = Pair::<L>::load(&air.aerodynamic) * c.roughness;
    (radiation * Pair::load(&air.radiative)).mul_add(above_ground, aerodynamic).at_least(0.0)
}

/// Updates the pack, and returns the water that reaches the ground and the water that the pack holds.
#[inline(always)]
fn snow_pack<L: Lanes>(
    c: &Constants,
    air: &Air,
    falling: Pair<L>,
    members: &mut Members,
) -> (Pair<L>, Pair<L>) {
    let (frozen, liquid) = (members.get_pair::<L>(row::FROZEN_SNOW), members.get_pair::<L>(row::LIQUID_SNOW));
    let warmth = L::load(&air.above_snow_threshold);
    let rain = falling * Pair::both((warmth + 0.5).at_least(0.0).at_most(1.0));
    let melt = (Pair::both(warmth.at_least(0.0)) * c.given[MeltFactor]).min(frozen);
    let freeze = (Pair::both((warmth * -REFREEZING).at_least(0.0)) * c.given[MeltFactor]).min(liquid);
    let frozen = frozen - melt + freeze + (falling - rain);
    let liquid = liquid - freeze + melt + rain;
    let held = liquid.min(frozen * LIQUID_HELD);
    members.set_pair(row::FROZEN_SNOW, frozen);
    members.set_pair(row::LIQUID_SNOW, held);
    (liquid - held, frozen + held)
}
