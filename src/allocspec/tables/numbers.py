"""A column as numbers. The decimal mark is taken from evidence, and never guessed where it changes a value."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from allocspec.arrays import Floats, Ints, Mask
from allocspec.tables.columns import Column
from allocspec.tables.notation import FLAGS, MISSING, read_number, shown_mark


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where missing or bad
    bad: Ints  # rows whose text is no finite number
    percent: Mask | None = None  # rows written with %, whose values are fractions already; None if there are none


@dataclass(frozen=True)
class DecimalMark:
    """What is known of a table's decimal mark."""

    stated: str | None = None
    shown: frozenset[str] = frozenset()  # by the table's first rows
    point_is_usual: bool = False  # as it is in a comma-separated file

    @property
    def settled(self) -> str:
        """The mark that plain numbers can be trusted to use, or empty."""
        if self.stated or len(self.shown) == 1:
            return self.stated or next(iter(self.shown))
        return "." if self.point_is_usual and not self.shown else ""


POINT = DecimalMark(stated=".")


def read_numbers(column: Column, size: int, decimal: DecimalMark, ambiguous: Callable[[int], Exception]) -> Numbers:
    """Raises `ambiguous(row)` for the first cell whose value hangs on a decimal mark that nothing settles."""
    plain = column.plain_numbers(decimal.settled)
    values = np.full(size, np.nan) if plain is None else plain
    rows = column.unread(values)
    texts = column.take(rows)
    distinct = [text for text in dict.fromkeys(texts) if text not in MISSING]
    mark = decimal.stated or _choose_mark(distinct, decimal, lambda text: ambiguous(int(rows[texts.index(text)])))
    read = {text: read_number(text, mark) for text in distinct}
    values[rows] = np.array([read.get(text) for text in texts], dtype=np.float64)
    unread = np.isnan(values[rows])
    percent = np.zeros(size, dtype=np.bool_)
    percent[rows] = _mask(text.endswith("%") for text in texts) & ~unread
    return Numbers(values, rows[unread & _mask(text in read for text in texts)], percent if percent.any() else None)


def _choose_mark(texts: list[str], decimal: DecimalMark, ambiguous: Callable[[str], Exception]) -> str:
    proofs = list(map(shown_mark, texts))
    votes = Counter(filter(None, proofs))
    marks = decimal.shown | set(votes)
    if len(marks) == 1:
        return next(iter(marks))
    for text, proof in zip(texts, proofs, strict=True):
        in_doubt = not proof and read_number(text, ".") != read_number(text, ",")
        if in_doubt and (marks or "," in text or not decimal.point_is_usual):
            raise ambiguous(text)
    return votes.most_common(1)[0][0] if votes else "."  # cells under the other mark are then reported as bad


def read_flags(column: Column) -> Numbers:
    levels, codes = column.levels()
    values = np.array(list(map(_flag, levels)), dtype=np.float64)
    bad = np.isnan(values) & _mask(level not in MISSING for level in levels)
    return Numbers(values[codes], np.flatnonzero(bad[codes]))


def _flag(text: str) -> float | None:
    for value in (FLAGS.get(text.lower()), read_number(text, "."), read_number(text, ",")):
        if value in (0, 1) and not text.endswith("%"):
            return value
    return None


def _mask(truths: Iterable[bool]) -> Mask:
    return np.fromiter(truths, dtype=np.bool_)
