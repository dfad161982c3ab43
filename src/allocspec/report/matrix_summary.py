"""A compiled problem in a few lines: its shape, and which line of the spec gives which rows."""

from itertools import groupby

from allocspec.analysis.columns import Columns, length, records
from allocspec.problem import Problem
from allocspec.report.document import Column, Document, Facts, Section, Table
from allocspec.report.figures import counted
from allocspec.report.matrices import row_labels
from allocspec.report.rows import MOST_IN_FULL, domain_name, place

_TITLES = {"D": "D: the objective", "A": "A: the targets", "C": "C: the limits"}


def summary(problem: Problem) -> Document:
    labels, width = row_labels(problem), len(problem.flat.lower)
    form = "D(1/n) - d" if problem.sense == "max_precision" else "Dn + d"
    columns = "strata, in the order of the table"
    if problem.stages is not None:
        columns = "k, the clusters to draw in each stratum; then k*m for each cluster, where m is its sample"
    facts = [
        ("Minimise", f"J = {form}" + ("" if problem.components == 1 else f", combined by {problem.combine.name}")),
        ("Subject to", "A(1/n) <= a, Cn <= c, l <= n <= u"),
        ("Columns", columns),
        ("Export", "--format json, or -o FILE.npz"),
    ]
    shapes = ", ".join(f"{name} is {length(rows):,} x {width:,}" for name, rows in labels.items())
    sections = [_section(_TITLES[name], rows) for name, rows in labels.items() if length(rows)]
    return Document(f"{shapes}.", [Facts(facts)], sections)


def _section(title: str, labels: Columns) -> Section:
    """One line for each run of rows that differ only in their level."""
    lines, first = [], 1
    for _, run in groupby(records(labels), lambda row: row | {"level": None, "cluster": None}):
        row, *rest = run
        span = f"{first}-{first + len(rest)}" if rest else str(first)
        name = row.get("variable") or row.get("cost") or ("m" if row.get("cluster") else "proportional_to")
        domain = domain_name(row["domain"] or "each cluster", None if rest else row["level"])
        lines.append((span, name, domain, row.get("measure") or row.get("side") or "", place(row["file"], row["line"])))
        first += 1 + len(rest)
    cells = zip(*lines[:MOST_IN_FULL], strict=True)
    table = Table.of(*map(Column, ("rows", "of", "domain", "kind", "from"), cells))
    more = [f"And {counted(len(lines) - MOST_IN_FULL, 'further line')}."] if len(lines) > MOST_IN_FULL else []
    return Section(title, [table, *more])
