"""The objective in words, and the section on its components."""

from typing import Any

from allocspec.analysis.columns import length, records
from allocspec.report.document import Column, Section, Table
from allocspec.report.figures import amount, figure, percent
from allocspec.report.formats import Detail
from allocspec.report.rows import chosen, domain_name, floats
from allocspec.result import View

_MEASURES = {"relvar": "relative variance", "var": "variance", "loss": "loss", "aim": "(RSE / aim)^2"}


def follows_a_rule(tables: View) -> bool:
    """The value of the objective behind `proportional_to` means nothing to its user."""
    return tables.spec is not None and tables.spec.objective.proportional_to is not None


def objective_in_words(tables: View) -> str:
    problem, table = tables.problem, tables.table("components")
    value = amount(tables.outcome.verdict.value)
    if follows_a_rule(tables):
        return "follow the rule proportional_to, as far as the requirements and bounds permit"
    if problem.components == 1:
        row = records(table)[0]
        subject = _subject(row) + ("" if row["domain"] == "all" else f" in {domain_name(row['domain'], row['level'])}")
        reading = _reading(row.get("measure"), row["value"])
        weighted = "" if row["weight"] == 1 else f", times {amount(row['weight'])}"
        return f"minimise {subject}{weighted}: {value}" + (f" ({reading})" if reading else "")
    combined = {"max": "largest", "sum": "sum", "norm": f"{figure(getattr(problem.combine, 'p', None))}-norm"}
    weighted = "weighted " if (problem.weights != 1).any() else ""
    parts = f"{problem.components:,} {weighted}{'costs' if problem.sense == 'min_cost' else 'components'}"
    text = f"minimise the {combined.get(problem.combine.name, 'given function')} of {parts}: {value}"
    measures = set(table.get("measure", ()))
    if problem.is_minmax and not weighted and len(measures) == 1:
        reading = _reading(measures.pop(), tables.outcome.verdict.value)
        return text + (f" ({reading})" if reading else "")
    return text


def components_section(tables: View, detail: Detail) -> Section | None:
    table = tables.table("components")
    if follows_a_rule(tables) or (length(table) == 1 and not detail.own_optima):
        return None
    if detail.own_optima:
        table = table | {"own_optimum": tables.own_optima}
    weights, precision = floats(table, "weight"), "measure" in table
    rows = chosen(table, weights * floats(table, "value"), detail)
    columns = Table.of(
        rows.words("variable" if precision else "cost"),
        rows.domains(),
        Column("measure", list(map(_measure, rows["measure"]))) if precision else None,
        rows.numbers("weight", "weight", figure) if (weights != 1).any() else None,
        rows.numbers("value", "value", _even if precision else amount),
        Column("that is", list(map(_reading, rows["measure"], rows["value"]))) if precision else None,
        rows.numbers("own_optimum", "own optimum", _even if precision else amount) if detail.own_optima else None,
        rows.numbers("multiplier", "multiplier", lambda x: figure(x, 3, trim=False)),
    )
    legend = "Multiplier: the rise of the objective per unit of the component."
    return Section("Components of the objective", [columns, " ".join([legend, *rows.footnote("that are largest")])])


def _even(value: float) -> str:
    return figure(value, trim=False)


def _subject(row: dict[str, Any]) -> str:
    if "cost" in row:
        return "the sample size" if row["cost"] == "units" else f"the cost ({row['cost']})"
    return f"the {_measure(row['measure'])} of {row['variable']}"


def _measure(measure: str | float | None) -> str:
    return _MEASURES.get(measure, measure) if isinstance(measure, str) else f"variance at gradation {measure}"


def _reading(measure: str | float | None, value: float) -> str:
    """The value on the scale on which precision is usually stated."""
    root = max(value, 0) ** 0.5
    if measure in ("relvar", 0):
        return f"RSE {percent(root, trim=False)}"
    if measure in ("var", 1):
        return f"SE of total {figure(root)}"
    return {"aim": f"RSE {figure(root, 3, trim=False)} x aim", "loss": f"SE {figure(root, 3, trim=False)} x least"}.get(
        str(measure), ""
    )
