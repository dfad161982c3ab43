"""The sections on targets and limits."""

import numpy as np

from allocspec.analysis.columns import length
from allocspec.report.document import Column, Section, Table
from allocspec.report.figures import amount, figure, percents, planned_and_achieved
from allocspec.report.formats import Detail
from allocspec.report.labels import measure_name
from allocspec.report.objective import follows_a_rule
from allocspec.report.rows import Rows, chosen, floats, ranked
from allocspec.result import View

MOST_DRIVERS = 5


def drivers_section(tables: View, detail: Detail) -> Section | None:
    assert tables.solved is not None
    if not length(table := tables.table("precision")):
        return None
    value = abs(tables.solved.continuous.verdict.value)  # the prices are those of the continuous problem
    rise = floats(table, "cost_of_10pct_tighter")
    if not (count := int((rise > 1e-7 * value).sum())):
        return None
    rows = Rows(table, ranked(rise)[: min(count, MOST_DRIVERS)], count)
    rises = rows["cost_of_10pct_tighter"]
    columns = Table.of(
        *_target_columns(rows)[:4],
        _rises(rows),
        Column("that is", [text and f"+{text}" for text in percents((x / value for x in rises), 1)], numeric=True)
        if value
        else None,
        rows.lines(_spec_file(tables)),
    )
    legend = "The rise of the objective, to first order, if that target alone is lowered by a tenth."
    more = f" Shown: the {MOST_DRIVERS} dearest of {count:,} targets that have a price." if rows.abridged else ""
    title = "What drives the cost" if tables.problem.sense == "min_cost" else "What holds the objective back"
    return Section(title, [columns, legend + more])


def targets_section(tables: View, detail: Detail) -> Section | None:
    if not length(table := tables.table("precision")):
        return None
    closeness = floats(table, "achieved") / floats(table, "target")
    rows = chosen(table, closeness + floats(table, "binding"), detail)
    rises = _rises(rows) if detail.all_rows else None
    columns = Table.of(*_target_columns(rows), rises, rows.binding(), rows.lines(_spec_file(tables)))
    return Section("Targets", [columns, *rows.footnote("that have the least room")])


def limits_section(tables: View, detail: Detail) -> Section | None:
    if not length(table := tables.table("limits")):
        return None
    rows = chosen(table, np.nan_to_num(floats(table, "shadow_price")) + floats(table, "binding"), detail)
    used = list(map(_within, rows["used"], rows["min"], rows["max"]))
    priced = not follows_a_rule(tables) and any(price > 0 for price in rows["shadow_price"])
    columns = Table.of(
        rows.words("cost"),
        rows.domains(),
        rows.numbers("min", "min", _in_full),
        rows.numbers("max", "max", _in_full),
        Column("used", used, numeric=True),
        Column("", list(map(_binding_side, rows["side"], rows["min"], rows["max"]))),
        rows.numbers("shadow_price", "shadow price", lambda price: figure(price, 3)) if priced else None,
        rows.lines(_spec_file(tables)),
    )
    notes = ["Shadow price: the fall of the objective per unit by which the limit is eased."] * priced
    notes += rows.footnote("that matter most")
    return Section("Limits", [columns, " ".join(notes)] if notes else [columns])


def _target_columns(rows: Rows) -> list[Column]:
    planned, achieved = zip(*map(planned_and_achieved, rows["target"], rows["achieved"], rows["is_share"]), strict=True)
    return [
        rows.words("variable"),
        rows.domains(),
        Column("measure", list(map(measure_name, rows["measure"], rows["of"], rows["confidence"]))),
        Column("target", planned, numeric=True),
        Column("achieved", achieved, numeric=True),
    ]


def _rises(rows: Rows) -> Column:
    return rows.numbers("cost_of_10pct_tighter", "10% tighter adds", lambda rise: figure(rise, 3))


def _binding_side(side: str | None, least: float | None, most: float | None) -> str:
    one_end = least is None or most is None or least == most
    return "" if side is None else "binding" if one_end else f"{side} binding"


def _in_full(end: float | None) -> str:
    return figure(end, 12)


def _within(used: float, least: float | None, most: float | None) -> str:
    """Where rounding, or the tolerance of a continuous solve, would cross an end, the end itself is shown."""
    shown = float(amount(used).replace(",", ""))
    for end, sign in ((most, 1), (least, -1)):
        if end is not None and sign * (shown - end) > 0:
            return _in_full(end if abs(used - end) <= 1e-8 * abs(end) + 1e-9 else used)
    return amount(used)


def _spec_file(tables: View) -> str | None:
    return tables.spec.objective.place.file if tables.spec else None
