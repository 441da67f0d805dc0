"""The W3 model in vectorised NumPy, as the baseline. States are (2, n) for trees and grass, or (n) for the cell."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def units(trees: Array | float, grass: Array | float) -> Array:
    return np.reshape(np.broadcast_arrays(trees, grass), (2, -1)).astype(float)


# The set v05: first what calibration may change, and then the rest, with what does not change worked out once.
V05: dict[str, Array | float] = {
    **{"S0FC": 30.0, "SsFC": 200.0, "SdFC": 1000.0, "FdrainFC": 0.029, "beta": 4.5, "InitLoss": 5.0, "PrefR": 150.0},
    **{"Us0": 6.0, "Ud0_1": 4.0, "FsoilEmax": units(0.2, 0.5), "Fgw_conn": 1.0, "Vc": units(0.35, 0.65), "S_sls": 0.1},
    **{"ER_frac_ref_1": 0.2, "Cfmax_1": 0.6 * 3.75653, "Cfmax_2": 3.75653, "TT": -1.41934},
    **{"Fhru": 0.5, "Sgref": 20.0, "K_gw": 0.06, "K_rout": 0.77},
}
PROFILE = np.log(813 / units(10, 0.5) - 5.45)
ROUGHNESS = 0.305 / (PROFILE * (PROFILE + 2.3))
LEAF_AREA, REFERENCE_AREA = units(3, 10), units(2.5, 1.4)
EXTINCTION = LEAF_AREA / REFERENCE_AREA
LARGEST_COVER = 1 - np.exp(-8 / REFERENCE_AREA)
GROWTH, SHEDDING = 1 / units(1000, 150), 1 / units(60, 10)
WIND, PRESSURE, ALBEDO, RESIDUE = 2.5, 97500.0, 0.2, 0.01


@dataclass
class Weather:
    rain: Array
    tmin: Array
    tmax: Array
    shortwave: Array
    daylight: float

    def perturbed(self, random: np.random.Generator) -> "Weather":
        count = len(self.rain)
        warming = random.normal(0, 2, count)
        rain, shortwave = self.rain * random.uniform(0.4, 1.6, count), self.shortwave + random.normal(0, 50, count)
        return Weather(rain, self.tmin + warming, self.tmax + warming, shortwave, self.daylight)


def saturation_pressure(celsius: Array) -> Array:
    return 610.8 * np.exp(17.27 * celsius / (237.3 + celsius))


def draw(wanted: Array, held: Array) -> Array:
    return np.maximum(np.minimum(wanted, held - RESIDUE), 0)


class Model:
    """`count` cells or members. Each of `values` is one number, or one for each of them."""

    STATES = ("top", "shallow", "deep", "frozen", "liquid", "leaves", "groundwater", "streams")

    def __init__(self, count: int, values: Mapping[str, Array | float] = V05) -> None:
        self.given = given = {**V05, **values}
        self.capacities = top, shallow, deep = given["S0FC"], given["SsFC"], given["SdFC"]
        self.slopes = [given["beta"] / capacity for capacity in self.capacities]
        self.deep_uptake = units(given["Ud0_1"], 0)
        self.supplies = 1 / (0.85 * top), given["Us0"] / (0.3 * shallow), self.deep_uptake / (0.3 * deep)
        self.capillary_level, self.canopy_conductance = 0.3 * deep, 0.03 * given["Vc"]
        self.canopy_evaporation = ratio = units(given["ER_frac_ref_1"], 0.05)
        self.canopy_loss = -np.log(1 - ratio) * (1 / ratio - 1) * given["S_sls"] * LEAF_AREA
        self.melt, self.areas = units(given["Cfmax_1"], given["Cfmax_2"]), units(given["Fhru"], 1 - given["Fhru"])
        self.baseflow, self.outflow = 1 - np.exp(-given["K_gw"]), 1 - np.exp(-given["K_rout"])

        self.top, self.shallow, self.deep = (np.full((2, count), size / 2) for size in self.capacities)
        self.frozen, self.liquid = np.zeros((2, count)), np.zeros((2, count))
        self.leaves = np.full((2, count), 2 / LEAF_AREA)
        self.groundwater, self.streams = np.full(count, 100.0), np.zeros(count)

    def over_cell(self, values: Array) -> Array:
        if self.areas.size == 2:
            return self.areas[:, 0] @ values
        return np.asarray(self.areas[0] * values[0] + self.areas[1] * values[1])

    def drain(self, held: Array, layer: int) -> Array:
        """Takes the day's drainage out of `held`."""
        above = held - self.capacities[layer]
        share = self.given["FdrainFC"] * np.exp(self.slopes[layer] * np.minimum(above, 0))
        drained = draw(np.maximum(share * held, above), held)
        held -= drained
        return drained

    def potential_evaporation(self, weather: Weather, bare: Array) -> tuple[Array, Array]:
        """With the canopy's resistance relative to the air's."""
        day, celsius = weather.daylight, weather.tmin + 0.75 * (weather.tmax - weather.tmin)
        saturation, vapour, kelvin = saturation_pressure(celsius), saturation_pressure(weather.tmin), celsius + 273.16
        snow = self.frozen + self.liquid
        albedo = ALBEDO + np.minimum(1, 0.05 * snow) * (0.65 - ALBEDO - 0.2 * self.liquid / (snow + 1e-5))
        longwave = (0.65 * (vapour / kelvin) ** 0.14 - 1) * 5.67e-8 * np.square(np.square(kelvin))
        radiation = (1 - albedo) * (np.maximum(weather.shortwave, 0.01) / day) + longwave
        radiation *= 0.7 + 0.3 * np.exp(bare * (-1 / 0.22))
        k = 1.4e-3 * (np.square(celsius / 187) + celsius / 107 + 1) * (6.36 * PRESSURE + vapour) / saturation
        drying = 0.176 * day * (1 + celsius / 209.1) * (PRESSURE - 0.417 * vapour) * (1 - vapour / saturation)
        conductance = ROUGHNESS * WIND * (1 - 0.25 * (1 - day)) / day
        potential = (0.03449 + 4.27e-5 * celsius) * day / (1 + k) * (radiation + drying * conductance)
        return np.maximum(potential, 0), k / (1 + k) * (conductance / self.canopy_conductance)

    def snow(self, weather: Weather, falling: Array) -> Array:
        warmth = 0.5 * (weather.tmin + weather.tmax) - self.given["TT"]
        rain = falling * np.clip(warmth + 0.5, 0, 1)
        melt = np.minimum(self.melt * np.maximum(warmth, 0), self.frozen)
        melt -= np.minimum(self.melt * np.maximum(-0.05 * warmth, 0), self.liquid)
        self.frozen += falling - rain - melt
        liquid = self.liquid + rain + melt
        self.liquid = np.minimum(liquid, 0.1 * self.frozen)
        return liquid - self.liquid

    def step(self, weather: Weather) -> tuple[Array, Array, Array]:
        """Total storage, evaporation and streamflow."""
        given, root = self.given, np.sqrt(self.streams)
        water = np.minimum(0.005, 0.007 * root * np.sqrt(root))
        saturated = np.clip(self.groundwater / given["Sgref"], water, 1)
        bare = np.exp(-EXTINCTION * self.leaves)
        cover = 1 - bare
        potential, resistance = self.potential_evaporation(weather, bare)

        shallow = np.minimum(given["Us0"], self.shallow * self.supplies[1])
        deep = np.minimum(self.deep_uptake, self.deep * self.supplies[2])
        supply = np.maximum(shallow, deep)
        taken = np.minimum(supply, potential * cover / (cover + resistance)) / (shallow + deep)
        from_shallow, from_deep = draw(taken * shallow, self.shallow), draw(taken * deep, self.deep)
        unmet = potential - from_shallow - from_deep
        from_soil = given["FsoilEmax"] * unmet
        from_top = draw((1 - saturated) * np.minimum(1, self.top * self.supplies[0]) * from_soil, self.top)
        from_groundwater = np.minimum((saturated - water) * from_soil, self.groundwater)
        from_streams = np.minimum(0.7 * water * unmet, self.streams)

        on_canopy = cover * weather.rain
        interception = np.minimum(on_canopy, self.canopy_loss * self.leaves + self.canopy_evaporation * on_canopy)
        on_ground = self.snow(weather, weather.rain - interception)
        excess = np.maximum(on_ground - given["InitLoss"], 0)
        runoff = excess * (saturated + (1 - saturated) * excess / (excess + given["PrefR"]))

        self.top += on_ground - runoff - from_top
        self.shallow += self.drain(self.top, 0) - from_shallow
        self.deep += self.drain(self.shallow, 1) - from_deep
        recharge = self.drain(self.deep, 2)
        lacking = np.maximum(self.capillary_level - self.deep, 0)
        rise = np.minimum(given["Fgw_conn"] * lacking, self.groundwater - from_groundwater)
        self.deep += rise
        self.groundwater += self.over_cell(recharge - from_groundwater - rise)
        baseflow = self.baseflow * np.maximum(self.groundwater, 0)
        self.groundwater -= baseflow
        self.streams = np.maximum(self.streams + self.over_cell(runoff - from_streams) + baseflow, 0)
        streamflow = self.outflow * self.streams
        self.streams -= streamflow

        sustained = np.minimum(resistance / np.maximum(potential / supply - 1, 1e-3), LARGEST_COVER)
        growth = np.log(1 - sustained) / -EXTINCTION - self.leaves
        self.leaves += growth * np.where(growth > 0, GROWTH, SHEDDING)
        in_units = self.top + self.shallow + self.deep + self.frozen + self.liquid + 4 * self.leaves
        evaporation = from_shallow + from_deep + from_top + from_groundwater + from_streams + interception
        return self.over_cell(in_units) + self.groundwater + self.streams, self.over_cell(evaporation), streamflow
