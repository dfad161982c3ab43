"""The tree that a spec is read into: values as they were written, each with its position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from allocspec.diagnostics import Place


@dataclass(frozen=True)
class Source:
    file: str | None
    lines: Sequence[str] = ()

    def place(self, line: int | None, column: int | None = None, width: int = 1) -> Place:
        text = self.lines[line - 1] if line is not None and line <= len(self.lines) else None
        return Place(self.file, line, column, max(width, 1), text)


@dataclass(slots=True, eq=False)
class Node:
    """A mapping (dict of nodes), a list of nodes, a scalar, or a DataFrame.

    A node is false when it is absent or its mistake has been reported. Readers pass over such nodes,
    so that one pass finds every mistake, and none of them twice.
    """

    value: Any
    source: Source
    line: int | None = None
    column: int | None = None
    width: int = 1
    text: str = ""  # a scalar as written, whatever type `value` is given later
    quoted: bool = False
    key: "Node | None" = None  # where the node is the value of a mapping
    schema: Mapping[str, Any] | None = None
    broken: bool = False

    def __bool__(self) -> bool:
        return not self.broken

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def __getitem__(self, key: str) -> "Node":
        return self.entries.get(key, ABSENT)

    @property
    def entries(self) -> dict[str, "Node"]:
        return self.value if isinstance(self.value, dict) and self else {}

    @property
    def items(self) -> list["Node"]:
        """The elements of a list, where a single value counts as a list of one."""
        if self is ABSENT:
            return []
        return self.value if isinstance(self.value, list) and self else [self]

    def get(self, key: str, default: Any = None) -> Any:
        child = self[key]
        return child.value if child else default

    @property
    def name(self) -> str:
        return "" if self.key is None else self.key.text

    @property
    def place(self) -> Place:
        return self.source.place(self.line, self.column, self.width)

    @property
    def key_place(self) -> Place:
        return (self if self.key is None else self.key).place

    @property
    def pair_place(self) -> Place:
        """The key together with its value, as far as they share a line."""
        key = self.key
        if key is None or key.line != self.line or key.column is None or self.column is None:
            return self.key_place
        return self.source.place(self.line, key.column, self.column + self.width - key.column)

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: child.plain() for key, child in self.value.items()}
        if isinstance(self.value, list):
            return [child.plain() for child in self.value]
        return self.value


ABSENT = Node(None, Source(None), broken=True)
