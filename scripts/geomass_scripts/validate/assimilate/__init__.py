"""Accuracy of `geomass assimilate`."""

from .as_observed import as_observed, other_ensembles
from .calibration import camels, climates, known_parameters
from .experiments import experiments, footprints, like_grace, ranks, snowy
from .files import grids, smos
from .linear import kalman
from .real import catchment, muttama
from .reference import model
from .surroundings import surroundings

PARTS = [
    model,
    kalman,
    as_observed,
    other_ensembles,
    experiments,
    snowy,
    footprints,
    like_grace,
    ranks,
    camels,
    climates,
    known_parameters,
    surroundings,
    muttama,
    catchment,
    grids,
    smos,
]
