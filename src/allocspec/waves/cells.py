"""Recorded values are texts, in which a number has a decimal point whatever file it came from."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress

from allocspec.arrays import Ints
from allocspec.frames import Block, Source
from allocspec.tables import Numbers, Table, unguard
from allocspec.tables.notation import MISSING, number_text, read_number

_LAST_DIGIT = 1e-14  # R and spreadsheets save 15 digits


def cells_of(table: Table, column: str, codes: Collection[str] = ()) -> list[str]:
    """Empty where missing, unless the mark is one of `codes`. What needs no change stays as written, such as 007."""
    return _plain(table.text(column), table.numbers(column), codes)


def _plain(texts: Sequence[str], numbers: Numbers, codes: Collection[str]) -> list[str]:
    if len(numbers.bad):
        cells = [unguard(text).replace("\r\n", "\n") for text in texts]
    else:
        cells = list(map(_with_point, texts, numbers.values.tolist()))
    return [cell if cell not in MISSING or cell in codes else "" for cell in cells]


def _with_point(text: str, value: float) -> str:
    with suppress(ValueError):
        if math.isnan(value) or float(text) == value:
            return str(text)
    return number_text(value)


def plain_number(text: str) -> float | None:
    try:
        float(text)
    except ValueError:
        return None
    return read_number(text, ".")


def frame_cells(source: Source, column: str, codes: Collection[str] = (), rows: Ints | None = None) -> list[str]:
    """Of all rows, or of some in ascending order."""

    def read(block: Block) -> list[str]:
        if rows is None:
            return cells_of(block.table, column, codes)
        own = rows[(rows >= block.start) & (rows < block.start + len(block))] - block.start
        texts = block.table.cells(column, own)
        return _plain(texts, block.table.read_numbers(texts), codes)

    return [cell for part in source.scan(read, [column]) for cell in part]


def is_same(one: str, other: str) -> bool:
    if one == other or {one.lower(), other.lower()} in ({"true"}, {"false"}):
        return True
    a, b = plain_number(one), plain_number(other)
    if a is None or b is None:
        return False
    return a == b if a.is_integer() and b.is_integer() else math.isclose(a, b, rel_tol=_LAST_DIGIT)
