"""Columns that are to have one value in each stratum."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from allocspec.arrays import Ints
from allocspec.frames.block import Block
from allocspec.frames.refining import Assignment
from allocspec.tables.notation import number_text

Kind = Literal["text", "number", "flag"]  # as a number, 5 and 5.0 are the same; as a flag, so are 1 and yes


class Cell(NamedTuple):
    text: str
    line: int


@dataclass
class Constant:
    """By stratum: the column's first cell, and the first that differs from it."""

    first: dict[str, Cell] = field(default_factory=dict)
    other: dict[str, Cell] = field(default_factory=dict)

    def add(self, later: "Constant") -> None:
        for name, cell in later.first.items():
            if self.first.setdefault(name, cell).text != cell.text:
                self.other.setdefault(name, cell)
        self.other = later.other | self.other


def constant(block: Block, column: str, kind: Kind, strata: Assignment, first_row: Ints) -> Constant:
    levels: Sequence[str] | None = None
    if kind == "text":
        levels, codes = block.table.levels(column)
        values = codes.astype(float)
    else:
        values = block.numbers(column) if kind == "number" else block.flags(column).astype(float)

    def cells(rows: Ints) -> dict[str, Cell]:
        texts = [number_text(value) if levels is None else levels[int(value)] for value in values[rows].tolist()]
        found = zip(strata.codes[rows].tolist(), texts, rows.tolist(), strict=True)
        return {strata.names[code]: Cell(text, block.table.line(row)) for code, text, row in found}

    expected = values[first_row][strata.codes]
    differing = np.flatnonzero((values != expected) & ~(np.isnan(values) & np.isnan(expected)))
    return Constant(cells(first_row), cells(differing[np.unique(strata.codes[differing], return_index=True)[1]]))
