"""Names and figures for the rows of a result, and the choice among rows that are records."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from allocspec.report.document import Column
from allocspec.report.figures import amount, figure, percent
from allocspec.report.rows import domain_name

Row = TypeVar("Row")
MEASURES = {"rse": "RSE", "se": "SE", "var": "variance", "moe": "margin"}


def scope_columns(rows: Sequence[Mapping[str, Any]], subject: str = "variable") -> list[Column]:
    """The variable or cost, the domain, and the measure where there is one."""
    measures = [measure_name(r["measure"], r.get("of"), r.get("confidence")) if "measure" in r else "" for r in rows]
    return [
        Column(subject, [row[subject] for row in rows]),
        Column("domain", [domain_name(row["domain"], row["level"]) for row in rows]),
        Column("measure", measures),
    ]


def measure_name(measure: str, of: str | None, confidence: float | None) -> str:
    return " ".join(filter(None, (percent(confidence, 6), MEASURES[measure], of and f"of {of}")))


def is_share(row: Mapping[str, Any]) -> bool:
    """Whether the row's errors are shown in per cent, as an RSE and the margin of a proportion are."""
    return bool(row.get("is_share", row["measure"] == "rse"))


def stated(value: float | None, row: Mapping[str, Any], digits: int = 3) -> str:
    return (percent if is_share(row) else figure)(value, digits)


def named_costs(totals: Mapping[str, Any]) -> dict[str, float]:
    """Without `units`, which is the sample size."""
    return {name: spent for name, spent in totals["costs"].items() if name != "units"}


def costing(totals: Mapping[str, Any]) -> str:
    """What follows the size of a sample in a sentence."""
    costs = " and ".join(f"{amount(spent)} ({name})" for name, spent in named_costs(totals).items())
    return costs and f", costing {costs}"


def total_name(quantity: str, name: str | None) -> str:
    return {"n": "sample size", "clusters": "clusters to draw", "cost": f"cost: {name}"}.get(quantity, quantity)


def foremost(
    rows: Sequence[Row], most: int | None, interest: Sequence[float] = (), which: str = "that come first"
) -> tuple[list[Row], list[str]]:
    """All rows in their order, or if they are over `most`, the most interesting first, with a note that says so."""
    if most is None or len(rows) <= most:
        return list(rows), []
    order = sorted(range(len(rows)), key=lambda at: -float(f"{interest[at]:.7g}") if interest else 0)[
        : max(1, most // 2)
    ]
    note = f"Shown: the {len(order)} of {len(rows):,} {which}. For all, use --all or --format json."
    return [rows[at] for at in order], [note]
