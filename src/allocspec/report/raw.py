"""The report of a problem that was given as matrices. It has no names, so its rows go by their numbers."""

from collections.abc import Mapping

from allocspec.analysis.columns import length
from allocspec.report.document import Column, Document, Facts, Section, Table
from allocspec.report.figures import amount, lower_bound
from allocspec.report.formats import Detail
from allocspec.report.rows import chosen, floats
from allocspec.report.verdict import headline
from allocspec.result import Result, View, view

# The table, its title, what its rows are called, and its columns with their headings. The first ranks the rows.
_SECTIONS = (
    ("allocation", "Allocation", "stratum", {"n": "n"}),
    ("components", "Components of the objective", "row of D", {"value": "value", "multiplier": "multiplier"}),
    (
        "precision",
        "Targets",
        "row of A",
        {"cost_of_10pct_tighter": "10% tighter adds", "achieved": "A(1/n)", "target": "a"},
    ),
    ("limits", "Limits", "row of C", {"shadow_price": "shadow price", "used": "Cn", "max": "c"}),
)


def report(result: Result, detail: Detail) -> Document:
    """For a result with an allocation."""
    tables = view(result)
    assert result.value is not None and result.bound is not None
    facts = [("Objective", amount(result.value))]
    if result.status != "optimal" and result.bound > -float("inf"):
        facts.append(("Lower bound", lower_bound(result.bound, result.value)))
    sections = [_section(tables, detail, *parts) for parts in _SECTIONS if length(tables.table(parts[0]))]
    return Document(headline(result), [Facts([*facts, ("Backend", str(result.backend))])], sections)


def _section(tables: View, detail: Detail, name: str, title: str, noun: str, headings: Mapping[str, str]) -> Section:
    table = tables.table(name)
    rows = chosen(table, floats(table, next(iter(headings))), detail)
    figures = (rows.numbers(key, headings[key], amount) for key in table if key in headings)
    marks = rows.binding() if "binding" in table else None
    held = rows.words("bound", "held by") if "bound" in table else None
    columns = Table.of(Column(noun, [str(row + 1) for row in rows.index.tolist()]), *figures, marks, held)
    return Section(title, [columns, *rows.footnote("that matter most")])
