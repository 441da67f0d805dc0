"""Accuracy of `geomass assimilate`."""

from .experiments import experiments, footprints, ranks, snowy
from .files import grids, smos
from .linear import kalman
from .real import catchment, muttama
from .reference import model

PARTS = [model, kalman, experiments, snowy, footprints, ranks, muttama, catchment, grids, smos]
