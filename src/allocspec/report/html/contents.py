"""What a page holds, and in what order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from allocspec.frontiers.answer import Frontier, allocation_table, overall_status
from allocspec.report import frontier as frontier_report
from allocspec.report import outline
from allocspec.report import scenarios as scenario_report
from allocspec.report.charts import charts_of
from allocspec.report.charts.chart import Chart
from allocspec.report.document import Block, Column, Document, Facts, Section, Table
from allocspec.report.figures import fixed
from allocspec.report.formats import Detail, Subject
from allocspec.report.html.totals import Total, totals_of
from allocspec.report.provenance import Provenance, provenance, specs_of
from allocspec.report.terms import TERMS
from allocspec.result import Result
from allocspec.review import Scenarios

MOST_ABREAST = 12  # columns
_FIRST_FACTS = ("Objective", "Requirements")  # the others repeat the totals or are technical, and go to the end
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
        document, kind, status = _frontier_document(subject, detail.all_rows), "Frontier", overall_status(subject)
    sections = [*document.sections, *filter(None, [outline.warnings_section(subject.diagnostics)])]
    return _page(subject, replace(document, sections=sections), kind, status)


def _result_page(result: Result, detail: Detail) -> Page:
    document = outline.report(result, detail._replace(all_rows=True))
    # The chart of that name says the same, and the table of targets has the figures.
    sections = [part for part in document.sections if not part.title.startswith(("What drives", "What holds"))]
    facts = [pair for block in document.lead if isinstance(block, Facts) for pair in block.pairs]
    first = [pair for pair in facts if pair[0] in _FIRST_FACTS]
    last = [pair for pair in facts if pair[0] not in _FIRST_FACTS]
    lead = [Facts(first)] if first else document.lead
    page = _page(result, replace(document, lead=lead, sections=sections), "Sample allocation", result.status)
    page = replace(page, notes=[*([Section("The solution", [Facts(last)])] if last else []), *page.notes])
    headline = document.headline.removeprefix(f"{result.status.upper()}: ")
    headline = headline[0].upper() + headline[1:]
    meaning = _STATUSES[result.status] + " Sizes are not rounded." * (result.n is not None and not result.integer)
    return replace(page, headline=headline, totals=totals_of(result), meaning=meaning)


def _page(subject: Subject, document: Document, kind: str, status: str) -> Page:
    notes = [part for part in document.sections if part.title.startswith("Backends")]
    rest = [replace(part, blocks=_fitted(part.blocks)) for part in document.sections if part not in notes]
    tables = [part for part in rest if any(isinstance(block, Table) for block in part.blocks)]
    urgent = [part for part in rest if not any(isinstance(block, Table) for block in part.blocks)]
    specs = specs_of(subject)
    title = (document.title or "").strip() or (specs[0].path.stem if specs and specs[0].path else "Survey design")
    lead, charts, source = _fitted(document.lead), charts_of(subject), provenance(specs)
    return Page(title, kind, status, document.headline, lead, urgent, charts, tables, notes, source)


def _fitted(blocks: Sequence[Block]) -> list[Block]:
    return [part for block in blocks for part in _narrowed(block)]


def _narrowed(block: Block) -> list[Block]:
    """A table too wide for paper becomes several, each with the columns that name the rows."""
    if not isinstance(block, Table) or len(block.columns) <= MOST_ABREAST:
        return [block]
    named = max(1, [column.numeric for column in block.columns].index(True))
    names, rest = block.columns[:named], block.columns[named:]
    step = ceil(len(rest) / ceil(len(rest) / (MOST_ABREAST - named)))
    return [Table([*names, *rest[start : start + step]]) for start in range(0, len(rest), step)]


def _frontier_document(frontier: Frontier, all_points: bool) -> Document:
    """Where the strata are too many to stand abreast, each gets a row, and the points are thinned out instead."""
    document = frontier_report.document(frontier)
    (_, names), *points = allocation_table(frontier).items()
    solved = [(key, np.asarray(n)) for key, n in points if np.isfinite(np.asarray(n)).all()]
    if len(names) <= frontier_report.MOST_COLUMNS or not solved:
        return document
    count = len(solved) if all_points else min(MOST_ABREAST - 1, len(solved))
    shown = [solved[at] for at in np.linspace(0, len(solved) - 1, count).round().astype(int)]
    columns = [Column(key.replace(":", " "), fixed(n.tolist(), 2 * (not frontier.integer)), True) for key, n in shown]
    note = f"Shown: {count} of {len(solved):,} points. For all, use --allocations or --format xlsx."
    blocks: list[Block] = [Table([Column("stratum", list(names)), *columns]), *[note] * (count < len(solved))]
    sections = [replace(part, blocks=blocks) if part.title == "Allocations" else part for part in document.sections]
    return replace(document, sections=sections)
