"""The W3 model in vectorised NumPy, as the baseline. States are (2, n) for trees and grass, or (n) for the cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def units(trees: float, grass: float) -> Array:
    return np.array([[trees], [grass]])


# The set v05, with what does not change worked out once.
TOP, SHALLOW, DEEP = 30.0, 200.0, 1000.0
DEEP_UPTAKE = units(4, 0)
SOIL_EVAPORATION = units(0.2, 0.5)
CANOPY_CONDUCTANCE = 0.03 * units(0.35, 0.65)
PROFILE = np.log(813 / units(10, 0.5) - 5.45)
ROUGHNESS = 0.305 / (PROFILE * (PROFILE + 2.3))
CANOPY_EVAPORATION = units(0.2, 0.05)
LEAF_AREA, REFERENCE_AREA = units(3, 10), units(2.5, 1.4)
CANOPY_LOSS = -np.log(1 - CANOPY_EVAPORATION) * (1 / CANOPY_EVAPORATION - 1) * 0.1 * LEAF_AREA
EXTINCTION = LEAF_AREA / REFERENCE_AREA
LARGEST_COVER = 1 - np.exp(-8 / REFERENCE_AREA)
GROWTH, SHEDDING = 1 / units(1000, 150), 1 / units(60, 10)
MELT = 3.75653 * units(0.6, 1)
BASEFLOW, OUTFLOW = 1 - np.exp(-0.06), 1 - np.exp(-0.77)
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


def drain(held: Array, capacity: float) -> Array:
    """Takes the day's drainage out of `held`."""
    above = held - capacity
    drained = draw(np.maximum(0.029 * np.exp(4.5 / capacity * np.minimum(above, 0)) * held, above), held)
    held -= drained
    return drained


def over_cell(values: Array) -> Array:
    return 0.5 * (values[0] + values[1])


class Model:
    def __init__(self, count: int) -> None:
        self.top, self.shallow, self.deep = (np.full((2, count), size / 2) for size in [TOP, SHALLOW, DEEP])
        self.frozen, self.liquid = np.zeros((2, count)), np.zeros((2, count))
        self.leaves = np.full((2, count), 2 / LEAF_AREA)
        self.groundwater, self.streams = np.full(count, 100.0), np.zeros(count)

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
        return np.maximum(potential, 0), k / (1 + k) * (conductance / CANOPY_CONDUCTANCE)

    def snow(self, weather: Weather, falling: Array) -> Array:
        warmth = 0.5 * (weather.tmin + weather.tmax) + 1.41934
        rain = falling * np.clip(warmth + 0.5, 0, 1)
        melt = np.minimum(MELT * np.maximum(warmth, 0), self.frozen)
        melt -= np.minimum(MELT * np.maximum(-0.05 * warmth, 0), self.liquid)
        self.frozen += falling - rain - melt
        liquid = self.liquid + rain + melt
        self.liquid = np.minimum(liquid, 0.1 * self.frozen)
        return liquid - self.liquid

    def step(self, weather: Weather) -> tuple[Array, Array, Array]:
        """Total storage, evaporation and streamflow."""
        root = np.sqrt(self.streams)
        water = np.minimum(0.005, 0.007 * root * np.sqrt(root))
        saturated = np.clip(self.groundwater / 20, water, 1)
        bare = np.exp(-EXTINCTION * self.leaves)
        cover = 1 - bare
        potential, resistance = self.potential_evaporation(weather, bare)

        shallow = np.minimum(6, self.shallow * (6 / (0.3 * SHALLOW)))
        deep = np.minimum(DEEP_UPTAKE, self.deep * (DEEP_UPTAKE / (0.3 * DEEP)))
        supply = np.maximum(shallow, deep)
        taken = np.minimum(supply, potential * cover / (cover + resistance)) / (shallow + deep)
        from_shallow, from_deep = draw(taken * shallow, self.shallow), draw(taken * deep, self.deep)
        unmet = potential - from_shallow - from_deep
        from_soil = SOIL_EVAPORATION * unmet
        from_top = draw((1 - saturated) * np.minimum(1, self.top * (1 / (0.85 * TOP))) * from_soil, self.top)
        from_groundwater = np.minimum((saturated - water) * from_soil, self.groundwater)
        from_streams = np.minimum(0.7 * water * unmet, self.streams)

        on_canopy = cover * weather.rain
        interception = np.minimum(on_canopy, CANOPY_LOSS * self.leaves + CANOPY_EVAPORATION * on_canopy)
        on_ground = self.snow(weather, weather.rain - interception)
        excess = np.maximum(on_ground - 5, 0)
        runoff = excess * (saturated + (1 - saturated) * excess / (excess + 150))

        self.top += on_ground - runoff - from_top
        self.shallow += drain(self.top, TOP) - from_shallow
        self.deep += drain(self.shallow, SHALLOW) - from_deep
        recharge = drain(self.deep, DEEP)
        rise = np.minimum(np.maximum(0.3 * DEEP - self.deep, 0), self.groundwater - from_groundwater)
        self.deep += rise
        self.groundwater += over_cell(recharge - from_groundwater - rise)
        baseflow = BASEFLOW * np.maximum(self.groundwater, 0)
        self.groundwater -= baseflow
        self.streams = np.maximum(self.streams + over_cell(runoff - from_streams) + baseflow, 0)
        streamflow = OUTFLOW * self.streams
        self.streams -= streamflow

        sustained = np.minimum(resistance / np.maximum(potential / supply - 1, 1e-3), LARGEST_COVER)
        growth = np.log(1 - sustained) / -EXTINCTION - self.leaves
        self.leaves += growth * np.where(growth > 0, GROWTH, SHEDDING)
        in_units = self.top + self.shallow + self.deep + self.frozen + self.liquid + 4 * self.leaves
        evaporation = from_shallow + from_deep + from_top + from_groundwater + from_streams + interception
        return over_cell(in_units) + self.groundwater + self.streams, over_cell(evaporation), streamflow
