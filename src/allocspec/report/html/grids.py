"""A table for a page: the rows that stand in its markup, and for a long one all rows, packed for its script."""

import json
import zlib
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from allocspec.diagnostics import printable
from allocspec.report.document import Column, Table

MOST_IN_MARKUP = 500  # rows
PAGE = 20  # rows on the screen at a time
_LEADING = ("10% tighter adds", "n", "RSE", "shadow price", "value", "to draw")  # a long table opens sorted by one


@dataclass(frozen=True)
class Grid:
    columns: Sequence[Column]
    rows: Sequence[Sequence[str]]
    count: int
    packed: str = ""  # a JSON list of columns, deflated, in base 64
    sorted_by: int | None = None  # largest first


def grid(table: Table, in_full: bool) -> Grid:
    cells = [_printable(column.cells) for column in table.columns]
    count = len(cells[0]) if cells else 0
    if in_full or count <= MOST_IN_MARKUP:
        return Grid(table.columns, list(zip(*cells, strict=True)), count)
    headings = [column.heading if column.numeric else None for column in table.columns]
    leading = None if "point" in headings else next((headings.index(h) for h in _LEADING if h in headings), None)
    first = range(PAGE) if leading is None else _largest(cells[leading])
    packed = b64encode(zlib.compress(json.dumps(cells, ensure_ascii=False, separators=(",", ":")).encode())).decode()
    return Grid(table.columns, [[column[row] for column in cells] for row in first], count, packed, leading)


def _printable(cells: Sequence[str]) -> Sequence[str]:
    return cells if "".join(cells).isprintable() else list(map(printable, cells))


def _largest(cells: Sequence[str]) -> list[int]:
    """By the figures as they are shown, as the page's script sorts them."""
    return np.argsort(-np.array(list(map(_number, cells))), kind="stable")[:PAGE].tolist()


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "").removesuffix("%"))
    except ValueError:  # an empty cell, or a scenario that happens to be named like a column
        return np.nan
