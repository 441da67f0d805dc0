"""The sampler against exact answers and ArviZ, the job against a simulated truth, and the Great Lakes."""

from .great_lakes import great_lakes, great_lakes_mixing
from .sampler import calibration, diagnostics, exact_smoother
from .simulated import init_config, wrong_prior

PARTS = [exact_smoother, calibration, diagnostics, wrong_prior, init_config, great_lakes, great_lakes_mixing]
