"""The page's two long tables, strata and precision, each beside an earlier design and shown a page at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from allocspec.analysis.columns import records
from allocspec.explore.changes import difference, relative
from allocspec.explore.solving import Design
from allocspec.explore.steps import name_order
from allocspec.report.document import Column, Table
from allocspec.report.figures import figure, fixed, percent, percents, planned_and_achieved
from allocspec.report.labels import is_share, scope_columns
from allocspec.report.rows import domain_name

Row = dict[str, Any]
Order = tuple[str, Callable[[Row], float]]  # its name on the page, and what comes first when it is largest

STRATA_ORDERS: Mapping[str, Order] = {
    "spec": ("usual order", lambda row: 0),
    "n": ("largest sample first", lambda row: row["n"] or 0),
    "change": ("largest change first", lambda row: abs((row["n"] or 0) - (row["was"] or 0))),
    "spread": ("largest N × SD first", lambda row: row["size"] * (row["sd"] or 0)),
}
PRECISION_ORDERS: Mapping[str, Order] = {
    "spec": ("usual order", lambda row: 0),
    "room": ("least room first", lambda row: row["binding"] + row["achieved"] / row["target"] if row["target"] else 0),
    "change": ("largest change first", lambda row: abs(row["achieved"] / row["was"] - 1) if row["was"] else 0),
}
_ESTIMATE = ("variable", "domain", "level", "measure", "of", "confidence")


@dataclass(frozen=True)
class Page:
    rows: Sequence[Row]
    start: int
    found: int

    @classmethod
    def of(cls, rows: Sequence[Row], search: str, order: Order, number: int, size: int) -> "Page":
        """A page number beyond the last gives the last."""
        found = sorted((row for row in rows if matches(search, row["name"])), key=order[1], reverse=True)
        start = size * max(0, min(number, (len(found) - 1) // size))
        return cls(found[start : start + size], start, len(found))


def matches(search: str, text: str) -> bool:
    return all(word in text.casefold() for word in search.casefold().split())


def strata_rows(design: Design, before: Design, variable: str | None) -> list[Row]:
    """N and the spread come from the spec, so an infeasible design has them too. New strata come first."""
    strata, table = design.spec.strata, design.tables.table("allocation")
    columns: dict[str, Any] = dict.fromkeys(("mean", "sd", "n", "bound", "to_draw"), [None] * len(strata.ids))
    columns |= {key: table[key] for key in ("n", "bound", "to_draw") if key in table}
    if (chosen := design.spec.variables.get(variable or "")) is not None:
        columns["sd"] = np.sqrt(chosen.variance)
        columns["mean"] = columns["mean"] if chosen.total is None else chosen.total / strata.size
    sizes = [None] * len(before.spec.strata.ids) if before.result.n is None else before.result.n.tolist()
    earlier = dict(zip(before.spec.strata.ids, sizes, strict=True))
    columns |= {"was": list(map(earlier.get, strata.ids)), "new": [name not in earlier for name in strata.ids]}
    rows = records(columns | {"name": strata.ids, "size": strata.size})
    if design.spec.derivation:  # a frame's strata have no order of their own
        rows.sort(key=lambda row: name_order(row["name"]))
    return sorted(rows, key=lambda row: not row["new"])


def strata_table(rows: Sequence[Row], design: Design) -> Table:
    def sizes(key: str) -> list[str]:
        whole = all(row[key] is None or row[key] == round(row[key]) for row in rows)
        return ["" if row[key] is None else fixed([row[key]], 0 if whole else 2)[0] for row in rows]

    places = 2 * any(row[key] and row[key] != round(row[key]) for row in rows for key in ("n", "was"))
    changes = ["new" if row["new"] else difference(row["n"], row["was"], places) for row in rows]
    return Table.of(
        Column("cluster" if design.spec.first_stage else "stratum", [row["name"] for row in rows]),
        Column("N", sizes("size"), True),
        Column("mean", [figure(row["mean"], trim=False) for row in rows], True),
        Column("SD", [figure(row["sd"], trim=False) for row in rows], True),
        Column("n", sizes("n"), True),
        Column("change", changes, True),
        Column("to draw", sizes("to_draw"), True),
        Column("n / N", ["" if row["n"] is None else percents([row["n"] / row["size"]], 1)[0] for row in rows], True),
        Column("held by", [row["bound"] or "" for row in rows]),
    )


def precision_rows(design: Design, before: Design) -> list[Row]:
    """The targets, and then the estimates that have none."""
    earlier = {tuple(map(row.get, _ESTIMATE)): row["achieved"] for row in _estimates(before) + _targets(before)}
    rows = _targets(design) + [row for row in _estimates(design) if not row["targeted"]]
    for row in rows:
        row["was"] = earlier.get(tuple(map(row.get, _ESTIMATE)))
        row["name"] = f"{row['variable']} {domain_name(row['domain'], row['level'])}"
    return rows


def precision_table(rows: Sequence[Row]) -> Table:
    pairs = [_planned_and_achieved(row) for row in rows]
    moved = [row["was"] is not None and _achieved(row, "was") != _achieved(row, "achieved") for row in rows]
    earlier = [_achieved(row, "was") if shown else "" for row, shown in zip(rows, moved, strict=True)]
    changes = [relative(row["achieved"], row["was"]) if shown else "" for row, shown in zip(rows, moved, strict=True)]
    variable, domain, measure = scope_columns(rows)
    return Table.of(
        variable,
        domain,
        replace(measure, cells=[cell.replace("margin of mean", "margin") for cell in measure.cells]),
        Column("target", [planned for planned, _ in pairs], True),
        Column("achieved", [achieved for _, achieved in pairs], True),
        Column("was", earlier, True),
        Column("change", changes, True),
        Column("", ["binding" if row["binding"] else "" for row in rows]),
    )


def _targets(design: Design) -> list[Row]:
    return records(design.tables.table("precision"))


def _estimates(design: Design) -> list[Row]:
    rows = records(design.tables.table("estimates"))
    for row in rows:
        measure, of = ("se", "mean") if row["rse"] is None else ("rse", None)
        row |= {"measure": measure, "of": of, "achieved": row[measure], "target": None, "binding": False}
    return [row for row in rows if row["achieved"] is not None]


def _planned_and_achieved(row: Row) -> tuple[str, str]:
    if row["target"] is None:
        return "", _achieved(row, "achieved")
    return planned_and_achieved(row["target"], row["achieved"], is_share(row))


def _achieved(row: Row, key: str) -> str:
    return (percent if is_share(row) else figure)(row[key], 3, trim=False)
