"""Unit ids that stand in more than one row of a frame."""

from collections.abc import Sequence

import numpy as np

from allocspec.arrays import Ints
from allocspec.diagnostics import Place, SpecError
from allocspec.frames.block import Block
from allocspec.frames.frame import Frame
from allocspec.frames.picking import pick_rows

_MOST_EXAMINED = 1000


def require_distinct_ids(frame: Frame) -> None:
    """Only a hash of each id is kept, so that a register fits in memory. Empty ids are left to the draw."""
    if (unit := frame.unit) is None:
        return

    def hashes(block: Block) -> Ints:
        return np.fromiter((hash(name or block.start + at) for at, name in enumerate(block.table.text(unit))), np.int64)

    keys = np.concatenate(frame.source.scan(hashes, [unit]))
    order = np.argsort(keys, kind="stable")
    if len(ties := np.flatnonzero(np.diff(keys[order]) == 0)):
        tied_ids(frame, order, ties)


def tied_ids(frame: Frame, order: Ints, ties: Ints) -> tuple[Ints, Ints, Sequence[str]]:
    """The rows at `order[ties]` have the same key as the next. Refuses them if they have the same id too; otherwise
    gives their places in the order, and their rows, ascending, with their ids."""
    assert frame.unit is not None
    examined = ties[np.argsort(np.maximum(order[ties], order[ties + 1]))[:_MOST_EXAMINED]]
    places = np.union1d(examined, examined + 1)
    rows = np.sort(order[places])
    picked = pick_rows(frame.source, rows, [frame.unit])
    ids, first = picked.cells[frame.unit], dict[str, int]()
    for name, line in zip(ids, picked.lines, strict=True):
        if first.setdefault(name, line) != line:
            more = f"; {len(ties):,} rows repeat an id" if len(ties) > 1 else ""
            message = f'the unit "{name}" is in row {first[name]} of {frame.name} and again in row {line}{more}'
            advice = f'each unit needs one row, and an id of its own in "{frame.unit}"'
            raise SpecError.single("duplicate-id", message, Place(frame.name, line), advice)
    return places, rows, ids
