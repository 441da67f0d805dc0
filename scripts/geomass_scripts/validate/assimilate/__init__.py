"""Accuracy of `geomass assimilate`."""

from .experiments import experiments, footprints, like_grace, ranks, snowy
from .files import grids, smos
from .linear import kalman
from .real import catchment, muttama
from .reference import model

PARTS = [model, kalman, experiments, snowy, footprints, like_grace, ranks, muttama, catchment, grids, smos]
