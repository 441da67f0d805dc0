"""Accuracy of `geomass sealevel` and `geomass fingerprint`."""

from .experiments import accelerating, constant, trials, trials_with_small_rates
from .fingerprints import fingerprints
from .known import altimetry_and_gnss, mascons
from .peer import datums, statsmodels
from .real import coverage, end_year, end_year_nested, real, sensitivity, sources
from .twins import error_sizes, twin, twin_trials

PARTS = [
    *[statsmodels, datums, fingerprints, constant, accelerating, trials, error_sizes, twin, twin_trials],
    *[real, coverage, sources, end_year, end_year_nested, mascons, altimetry_and_gnss, sensitivity],
]
EXTRA_PARTS = [trials_with_small_rates]
