"""The sections on what was not asked for: textbook allocations, and estimates without a target."""

from collections.abc import Iterable

import numpy as np

from allocspec.analysis.columns import length
from allocspec.report.document import Column, Section, Table
from allocspec.report.figures import amount, figure, percents
from allocspec.report.formats import Detail
from allocspec.report.objective import follows_a_rule
from allocspec.report.rows import chosen, floats
from allocspec.result import View

_RSE_COLUMNS = {"rse": "RSE", "rse_proportional": "if proportional", "rse_equal": "if equal"}


def comparison_section(tables: View, detail: Detail) -> Section | None:
    if not (table := tables.table("comparison")) or len(tables.problem.lower) == 1:
        return None
    values = np.append(tables.outcome.verdict.value, floats(table, "value"))
    telling = not follows_a_rule(tables) and not np.allclose(values, values[0], 1e-9, 0)
    errors = [floats(tables.table("estimates"), key) for key in _RSE_COLUMNS]
    columns = Table.of(
        Column("allocation", ["this one", *table["rule"]]),
        Column("objective", list(map(amount, values)), numeric=True) if telling else None,
        _breaches("targets missed", table["targets_missed"], length(tables.table("precision"))),
        _breaches("limits broken", table["limits_broken"], length(tables.table("limits"))),
        Column("worst RSE of any estimate", percents(np.fmax.reduce(e, initial=np.nan) for e in errors), numeric=True),
    )
    return (
        Section("Textbook allocations of the same size", [columns])
        if len(columns.columns) > 1 + follows_a_rule(tables)
        else None
    )


def estimates_section(tables: View, detail: Detail) -> Section | None:
    table = tables.table("estimates")
    if not len(free := np.flatnonzero(floats(table, "targeted") == 0)):
        return None
    rows = chosen(table, floats(table, "rse"), detail, among=free, most=20)
    columns = Table.of(
        rows.words("variable"),
        rows.domains(),
        rows.numbers("se", "SE of mean", lambda error: figure(error, 3, trim=False)),
        *(Column(heading, percents(rows[key]), numeric=True) for key, heading in _RSE_COLUMNS.items()),
    )
    return Section("Estimates without a target", [columns, *rows.footnote("with the largest RSE")])


def _breaches(heading: str, counts: Iterable[int], among: int) -> Column | None:
    return Column(heading, [f"{count:,} of {among:,}" for count in (0, *counts)], numeric=True) if among else None
