"""Numbers such as `50.000`, which are fifty here and fifty thousand in much of the world."""

import re
from collections.abc import Iterator
from itertools import pairwise

from allocspec.diagnostics import Log
from allocspec.spec.nodes import Node
from allocspec.spec.scalars import either_reading, show
from allocspec.spec.scenarios import without_scenarios

_GROUPED = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")
_SPLIT = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
# Counts and sums of money hardly ever have three decimals. Figures per unit may, so there only `.000` is queried.
_AMOUNTS = ("size", "overhead", "fixed", "min", "max", "equals", "sampled", "allowed", "multiple_of")
_FIGURES = ("per_unit", "per_cluster", "mean", "total", "sd", "variance", "var", "se", "moe", "values", "max_weight")


def query_thousands(root: Node, log: Log) -> None:
    for key, node in _numbers(without_scenarios(root)):
        is_written = node.line is not None  # a float from Python has no spelling
        if is_written and _GROUPED.fullmatch(node.text) and (key in _AMOUNTS or node.text.endswith("000")):
            message = f"{node.text} is read as {show(float(node.text))}, since a point is the decimal mark"
            log.warning("point-in-number", message, node.place, either_reading(node.text))
    for sizes in _lists(without_scenarios(root)):
        _query_commas(sizes, log)


def _query_commas(items: list[Node], log: Log) -> None:
    """`[720, 1,200]` has three items. A list that is written without any spaces is taken at its word."""
    pairs = [(a, b) for a, b in pairwise(items) if a.line is not None and a.line == b.line]
    touching = [(a, b) for a, b in pairs if b.column == (a.column or 0) + a.width + 1]
    for a, b in touching:
        text = f"{a.text},{b.text}"
        if _SPLIT.fullmatch(text) and (len(touching) < len(pairs) or b.text.startswith("0")):
            advice = f"for one number, write {a.text}{b.text}; for two, put a space after the comma"
            log.warning("comma-in-number", f"{text} is read as two numbers", a.place, advice)


def _lists(root: Node) -> Iterator[list[Node]]:
    yield root["bounds"]["allowed"].items
    for step in (root["strata"] or root["clusters"])["refine"].items:
        yield step["values"].items


def _numbers(node: Node) -> Iterator[tuple[str, Node]]:
    """Those that may run to thousands, each with its key."""
    for key, child in node.entries.items():
        for item in child.items:
            if key == "rows" and "size" in node:
                yield "size", item[node["size"].text]
            elif item.entries:
                yield from _numbers(item)
            elif key in (*_AMOUNTS, *_FIGURES) and isinstance(item.value, float):
                yield key, item
