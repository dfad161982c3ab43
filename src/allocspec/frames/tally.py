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
SORTED_ROWS = 100_000  # so few are summed in order of value, so that not even the last bit depends on the rows' order


@dataclass(frozen=True, eq=False)
class Tally:
    names: list[str]
    first_row: Ints  # in the block
    rows: Floats
    weight: Floats
    sampled: Floats
    moments: list[Moments]


def tally(frame: Frame, block: Block, strata: Assignment, measures: Sequence[Measure]) -> Tally:
    (names, codes), weights = strata, _weights(frame, block)
    values, first_row = [measure.values(block) for measure in measures], _first_rows(codes, len(names))
    marked = codes[block.flags(frame.sampled)] if frame.sampled else codes[:0]
    query = _Query(codes, weights, first_row)
    if len(block) <= SORTED_ROWS:
        order = np.lexsort([*values[::-1], *([] if weights is None else [weights]), codes])
        values = [own[order] for own in values]
        query = _Query(codes[order], None if weights is None else weights[order], _first_rows(codes[order], len(names)))
    everyone = ["count(*)", "count(*)" if weights is None else "sum(w)"]
    parts = [query.measure(f"y{at}", own) for at, own in enumerate(values)]
    sums = query.run([*everyone, *(term for _, terms in parts for term in terms)])
    moments = [Moments.from_sums(sums[n], sums[w], pivot, sums[s], sums[ss]) for pivot, (n, w, s, ss) in parts]
    sampled = np.bincount(marked, minlength=len(names)).astype(float)
    return Tally(names, first_row, sums[everyone[0]], sums[everyone[1]], sampled, moments)


def _first_rows(codes: Ints, strata: int) -> Ints:
    first = np.full(strata, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first


def _weights(frame: Frame, block: Block) -> Floats | None:
    if frame.weight is None:
        return None
    weights = block.numbers(frame.weight)
    block.require(frame.weight, (weights >= 0) & (weights <= LARGEST_WEIGHT), f"a weight from 0 to {LARGEST_WEIGHT:g}")
    return weights


class _Query:
    def __init__(self, codes: Ints, weights: Floats | None, first_row: Ints) -> None:
        self.codes, self.weights, self.first_row = codes, weights, first_row
        self.columns: dict[str, NDArray[Any]] = {} if weights is None else {"w": weights}

    def run(self, terms: Sequence[str]) -> dict[str, Floats]:
        terms = list(dict.fromkeys(terms))
        found = aggregate(self.codes, self.columns, terms)
        return {term: sums.astype(float) for term, sums in zip(terms, found, strict=True)}

    def measure(self, y: str, values: Floats) -> tuple[Floats, list[str]]:
        """Adds the column `y`. Gives the pivots, and the terms for the count, the weight and the two sums."""
        unseen = np.isnan(values) if self.weights is None else np.isnan(values) | (self.weights == 0)
        complete, pivot = not unseen.any(), values[self.first_row]
        if (lacking := unseen[self.first_row]).any():
            rows = np.flatnonzero(lacking.take(self.codes) & ~unseen)
            pivot[lacking] = np.append(values[rows], 0.0)[_first_rows(self.codes[rows], len(pivot))[lacking]]
        differences = self.columns[y] = pivot.take(self.codes, mode="clip")  # which spares the check of each code
        np.subtract(values, differences, out=differences)
        count, weight = "count(*)", "sum(w)"
        if not complete:
            differences[unseen] = 0
            self.columns[f"{y}_seen"] = (~unseen).view(np.int8)
            count, weight = f"sum({y}_seen)", f"sum(w * {y}_seen)"
        if self.weights is None:
            return pivot, [count, count, f"sum({y})", f"sum({y} * {y})"]
        return pivot, [count, weight, f"sum(w * {y})", f"sum(w * {y} * {y})"]
