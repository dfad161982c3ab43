"""A table as named columns: cheap at a million rows, and easy to turn into records or a DataFrame."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Columns: TypeAlias = dict[str, Sequence[Any] | NDArray[Any]]


def length(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


def records(columns: Columns) -> list[dict[str, Any]]:
    """One dict of plain values for each row, as JSON needs them."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*map(plain, columns.values()), strict=True)]


def plain(cells: Sequence[Any] | NDArray[Any]) -> Sequence[Any]:
    """NaN and infinity become None."""
    if not isinstance(cells, np.ndarray):
        return cells
    if cells.dtype.kind == "f" and not (finite := np.isfinite(cells)).all():
        return np.where(finite, cells.astype(object), np.array(None)).tolist()
    return cells.tolist()


def number(value: Any) -> int | float | None:
    """A plain number for JSON: without a decimal point if it is whole, and None if it is not finite."""
    if value is None or not np.isfinite(value):
        return None
    return int(value) if float(value).is_integer() and abs(value) < 2**53 else float(value)


def counts(values: NDArray[np.float64]) -> NDArray[Any]:
    """As integers, if all are whole."""
    return (
        values.astype(np.int64)
        if (np.floor(values) == values).all() and np.abs(values).max(initial=0) < 2**53
        else values
    )
