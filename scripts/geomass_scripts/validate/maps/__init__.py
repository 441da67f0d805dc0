"""Outlines, GeoTIFF, displacement and monthly sea level, against GDAL, PROJ, gravity-toolkit and GNSS."""

from .loading import displacement, gnss, sea_level
from .outlines import imbie_basins, projections
from .rasters import geotiff

PARTS = [projections, imbie_basins, geotiff, displacement, gnss, sea_level]
