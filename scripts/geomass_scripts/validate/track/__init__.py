"""Accuracy of `geomass track`."""

from .laser import laser_daily, laser_maps, laser_withheld

PARTS = [laser_maps, laser_withheld, laser_daily]
