"""The sampler against exact answers and ArviZ, the job against simulated truths, the Great Lakes and Fennoscandia."""

from .fennoscandia import fennoscandia, fennoscandia_few_sites
from .great_lakes import great_lakes, great_lakes_few_sites, great_lakes_levels, great_lakes_mixing
from .resolution import smoothed_mascons, smoothed_rebound, smoothed_wrong_prior
from .sampler import calibration, diagnostics, exact_smoother
from .simulated import init_config, wrong_prior

PARTS = [
    *[exact_smoother, calibration, diagnostics, wrong_prior, init_config],
    *[smoothed_rebound, smoothed_wrong_prior, smoothed_mascons],
    *[great_lakes, great_lakes_levels, great_lakes_few_sites, great_lakes_mixing],
    *[fennoscandia, fennoscandia_few_sites],
]
