"""A report before it has a format. Every string is plain text, which a renderer must escape."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Column:
    heading: str
    cells: Sequence[str]
    numeric: bool = False


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]

    @classmethod
    def of(cls, *columns: Column | None) -> "Table":
        """Leaves out the columns that have nothing to say."""
        return cls([column for column in columns if column and any(column.cells)])


@dataclass(frozen=True)
class Facts:
    """Statements, each under a short label."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Item:
    text: str
    place: str = ""  # such as survey.yaml:12
    source: str = ""  # the line that stands there


@dataclass(frozen=True)
class Items:
    items: Sequence[Item]


Block: TypeAlias = str | Table | Facts | Items  # a str is a paragraph


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    headline: str
    lead: Sequence[Block] = ()
    sections: Sequence[Section] = ()
    title: str | None = None
