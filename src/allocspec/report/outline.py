"""Which sections the report of a result has, and in what order."""

from collections.abc import Callable, Sequence

from allocspec.report import allocation, comparison, conflict, objective, requirements
from allocspec.report.document import Column, Document, Item, Items, Section, Table
from allocspec.report.figures import figure
from allocspec.report.formats import Detail
from allocspec.report.rows import floats, place
from allocspec.report.verdict import headline, key_facts
from allocspec.result import Result, View, view

Builder = Callable[[View, Detail], Section | None]


def _widened(build: Builder, more: Callable[[View], Sequence[Column]], after: str) -> Builder:
    """A section whose table gets more columns, after the one with this heading, when all its rows are asked for."""

    def widen(table: Table, tables: View) -> Table:
        at = [column.heading for column in table.columns].index(after) + 1
        return Table.of(*table.columns[:at], *more(tables), *table.columns[at:])

    def section(tables: View, detail: Detail) -> Section | None:
        if (plain := build(tables, detail)) is None or not detail.all_rows:
            return plain
        return Section(plain.title, [widen(b, tables) if isinstance(b, Table) else b for b in plain.blocks])

    return section


def _sensitivities(tables: View) -> list[Column]:
    rises = floats(tables.table("precision"), "cost_of_10pct_tighter")
    return [Column("10% tighter adds", [figure(rise, 3) for rise in rises.tolist()], numeric=True)]


WITH_ALLOCATION: tuple[Builder, ...] = (
    requirements.drivers_section,
    allocation.clusters_section,
    _widened(allocation.allocation_section, comparison.sizes_by_stratum, after="n"),
    comparison.domains_section,
    objective.components_section,
    _widened(requirements.targets_section, _sensitivities, after="achieved"),
    requirements.limits_section,
    comparison.comparison_section,
    comparison.estimates_section,
)
INFEASIBLE: tuple[Builder, ...] = (conflict.conflict_section, conflict.remedies_section)

_OUTCOMES = {
    "declined": "declined",
    "optimal": "ran, and its answer is proven optimal",
    "feasible": "ran, and its answer meets the requirements",
    "infeasible": "ran, and showed that there is no allocation",
    "failed": "ran, but gave no verified answer",
}


def report(result: Result, detail: Detail) -> Document:
    tables = view(result)
    builders = WITH_ALLOCATION if result.n is not None else INFEASIBLE if result.status == "infeasible" else ()
    sections = [*(build(tables, detail) for build in builders), _method(result), _warnings(result)]
    lead = [key_facts(result)] if result.n is not None else []
    note = [f"Cause: {tables.outcome.verdict.note}."] if result.status == "failed" else []
    return Document(headline(result), [*lead, *note], [section for section in sections if section], _title(tables))


def _title(tables: View) -> str | None:
    if tables.spec is None:
        return None
    name, scenario = (tables.spec.name or "").strip(), tables.spec.scenario
    return name or None if scenario is None else f"{name}, scenario {scenario}" if name else f"Scenario {scenario}"


def _method(result: Result) -> Section | None:
    attempts = view(result).outcome.attempts
    # In a whole-number solve, whatever succeeded before the last backend solved the problem in fractions.
    items = [
        Item(
            f"{attempt.backend} gave the continuous optimum"
            if result.integer and attempt.outcome == "optimal" and attempt.backend != result.backend
            else f"{attempt.backend} {_OUTCOMES[attempt.outcome]}" + (f": {attempt.reason}" if attempt.reason else "")
        )
        for attempt in attempts
    ]
    return Section("Backends, in the order tried", [Items(list(dict.fromkeys(items)))]) if items else None


def _warnings(result: Result) -> Section | None:
    items = [Item(f"{d.message} [{d.code}]", place(d.place.file, d.place.line)) for d in result.diagnostics]
    return Section("Warnings", [Items(items)]) if items else None
