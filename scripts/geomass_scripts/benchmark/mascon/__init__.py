"""The speed figures of `geomass mascon`."""

from .convergence import convergence
from .dense_blocks import dense_blocks
from .level2 import csr, csr_degree_96, csr_one_degree
from .paper import limits, linearity, paper, samples, two_ranks
from .petsc import petsc
from .scaling import scaling

PARTS = [paper, dense_blocks, two_ranks, limits, scaling, linearity, petsc, csr]
EXTRA_PARTS = [convergence, samples, csr_degree_96, csr_one_degree]
