"""The accuracy figures of `geomass mascon`."""

from .files import result_file, swarm
from .prior import prior_correlation
from .real_data import csr_early, csr_whole, itsg_early, jpl_early, score, score_large_basins
from .scorecard import scorecard, scorecard_degree_96, scorecard_itsg, scorecard_jpl
from .simulated import auto_lambda, forward_model, time_constraints

_LEARNT_PRIOR = [scorecard, scorecard_jpl, scorecard_itsg, scorecard_degree_96]
_PAPERS_CONSTRAINT = [forward_model, time_constraints, auto_lambda, csr_early, jpl_early, itsg_early, csr_whole]

PARTS = [result_file, swarm, *_LEARNT_PRIOR, *_PAPERS_CONSTRAINT]
EXTRA_PARTS = [prior_correlation, score, score_large_basins]
