"""Accuracy of `geomass track`."""

from .experiments import daily_fields, formal_errors, ten_day_mascons
from .forces import forces, frames
from .k_band import k_band
from .laser import laser_daily, laser_maps, laser_withheld
from .orekit_loop import orekit_loop

PARTS = [
    laser_maps,
    laser_withheld,
    laser_daily,
    frames,
    forces,
    orekit_loop,
    k_band,
    formal_errors,
    ten_day_mascons,
    daily_fields,
]
