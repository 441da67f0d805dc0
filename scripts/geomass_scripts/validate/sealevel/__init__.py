"""Accuracy of `geomass sealevel` and `geomass fingerprint`."""

from .experiments import accelerating, constant, trials, trials_with_small_rates
from .fingerprints import fingerprints
from .peer import datums, statsmodels
from .real import real, sensitivity

PARTS = [statsmodels, datums, fingerprints, constant, accelerating, trials, real, sensitivity]
EXTRA_PARTS = [trials_with_small_rates]
