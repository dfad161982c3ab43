"""Some rows of a frame, as they are written."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from allocspec.arrays import Ints
from allocspec.frames.block import Block
from allocspec.frames.source import Source


class Picked(NamedTuple):
    cells: dict[str, list[str]]
    lines: list[int]


def pick_rows(source: Source, rows: Ints, columns: Sequence[str]) -> Picked:
    """`rows` are ascending positions in the frame."""

    def pick(block: Block) -> Picked:
        low, high = np.searchsorted(rows, [block.start, block.start + len(block)])
        own = rows[low:high] - block.start
        return Picked(
            {name: block.table.cells(name, own) for name in columns}, list(map(block.table.line, own.tolist()))
        )

    parts = source.scan(pick, columns)
    cells = {name: [cell for part in parts for cell in part.cells[name]] for name in columns}
    return Picked(cells, [line for part in parts for line in part.lines])
