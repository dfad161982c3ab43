"""Which sections the report of a result has, and in what order."""

from collections.abc import Callable, Sequence

from allocspec.diagnostics import Diagnostic
from allocspec.report import allocation, comparison, conflict, objective, raw, requirements
from allocspec.report.document import Document, Item, Items, Section
from allocspec.report.formats import Detail
from allocspec.report.rows import place
from allocspec.report.verdict import headline, key_facts
from allocspec.result import Result, View, view

Builder = Callable[[View, Detail], Section | None]


WITH_ALLOCATION: tuple[Builder, ...] = (
    requirements.drivers_section,
    allocation.clusters_section,
    allocation.allocation_section,
    comparison.domains_section,
    objective.components_section,
    requirements.targets_section,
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
    if tables.spec is None and result.n is not None:
        return raw.report(result, detail)
    builders = WITH_ALLOCATION if result.n is not None else INFEASIBLE if result.status == "infeasible" else ()
    warnings = warnings_section(result.diagnostics) if detail.warnings else None
    sections = [*(build(tables, detail) for build in builders), _method(result), warnings]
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


def warnings_section(warnings: Sequence[Diagnostic]) -> Section | None:
    items = [Item(f"{d.message} [{d.code}]", place(d.place.file, d.place.line)) for d in warnings]
    return Section("Warnings", [Items(items)]) if items else None
