"""The accuracy figures of `geomass mascon`."""

from .files import result_file, swarm
from .prior import prior_correlation
from .real_data import csr_early, csr_whole, itsg_early, jpl_early, score, score_large_basins
from .simulated import auto_lambda, forward_model, time_constraints

PARTS = [result_file, swarm, forward_model, time_constraints, auto_lambda, csr_early, jpl_early, itsg_early, csr_whole]
EXTRA_PARTS = [prior_correlation, score, score_large_basins]
