"""A frame summed up by stratum, in one pass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from allocspec.arrays import Floats, Ints
from allocspec.frames.block import Block
from allocspec.frames.constants import Constant, Kind, constant
from allocspec.frames.frame import Frame
from allocspec.frames.measures import Measure, matches
from allocspec.frames.moments import Moments
from allocspec.frames.refining import NO_STRATUM, Assignment, Categories
from allocspec.frames.tally import Tally, tally

_MOST_LEVELS = 1000


@dataclass(frozen=True, eq=False)
class Summary:
    """Strata in order of first appearance."""

    ids: list[str]
    rows: Floats
    size: Floats  # N: the rows, or their rounded sum of weights
    sampled: Floats
    moments: dict[str, Moments]
    constants: dict[str, Constant]
    uncoded: int  # units without a stratum code, which are in none of the above
    first_uncoded_line: int | None
    stages: list[dict[str, None]]  # the strata before each step of refinement, and after the last
    levels: dict[str, dict[str, None]]  # codes that occur in the columns of indicators and of splits by category


@dataclass(frozen=True, eq=False)
class _Part:
    tally: Tally
    constants: dict[str, Constant]
    first_uncoded_line: int | None
    stages: list[list[str]]
    levels: dict[str, list[str]]


def summarise(frame: Frame, measures: Mapping[str, Measure], constants: Mapping[str, Kind] | None = None) -> Summary:
    """Sizes, the moments of each measure, and each stratum's value in the columns `constants`."""
    kinds = constants or {}
    coded: dict[str, list[str]] = {}
    for measure in measures.values():
        if measure.equals is not None:
            coded.setdefault(measure.column, []).extend(measure.equals)
    for step in frame.steps:
        if isinstance(step, Categories):
            coded.setdefault(step.column, []).extend(step.values)

    def work(block: Block, stages: list[Assignment]) -> _Part:
        strata = stages[-1]
        sums = tally(frame, block, strata, list(measures.values()))
        uncoded = strata.names.index(NO_STRATUM) if NO_STRATUM in strata.names else None
        return _Part(
            sums,
            {column: constant(block, column, kind, strata, sums.first_row) for column, kind in kinds.items()},
            None if uncoded is None else block.table.line(int(sums.first_row[uncoded])),
            [stage.names for stage in stages],
            {column: _some_levels(block, column, values) for column, values in coded.items()},
        )

    texts = [measure.column for measure in measures.values() if not measure.is_numeric]
    texts += [column for column, kind in kinds.items() if kind != "number"] + ([frame.sampled] if frame.sampled else [])
    numbers = [*(measure.column for measure in measures.values()), *kinds, *filter(None, [frame.weight])]
    return _joined(frame.scan(work, texts, numbers), list(measures), len(frame.steps))


def _some_levels(block: Block, column: str, values: Sequence[str]) -> list[str]:
    """Those that match, and enough of the others to suggest one from."""
    levels = block.table.levels(column)[0]
    return levels[:_MOST_LEVELS] + [levels[at] for at in np.flatnonzero(matches(levels, values) == 1)]


def _joined(parts: Sequence[_Part], variables: Sequence[str], steps: int) -> Summary:
    index = {NO_STRATUM: 0}
    positions = [_positions(part.tally, index) for part in parts]
    rows, weight, sampled = totals = np.zeros((3, len(index)))
    moments = {name: Moments.empty(len(index)) for name in variables}
    constants: dict[str, Constant] = {}
    levels: dict[str, dict[str, None]] = {}
    for part, own in zip(parts, positions, strict=True):
        totals[:, own] += [part.tally.rows, part.tally.weight, part.tally.sampled]
        for name, more in zip(variables, part.tally.moments, strict=True):
            moments[name].add(own, more)
        for column, cells in part.constants.items():
            constants.setdefault(column, Constant()).add(cells)
        for column, codes in part.levels.items():
            levels.setdefault(column, {}).update(dict.fromkeys(codes))
    real, ids = np.arange(1, len(index)), list(index)[1:]
    stages = [dict.fromkeys(name for part in parts for name in part.stages[at] if name) for at in range(steps)]
    return Summary(
        ids=ids,
        rows=rows[real],
        size=np.rint(weight[real]),
        sampled=sampled[real],
        moments={name: own.take(real) for name, own in moments.items()},
        constants=constants,
        uncoded=int(rows[0]),
        first_uncoded_line=next(filter(None, (part.first_uncoded_line for part in parts)), None),
        stages=[*stages, dict.fromkeys(ids)],
        levels=levels,
    )


def _positions(sums: Tally, index: dict[str, int]) -> Ints:
    """Of a block's strata in the index, which gains the new ones in order of first appearance."""
    own = np.fromiter(map(index.get, sums.names, repeat(-1)), dtype=np.intp)
    new = np.flatnonzero(own < 0)
    for at in new[np.argsort(sums.first_row[new])].tolist():
        own[at] = index[sums.names[at]] = len(index)
    return own
