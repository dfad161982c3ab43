"""The sections on where the sample goes."""

from collections import Counter

import numpy as np

from allocspec.analysis.columns import Columns
from allocspec.report.document import Block, Column, Facts, Section, Table
from allocspec.report.figures import amount, counted, figure, fixed, percents
from allocspec.report.formats import Detail
from allocspec.report.rows import MOST_IN_FULL, chosen, floats
from allocspec.result import View


def allocation_section(tables: View, detail: Detail) -> Section:
    table, two_stage = tables.table("allocation"), tables.problem.stages is not None
    rows = chosen(table, floats(table, "n"), detail)
    noun, plural = ("cluster", "clusters") if two_stage else ("stratum", "strata")
    textbook = tables.comparison.sizes if tables.comparison and detail.all_rows else {}
    columns = Table.of(
        rows.words("stratum", noun),
        rows.sizes("size", "N"),
        rows.sizes("n", "n"),
        *(Column(f"if {rule}", fixed(n.tolist(), 1), numeric=True) for rule, n in textbook.items()),
        rows.sizes("sampled", "sampled"),
        rows.sizes("to_draw", "to draw"),
        Column("fraction", percents(rows["fraction"]), numeric=True),
        Column("weight", fixed(rows["weight"], 2), numeric=True),
        rows.words("bound", "held by"),
    )
    blocks: list[Block] = [_overview(table, noun, plural)] if rows.count > MOST_IN_FULL else []
    blocks += [columns, *rows.footnote(f"{plural} with the largest samples", "csv")]
    if two_stage:
        blocks.append("n is the sample in a cluster if it is drawn. Fraction and weight take in both stages.")
    return Section("Allocation", blocks)


def clusters_section(tables: View, detail: Detail) -> Section | None:
    if not (table := tables.table("clusters")):
        return None
    rows = chosen(table, floats(table, "n"), detail)
    fractions = percents(n / size for n, size in zip(rows["n"], rows["size"], strict=True))
    columns = Table.of(
        rows.words("stratum"),
        rows.sizes("size", "clusters"),
        rows.sizes("n", "to draw"),
        Column("fraction", fractions, numeric=True),
    )
    return Section("Clusters to draw", [columns, *rows.footnote("strata with the most to draw")])


def _overview(table: Columns, noun: str, plural: str) -> Facts:
    pairs = []
    for key, label in (("n", "Sizes"), ("weight", "Weights")):
        if len(values := floats(table, key)[np.isfinite(floats(table, key))]):
            least, median, most = map(figure, np.quantile(values, [0, 0.5, 1]))
            pairs.append((label, f"{least} to {most}, median {median}"))
    held = Counter(table["bound"])
    free = held.pop(None, 0)
    parts = [f"{counted(count, noun, plural)} held by {key}" for key, count in held.most_common()]
    return Facts([*pairs, ("Bounds", ", ".join([*parts, f"{amount(free)} free"]) if held else "none holds")])
