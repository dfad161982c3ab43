"""A frame: its rows, and the rule that puts each unit in a stratum."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from allocspec.arrays import Floats, Ints, Mask
from allocspec.diagnostics import Place, SpecError
from allocspec.frames.block import Block, distinct
from allocspec.frames.quantiles import cuts_by_stratum, quantile_cuts
from allocspec.frames.refining import NO_STRATUM, Assignment, Categories, Intervals, Quantiles, Step, chosen, named
from allocspec.frames.source import Source

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Frame:
    """The fields name columns exactly as the source has them."""

    source: Source
    id: Sequence[str]
    unit: str | None = None
    weight: str | None = None
    sampled: str | None = None
    steps: tuple[Step, ...] = ()
    _joined: dict[str, tuple[str, ...]] = field(default_factory=dict)  # ids with a `/` of their own, and their parts

    @property
    def name(self) -> str:
        return self.source.header.name

    def is_named_by(self, column: str) -> bool:
        """Whether the column holds each unit's stratum as it stands."""
        return list(self.id) == [column] and not self.steps

    def scan(
        self, work: Callable[[Block, list[Assignment]], T], texts: Collection[str] = (), numbers: Collection[str] = ()
    ) -> list[T]:
        """`work` on each block with its units' strata: before any step, and after each, so that the last counts."""
        texts = {*texts, *self.id, *(step.column for step in self.steps if isinstance(step, Categories))}
        numbers = {*numbers, *(step.column for step in self.steps if isinstance(step, Intervals))}
        return self.source.scan(lambda block: work(block, self._stages(block)), texts, numbers - texts)

    def refined(self, step: Step | Quantiles) -> "Frame":
        """This frame with one more step. Quantiles take a pass over the rows."""
        if isinstance(step, Quantiles):
            step = Intervals(step.column, step.strata, self._cuts(step))
        return replace(self, steps=(*self.steps, step))

    def _stages(self, block: Block) -> list[Assignment]:
        stages = [self._coded(block)]
        for step in self.steps:
            stages.append(step.apply(stages[-1], block))
        return stages

    def _coded(self, block: Block) -> Assignment:
        levels, codes = block.table.levels(self.id[0])
        if len(self.id) == 1:
            return Assignment(levels, codes)
        parts: list[tuple[str, ...]] = [(level,) for level in levels]
        for column in self.id[1:]:
            inner, inner_codes = block.table.levels(column)
            pairs, codes = distinct(codes * len(inner) + inner_codes, len(parts) * len(inner))
            parts = [(*parts[pair // len(inner)], inner[pair % len(inner)]) for pair in pairs.tolist()]
        return named([self._join(own) if all(own) else NO_STRATUM for own in parts], codes)

    def _join(self, parts: tuple[str, ...]) -> str:
        name = "/".join(parts)
        if name.count("/") >= len(parts) and self._joined.setdefault(name, parts) != parts:
            message = f'different values of the id columns of {self.name} join to the same name "{name}"'
            raise SpecError.single("duplicate-id", message, Place(self.name), "take the `/` out of the values")
        return name

    def _cuts(self, step: Quantiles) -> list[float] | dict[str, list[float]]:
        def observed(block: Block, stages: list[Assignment]) -> tuple[Assignment, Floats]:
            (names, codes), values = stages[-1], block.numbers(step.column)
            keep = np.array(chosen(names, step.strata if step.local else None))[codes] & ~np.isnan(values)
            return Assignment(names, codes[keep if step.local else slice(0)].astype(np.int32)), values[keep]

        parts = self.scan(observed, numbers=[step.column])
        values = np.concatenate([np.zeros(0), *(values for _, values in parts)])
        if not step.local:
            return quantile_cuts(values, step.shares)
        names, codes = joined([strata for strata, _ in parts])
        return cuts_by_stratum(values, codes, names, step.shares)


def joined(blocks: Sequence[Assignment]) -> Assignment:
    """The assignments of consecutive blocks as one."""
    index: dict[str, int] = {}
    codes = [np.array([index.setdefault(name, len(index)) for name in b.names], np.int32)[b.codes] for b in blocks]
    return Assignment(list(index), np.concatenate([np.zeros(0, np.int32), *codes]))


@dataclass(frozen=True, eq=False)
class Units:
    """Every row of a frame, in its order. Unit i lies in `strata[codes[i]]`, which is empty if it has no code."""

    ids: list[str] | None  # None without a `unit` column
    strata: list[str]
    codes: Ints
    sampled: Mask
    texts: dict[str, list[str]]
    numbers: dict[str, Floats]


def read_units(frame: Frame, texts: Sequence[str] = (), numbers: Sequence[str] = ()) -> Units:
    """Chosen columns of all units, in memory. For a register, prefer `Frame.scan`."""
    wanted = list(dict.fromkeys([*texts, *filter(None, [frame.unit])]))

    def read(block: Block, stages: list[Assignment]) -> Units:
        sampled = block.flags(frame.sampled) if frame.sampled else np.zeros(len(block), dtype=np.bool_)
        cells = {column: list(block.table.text(column)) for column in wanted}
        return Units(None, *stages[-1], sampled, cells, {column: block.numbers(column) for column in numbers})

    parts = frame.scan(read, [*wanted, *filter(None, [frame.sampled])], numbers)
    cells = {column: [cell for part in parts for cell in part.texts[column]] for column in wanted}
    return Units(
        cells[frame.unit] if frame.unit else None,
        *joined([Assignment(part.strata, part.codes) for part in parts]),
        np.concatenate([part.sampled for part in parts]),
        {column: cells[column] for column in texts},
        {column: np.concatenate([part.numbers[column] for part in parts]) for column in numbers},
    )
