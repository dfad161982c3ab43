"""What a page holds, and in what order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from allocspec.frontiers.answer import Frontier, allocation_table, overall_status
from allocspec.report import frontier as frontier_report
from allocspec.report import outline
from allocspec.report import scenarios as scenario_report
from allocspec.report.charts import charts_of
from allocspec.report.charts.chart import Chart
from allocspec.report.document import Block, Column, Document, Item, Items, Section, Table
from allocspec.report.figures import fixed
from allocspec.report.formats import Detail, Subject
from allocspec.report.html.totals import Total, totals_of
from allocspec.report.provenance import Provenance, provenance, specs_of
from allocspec.report.rows import place
from allocspec.report.terms import TERMS
from allocspec.result import Result
from allocspec.review import Scenarios

MOST_SIZES = 2_000_000  # of a frontier, on one page
_STATUSES = {
    "optimal": "It meets every requirement, and it is proven that no allocation does better.",
    "feasible": "It meets every requirement, but it is not proven to be the best.",
    "infeasible": "This is proven: a requirement or a bound has to give.",
    "failed": "Nothing is known of whether the requirements can be met.",
}


@dataclass(frozen=True)
class Page:
    title: str
    kind: str
    status: str
    headline: str
    lead: Sequence[Block]
    urgent: Sequence[Section]  # these come before the charts
    charts: Sequence[Chart]
    tables: Sequence[Section]
    notes: Sequence[Section]
    provenance: Provenance | None
    totals: Sequence[Total] = ()
    meaning: str = ""  # of the status

    @property
    def terms(self) -> list[tuple[str, str]]:
        return list(TERMS.items()) if self.tables else []


def page_of(subject: Subject, detail: Detail) -> Page:
    if isinstance(subject, Result):
        return _result_page(subject, detail)
    if isinstance(subject, Scenarios):
        document, kind, status = scenario_report.report(subject, all_rows=True), "Scenarios", subject.status
    else:
        document, kind, status = _frontier_document(subject), "Frontier", overall_status(subject)
    items = [Item(f"{d.message} [{d.code}]", place(d.place.file, d.place.line)) for d in subject.diagnostics]
    sections = [*document.sections, *([Section("Warnings", [Items(items)])] if items else [])]
    return _page(subject, replace(document, sections=sections), kind, status)


def _result_page(result: Result, detail: Detail) -> Page:
    document = outline.report(result, detail._replace(all_rows=True))
    # The chart of that name says the same, and the table of targets has the figures.
    sections = [part for part in document.sections if not part.title.startswith(("What drives", "What holds"))]
    page = _page(result, replace(document, sections=sections), "Sample allocation", result.status)
    headline = document.headline.removeprefix(f"{result.status.upper()}: ")
    headline = headline[0].upper() + headline[1:]
    return replace(page, headline=headline, totals=totals_of(result), meaning=_STATUSES[result.status])


def _page(subject: Subject, document: Document, kind: str, status: str) -> Page:
    notes = [part for part in document.sections if part.title.startswith("Backends")]
    rest = [part for part in document.sections if part not in notes]
    tables = [part for part in rest if any(isinstance(block, Table) for block in part.blocks)]
    urgent = [part for part in rest if not any(isinstance(block, Table) for block in part.blocks)]
    specs = specs_of(subject)
    title = (document.title or "").strip() or (specs[0].path.stem if specs and specs[0].path else "Survey design")
    charts, source = charts_of(subject), provenance(specs)
    return Page(title, kind, status, document.headline, document.lead, urgent, charts, tables, notes, source)


def _frontier_document(frontier: Frontier) -> Document:
    """With the sizes in one table, which has a row for each stratum."""
    document = frontier_report.document(frontier)
    sections = [part for part in document.sections if part.title != "Allocations"]
    (_, names), *points = allocation_table(frontier).items()
    solved = [(key, np.asarray(n)) for key, n in points if np.isfinite(np.asarray(n)).all()]
    most = max(2, min(100, MOST_SIZES // len(names)))
    shown = [solved[at] for at in np.linspace(0, len(solved) - 1, min(most, len(solved))).round().astype(int)]
    columns = [Column(key.replace(":", " "), fixed(n.tolist(), 2 * (not frontier.integer)), True) for key, n in shown]
    note = f"Shown: {len(shown):,} of {len(solved):,} points, evenly spread. For all, use --format xlsx or csv."
    blocks: list[Block] = [Table([Column("stratum", list(names)), *columns]), *[note] * (len(shown) < len(solved))]
    return replace(document, sections=[*sections, *([Section("Allocations", blocks)] if shown else [])])
