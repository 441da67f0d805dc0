"""Accuracy of `geomass assimilate`."""

from .experiments import experiments, footprints, ranks
from .files import grids, smos
from .linear import kalman
from .real import catchment, muttama
from .reference import model

PARTS = [model, kalman, experiments, footprints, ranks, muttama, catchment, grids, smos]
