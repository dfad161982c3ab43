"""What one block of a frame adds to its strata."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocspec.arrays import Floats, Ints
from allocspec.frames.block import Block
from allocspec.frames.engine import aggregate
from allocspec.frames.frame import Frame
from allocspec.frames.measures import Measure
from allocspec.frames.moments import Moments
from allocspec.frames.refining import Assignment

LARGEST_WEIGHT = 1e15


@dataclass(frozen=True, eq=False)
class Tally:
    names: list[str]
    first_row: Ints  # in the block
    rows: Floats
    weight: Floats
    sampled: Floats
    moments: list[Moments]


def tally(frame: Frame, block: Block, strata: Assignment, measures: Sequence[Measure]) -> Tally:
    names, codes = strata
    first_row = np.full(len(names), len(block))
    np.minimum.at(first_row, codes, np.arange(len(block)))
    query = _Query(codes, _weights(frame, block))
    if frame.sampled:
        query.columns["sampled"] = block.flags(frame.sampled).astype(np.int8)
    everyone = ["count(*)", "sum(w)" if frame.weight else "count(*)", "sum(sampled)" if frame.sampled else "0"]
    parts = [query.measure(f"y{at}", measure.values(block), first_row) for at, measure in enumerate(measures)]
    terms = list(dict.fromkeys([*everyone, *(term for _, own in parts for term in own)]))
    sums = {
        term: found.astype(float) for term, found in zip(terms, aggregate(codes, query.columns, terms), strict=True)
    }
    moments = [Moments.from_sums(sums[n], sums[w], pivot, sums[s], sums[ss]) for pivot, (n, w, s, ss) in parts]
    rows, weight, sampled = (sums[term] for term in everyone)
    return Tally(names, first_row, rows, weight, sampled, moments)


def _weights(frame: Frame, block: Block) -> Floats | None:
    if frame.weight is None:
        return None
    weights = block.numbers(frame.weight)
    block.require(frame.weight, (weights >= 0) & (weights <= LARGEST_WEIGHT), f"a weight from 0 to {LARGEST_WEIGHT:g}")
    return weights


class _Query:
    def __init__(self, codes: Ints, weights: Floats | None) -> None:
        self.codes, self.weights = codes, weights
        self.columns: dict[str, NDArray[Any]] = {} if weights is None else {"w": weights}

    def measure(self, y: str, values: Floats, first_row: Ints) -> tuple[Floats, list[str]]:
        """Adds the column `y`. Gives the pivots, and the terms for the count, the weight and the two sums."""
        unseen = np.isnan(values) if self.weights is None else np.isnan(values) | (self.weights == 0)
        complete = not unseen.any()
        if not complete:
            seen = np.flatnonzero(~unseen)
            first_row = np.full(len(first_row), len(values) - 1)
            np.minimum.at(first_row, self.codes[seen], seen)
        pivot = np.nan_to_num(values[first_row])
        differences = self.columns[y] = pivot.take(self.codes)
        np.subtract(values, differences, out=differences)
        count, weight = "count(*)", "sum(w)"
        if not complete:
            differences[unseen] = 0
            self.columns[f"{y}_seen"] = (~unseen).view(np.int8)
            count, weight = f"sum({y}_seen)", f"sum(w * {y}_seen)"
        if self.weights is None:
            return pivot, [count, count, f"sum({y})", f"sum({y} * {y})"]
        return pivot, [count, weight, f"sum(w * {y})", f"sum(w * {y} * {y})"]
