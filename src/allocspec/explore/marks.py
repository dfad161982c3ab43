"""What the page points out: controls that bind, conflict or hold an error, and lines that have changed."""

from collections import defaultdict
from collections.abc import Sequence

from allocspec.explore.controls import Control
from allocspec.explore.solving import Design, Refusal


def marks(answer: Design | Refusal, controls: Sequence[Control]) -> dict[str, str]:
    """By key. Results name lines, so entries that share their line get no mark."""
    held: set[str] = set()
    if isinstance(answer, Refusal):
        mark, lines = "error", set(error_lines(answer))
    elif answer.result.status == "infeasible":
        members = answer.tables.explanation["conflict"]
        mark, lines = "in conflict", {row["line"] for row in members if row["file"] == answer.file}
    else:
        tables = filter(None, map(answer.tables.table, ("precision", "limits")))
        rows = (row for table in tables for row in zip(table["file"], table["line"], table["binding"], strict=True))
        mark, lines = "binding", {line for file, line, binds in rows if binds and file == answer.file}
        held = {f"bounds.{key}" for key in set(answer.tables.table("allocation").get("bound", ()))}
    owners = defaultdict(set)
    for control in controls:
        for line in lines.intersection(control.lines):
            owners[line].add(control.route if control.group == "Bounds" else control.route[:-1])
    marked = {line for line, routes in owners.items() if len(routes) == 1}
    return {c.key: mark for c in controls if c.key in held or not marked.isdisjoint(c.lines)}


def error_lines(answer: Design | Refusal) -> list[int]:
    """Of the spec itself, and not of its tables."""
    records = answer.diagnostics if isinstance(answer, Refusal) else ()
    return [d.place.line for d in records if d.severity == "error" and d.place.line and d.place.file == answer.file]


def changed_lines(text: str, earlier: str) -> list[int]:
    """Those that the earlier text has nowhere, counted from 1."""
    known = set(earlier.split("\n"))
    return [number for number, line in enumerate(text.split("\n"), 1) if line.strip() and line not in known]
