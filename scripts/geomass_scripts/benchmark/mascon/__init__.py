"""The speed figures of `geomass mascon`."""

from .convergence import convergence
from .dense_blocks import dense_blocks
from .paper import limits, linearity, paper, samples, two_ranks
from .petsc import petsc
from .real_data import csr, csr_degree_96, csr_one_degree, errors, level2, level2_degree_96, level2_two_ranks
from .scaling import scaling
from .speedup import paper_speedup

PARTS = [
    level2,
    level2_two_ranks,
    errors,
    paper,
    paper_speedup,
    dense_blocks,
    two_ranks,
    limits,
    scaling,
    linearity,
    petsc,
    csr,
]
EXTRA_PARTS = [level2_degree_96, convergence, samples, csr_degree_96, csr_one_degree]
