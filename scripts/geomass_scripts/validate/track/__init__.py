"""Accuracy of `geomass track`."""

from .forces import forces, frames
from .laser import laser_daily, laser_maps, laser_withheld
from .orekit_loop import orekit_loop

PARTS = [laser_maps, laser_withheld, laser_daily, frames, forces, orekit_loop]
