"""Solves with the positive semidefinite matrices of the Newton steps: dense when small, else sparse."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from allocspec.arrays import Floats, Ints, Sparse

Solver: TypeAlias = Callable[[Floats], Floats]


class Gram:
    def __init__(self, matrix: Sparse) -> None:
        size = matrix.shape[0]
        self._dense = size <= 300 or matrix.nnz > 0.1 * size**2
        self.matrix = matrix.toarray() if self._dense else matrix
        self.diagonal: Floats = self.matrix.diagonal().copy()

    def solver(self, added: Floats, among: Ints | None = None) -> Solver:
        """Solves (matrix + diag(added))·x = b on the rows `among`, for b with one column per right-hand side."""
        among = np.arange(len(added)) if among is None else among
        scale = 1 / np.sqrt(self.diagonal[among] + added[among])
        if not np.isfinite(scale).all():
            raise np.linalg.LinAlgError("a row has no curvature")
        solve = self._dense_solver(among, scale) if self._dense else self._sparse_solver(among, scale, added)
        return lambda b: scale[:, None] * solve(scale[:, None] * b)

    def _dense_solver(self, among: Ints, scale: Floats) -> Solver:
        matrix = self.matrix if len(among) == len(self.matrix) else self.matrix[among][:, among]
        matrix = matrix * scale * scale[:, None]
        np.fill_diagonal(matrix, 1)
        if len(among) <= 100:  # not worth the import
            return lambda b: np.linalg.solve(matrix, b)
        from scipy.linalg import cho_factor, cho_solve

        factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        return lambda b: cho_solve(factor, b, check_finite=False)

    def _sparse_solver(self, among: Ints, scale: Floats, added: Floats) -> Solver:
        from scipy.sparse.linalg import splu

        # Small domains first: eliminating them fills in only the rows of the large ones that hold them.
        order = np.argsort(np.diff(self.matrix.indptr)[among], kind="stable")
        rows, scaling = among[order], sparse.diags_array(scale[order])
        matrix = scaling @ (self.matrix[rows][:, rows] + sparse.diags_array(added[rows])) @ scaling
        try:
            factor = splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        back = np.argsort(order)
        return lambda b: factor.solve(b[order])[back]


def solve_bordered(solve: Solver, b: Floats, border: Floats, total: float) -> tuple[Floats, float]:
    """x and t with matrix·x + border·t = b and border·x = total; t is 0 where there is no border."""
    if not border.any():
        return solve(b[:, None])[:, 0], 0.0
    x, along = solve(np.column_stack([b, border])).T
    t = (border @ x - total) / (border @ along)
    return x - t * along, float(t)
