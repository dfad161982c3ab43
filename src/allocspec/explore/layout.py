"""Where each value stands in a YAML text, so that one can be changed and all else left as it was typed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal

import yaml

from allocspec.spec.ceilings import MOST_DEPTH

Route = Sequence[str | int]  # keys and positions, from the top
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass(eq=False)
class Span:
    """A value from `start` to `end`, in characters. An alias stands for the value that its anchor marks."""

    kind: Literal["scalar", "list", "mapping"]
    start: int
    end: int
    line: int
    text: str = ""
    flow: bool = False
    indent: int = 0  # the column of a block's keys or dashes
    items: list["Span"] = field(default_factory=list)
    entries: dict[str, "Span"] = field(default_factory=dict)
    last: int = 0  # where the last thing inside it ends
    last_line: int = 0
    alias_of: "Span | None" = None

    def find(self, *route: str | int) -> "Span | None":
        span: Span | None = self
        for step in route:
            if span is None:
                break
            span = span.entries.get(step) if isinstance(step, str) else next(iter(span.items[step:]), None)
        return span

    def texts(self, key: str) -> list[str]:
        """The name or names under a key."""
        span = self.entries.get(key)
        return [] if span is None else [item.text for item in span.items or [span]]


@lru_cache(maxsize=4)
def layout(text: str) -> Span | None:
    """None unless the text is a YAML mapping. What is wrong with it is for the loader to say."""
    try:
        events = yaml.parse(text, _LOADER)
        first = next(event for event in events if isinstance(event, yaml.NodeEvent))
        root = _Reader(text, events).span(first, 0)
    except (yaml.YAMLError, UnicodeError, StopIteration, KeyError):
        return None
    return root if root.kind == "mapping" else None


class _Reader:
    def __init__(self, text: str, events: Iterator[Any]) -> None:
        self.text, self.events = text, events
        self.anchors: dict[str, Span] = {}

    def span(self, event: Any, depth: int) -> Span:
        if depth > MOST_DEPTH:
            raise yaml.YAMLError("nested too deeply")
        span = Span("scalar", event.start_mark.index, event.end_mark.index, event.start_mark.line + 1)
        span.last_line = event.end_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            return replace(span, alias_of=self.anchors[str(event.anchor)])
        if isinstance(event, yaml.ScalarEvent):
            span.text = event.value
            span.end = span.start + len(self.text[span.start : span.end].rstrip())  # a `|` takes in its line ends
        else:
            self.collection(span, event, depth)
        if event.anchor is not None:
            self.anchors[event.anchor] = span
        return span

    def collection(self, span: Span, start: Any, depth: int) -> None:
        children = []
        first = start.end_mark
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            children.append(self.span(event, depth + 1))
        end: Any = event
        span.flow, span.last = bool(start.flow_style), children[-1].end if children else span.end
        span.end = end.end_mark.index if span.flow else span.last
        span.last_line = children[-1].last_line if children else span.last_line
        values = [child.alias_of or child for child in children]
        if isinstance(start, yaml.SequenceStartEvent):
            span.kind, span.items = "list", values
            # The event of a list that is not indented under its key ends after the first dash, not before it.
            span.indent = first.column - self.text.endswith("-", 0, first.index)
        else:
            span.kind, span.entries, span.indent = "mapping", _entries(values), first.column


def _entries(children: list[Span]) -> dict[str, Span]:
    own = {key.text: value for key, value in zip(children[::2], children[1::2], strict=True)}
    if (merged := own.pop("<<", None)) is not None:
        for part in merged.items or [merged]:
            own = part.entries | own
    return own
