"""Solves the mascon equations with PETSc: petsc_solve.py PROBLEM.npz SOLUTION.npy. It runs on its own.

The operator is matrix-free and uses the Kronecker form. Block Jacobi is an additive field split over
dense blocks, which LAPACK factors; PCBJACOBI would need them as a sparse matrix, and be far slower.
"""

import json
import sys
import time
from typing import Any

import numpy as np
from petsc4py import PETSc


class Operator:
    """Vectors hold one row an epoch."""

    def __init__(self, path: str) -> None:
        arrays = np.load(path)
        self.normals, self.right_sides, self.loading = arrays["normals"], arrays["right_sides"], arrays["loading"]
        self.spatial, self.temporal = arrays["spatial"], arrays["temporal"]
        self.damping, self.tolerance = float(arrays["damping"]), float(arrays["tolerance"])
        self.sums = np.outer(self.temporal.sum(axis=1), self.spatial.sum(axis=1))

    def mult(self, _matrix: Any, source: Any, target: Any) -> None:
        fields = source.array_r.reshape(self.sums.shape)
        stokes = fields @ self.loading.T
        weighed = np.array([normals @ vector for normals, vector in zip(self.normals, stokes, strict=True)])
        constraint = self.sums * fields - self.temporal @ fields @ self.spatial + fields.sum(axis=1, keepdims=True)
        target.array[:] = (weighed @ self.loading + self.damping * constraint).ravel()

    def blocks(self) -> list[Any]:
        shared = self.damping * (1 - np.e * self.spatial)
        blocks = []
        for normals, sums in zip(self.normals, self.sums, strict=True):
            weighed = np.linalg.cholesky(normals).T @ self.loading
            block = weighed.T @ weighed
            block += shared
            block[np.diag_indices_from(block)] += self.damping * sums
            blocks.append(PETSc.Mat().createDense(block.shape, array=block.T))
            blocks[-1].setOption(PETSc.Mat.Option.SPD, True)
        return blocks


def main() -> None:
    operator = Operator(sys.argv[1])
    started = time.perf_counter()
    blocks = operator.blocks()
    diagonal = PETSc.Mat().createNest([[block if other is block else None for other in blocks] for block in blocks])
    matrix = PETSc.Mat().createPython([operator.sums.size] * 2, operator)
    matrix.setUp()

    solver = PETSc.KSP().create()
    solver.setOperators(matrix, diagonal)
    solver.setType("cg")
    solver.setTolerances(rtol=operator.tolerance, atol=0, max_it=1000)
    jacobi = solver.getPC()
    jacobi.setType("fieldsplit")
    jacobi.setFieldSplitType(PETSc.PC.CompositeType.ADDITIVE)
    jacobi.setFieldSplitIS(*((str(epoch), rows) for epoch, rows in enumerate(diagonal.getNestISs()[0])))
    solver.setUp()
    for block_solver in jacobi.getFieldSplitSubKSP():
        block_solver.setType("preonly")
        block_solver.getPC().setType("cholesky")

    right_side = PETSc.Vec().createWithArray((operator.right_sides @ operator.loading).ravel())
    solution = right_side.duplicate()
    solver.solve(right_side, solution)
    seconds = time.perf_counter() - started
    if solver.getConvergedReason() <= 0:
        raise SystemExit(f"PETSc did not converge: reason {solver.getConvergedReason()}")
    np.save(sys.argv[2], solution.array.reshape(operator.sums.shape))
    print(json.dumps({"seconds": seconds, "iterations": solver.getIterationNumber()}))


if __name__ == "__main__":
    main()
