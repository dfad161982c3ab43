"""The little of HiGHS's interface that the search needs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allocspec.arrays import Floats, Sparse
from allocspec.progress import Clock


def new_model(clock: Clock, **options: Any) -> Any:
    import highspy

    model = highspy.Highs()
    # HiGHS would write to the process's standard output, and its threads would make runs differ.
    for name, value in ({"output_flag": False, "threads": 1, "small_matrix_value": 1e-12} | options).items():
        model.setOptionValue(name, value)
    if (seconds := clock.remaining()) is not None:
        model.setOptionValue("time_limit", max(seconds, 1e-3))
    return model


def add_rows(model: Any, upper: Floats, matrix: Sparse = None, equal: bool = False) -> None:
    """Rows with an upper limit, over columns that exist already, or empty."""
    lower = upper if equal else np.full(len(upper), -np.inf)
    if matrix is None:
        model.addRows(len(upper), lower, upper, 0, np.zeros(len(upper), np.int32), np.zeros(0, np.int32), np.zeros(0))
    else:
        model.addRows(len(upper), lower, upper, *_packed(matrix.tocsr()))


def add_columns(model: Any, cost: Floats, lower: ArrayLike, upper: ArrayLike, matrix: Sparse) -> None:
    count = len(cost)
    model.addCols(count, cost, np.full(count, lower, float), np.full(count, upper, float), *_packed(matrix.tocsc()))


def status(model: Any) -> str:
    return str(model.getModelStatus().name)


def _packed(matrix: Sparse) -> tuple[Any, ...]:
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
