"""Where a frame's rows come from: a table in memory, or a large file that is read block by block."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from allocspec.frames.block import Block
from allocspec.tables import ReadOptions, Table, read_table

T = TypeVar("T")


class Source(Protocol):
    @property
    def header(self) -> Table:
        """A table with the frame's name, columns and warnings. It need not have the rows."""

    def scan(self, work: Callable[[Block], T], texts: Collection[str], numbers: Collection[str] = ()) -> list[T]:
        """`work` on each block, in the order of the rows. It may use `texts` in any way, and `numbers` as numbers."""


class TableSource:
    def __init__(self, table: Table) -> None:
        self.header = table

    def scan(self, work: Callable[[Block], T], texts: Collection[str], numbers: Collection[str] = ()) -> list[T]:
        return [work(Block(self.header))] if len(self.header) else []


def source_of(table: Table) -> Source:
    return TableSource(table)


def open_frame(path: Path, name: str, options: ReadOptions, expect: Sequence[str] = ()) -> Source:
    return TableSource(read_table(path, name, options, expect))
