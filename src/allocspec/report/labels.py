"""Names and figures for the rows of a result's JSON, in reports that set several results or verdicts side by side."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from allocspec.report.document import Column
from allocspec.report.figures import figure, percent
from allocspec.report.rows import domain_name

Row = TypeVar("Row")
_MEASURES = {"rse": "RSE", "se": "SE", "var": "variance", "moe": "margin"}


def scope_columns(rows: Sequence[Mapping[str, Any]], subject: str = "variable") -> list[Column]:
    """The variable or cost, the domain, and the measure where there is one."""
    return [
        Column(subject, [row[subject] for row in rows]),
        Column("domain", [domain_name(row["domain"], row["level"]) for row in rows]),
        Column("measure", [_measure(row) if "measure" in row else "" for row in rows]),
    ]


def _measure(row: Mapping[str, Any]) -> str:
    words = (percent(row.get("confidence"), 6), _MEASURES[row["measure"]], row.get("of") and f"of {row['of']}")
    return " ".join(filter(None, words))


def stated(value: float | None, measure: str, digits: int = 3) -> str:
    return percent(value, digits) if measure == "rse" else figure(value, digits)


def total_name(quantity: str, name: str | None) -> str:
    return {"n": "sample size", "clusters": "clusters to draw", "cost": f"cost: {name}"}.get(quantity, quantity)


def foremost(
    rows: Sequence[Row], interest: Sequence[float], most: int | None, which: str
) -> tuple[list[Row], list[str]]:
    """All rows in their order, or if they are over `most`, the most interesting first, with a note that says so."""
    if most is None or len(rows) <= most:
        return list(rows), []
    order = sorted(range(len(rows)), key=lambda at: -float(f"{interest[at]:.7g}"))[: max(1, most // 2)]
    note = f"Shown: the {len(order)} of {len(rows):,} {which}. For all, use --all or --format json."
    return [rows[at] for at in order], [note]
