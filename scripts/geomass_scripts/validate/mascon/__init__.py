"""The accuracy figures of `geomass mascon`."""

from .antarctic_gap import antarctic_gap
from .budget import (
    alaska,
    budget,
    budget_of_the_constraint,
    draws_against_whole_solves,
    other_rebound_model,
    three_cornered_hat,
)
from .centres import centres
from .files import result_file, swarm
from .prior import prior_correlation
from .real_data import csr_early, csr_whole, itsg_early, jpl_early, score, score_large_basins
from .scorecard import scorecard, scorecard_degree_96, scorecard_itsg, scorecard_jpl
from .simulated import auto_lambda, forward_model, time_constraints
from .unlike_the_prior import simulated_truth
from .withheld import withheld_months, withheld_year

_SCORECARDS = [scorecard, scorecard_jpl, scorecard_itsg, scorecard_degree_96]
_LEARNT_PRIOR = [*_SCORECARDS, antarctic_gap, simulated_truth, centres, withheld_year, withheld_months]
_PAPERS_CONSTRAINT = [forward_model, time_constraints, auto_lambda, csr_early, jpl_early, itsg_early, csr_whole]
_ERRORS = [budget, alaska, other_rebound_model, three_cornered_hat, budget_of_the_constraint]

PARTS = [result_file, swarm, *_LEARNT_PRIOR, *_ERRORS, *_PAPERS_CONSTRAINT]
EXTRA_PARTS = [draws_against_whole_solves, prior_correlation, score, score_large_basins]
