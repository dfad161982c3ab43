"""A variable's value for each unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from allocspec.arrays import Floats
from allocspec.frames.block import Block
from allocspec.tables.notation import MISSING

LARGEST_VALUE = 1e50  # as for any number in a spec

_WHOLE = re.compile(r"(-?(?:0|[1-9]\d*))[.,]0")


@dataclass(frozen=True, eq=False)
class Measure:
    """The numbers in `column`; or 1 where it `equals` one of some values; or what is `known` for the ids in it."""

    column: str
    equals: Sequence[str] | None = None
    known: Mapping[str, float] | None = None

    @property
    def is_numeric(self) -> bool:
        return self.equals is None and self.known is None

    def values(self, block: Block) -> Floats:
        """NaN where missing."""
        if self.known is not None:
            return np.array([self.known.get(unit, np.nan) for unit in block.table.text(self.column)], dtype=float)
        if self.equals is not None:
            levels, codes = block.table.levels(self.column)
            return matches(levels, self.equals)[codes]
        values = block.numbers(self.column)
        if max(np.fmax.reduce(values), -np.fmin.reduce(values)) > LARGEST_VALUE:
            block.require(self.column, ~(np.abs(values) > LARGEST_VALUE), f"a number of at most {LARGEST_VALUE:g}")
        return values


def matches(levels: Sequence[str], values: Sequence[str]) -> Floats:
    """For each level 1 if it is among the values, otherwise NaN if it marks a missing value, and otherwise 0."""
    wanted = set(map(spelling, values))
    return np.array([1 if spelling(level) in wanted else np.nan if level in MISSING else 0 for level in levels], float)


def spelling(code: str) -> str:
    """Programs save the same 1 as `1` or `1.0`, and the same truth as `true` or `TRUE`."""
    if code.lower() in ("true", "false"):
        return code.lower()
    return whole[1] if (whole := _WHOLE.fullmatch(code)) else code
