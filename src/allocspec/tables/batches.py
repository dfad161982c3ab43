"""What the readers that stream a file have in common."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from allocspec.arrays import Floats, Ints
from allocspec.tables.arrow_column import to_numpy
from allocspec.tables.columns import Column
from allocspec.tables.numbers import DecimalMark
from allocspec.tables.table import Table


class Irregular(Exception):
    """The stream cannot vouch for the file. `read_table` reads it, or says what is wrong with it."""


class Batch(NamedTuple):
    cells: Any  # a pyarrow table
    lines: Ints

    def floats(self, name: str) -> Floats | None:
        """The column with NaN for the missing, if it is stored as numbers and none is infinite."""
        array = self.cells[name]
        if not (pa.types.is_floating(array.type) or pa.types.is_integer(array.type)):
            return None
        array = array.cast(pa.float64(), safe=False)
        values = to_numpy((array.fill_null(np.nan) if array.null_count else array).chunks, np.float64)
        return None if np.isinf(values).any() else values


class Stream(Protocol):
    header: Table  # without rows
    decimal: DecimalMark

    def batches(self, columns: Sequence[str], floats: Collection[str]) -> Iterator[Batch]:
        """All rows, in order. Of the columns in `floats`, only the values matter, and not how they are written."""

    def column(self, array: Any) -> Column:
        """A column of a batch."""
