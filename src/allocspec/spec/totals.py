"""Rows of totals in a table of strata, which would count their units twice."""

from dataclasses import replace

import numpy as np

from allocspec.arrays import Floats, Mask
from allocspec.diagnostics import Log
from allocspec.spec.columns import Columns
from allocspec.spec.nodes import Node

_WORDS = ("total", "totals", "subtotal", "grand total", "totale", "totaal", "totalt", "insgesamt", "gesamt", "ensemble")
_LABELS = frozenset(spelt for word in _WORDS for spelt in (word, word.capitalize(), word.title(), word.upper()))


def without_last_total(columns: Columns, section: Node) -> Columns:
    """Leaves out a bottom row that is a total beyond doubt, as published tables have one."""
    table = columns.table
    if table is None or not isinstance(section.get("size"), str) or not (size := table.find(section["size"].text)):
        return columns
    if (rest := table.without_total(size)) is table:
        return columns
    message = f'{columns.label(len(rest))} is left out as a row of totals: its "{size}" is the sum of the others'
    columns.log.warning("total-row", message, (section["file"] or section["rows"]).pair_place)
    return replace(columns, table=rest, rows=columns.rows[:-1])


def without_totals(columns: Columns, section: Node, last_total: int | None) -> Columns:
    """Refuses rows of totals. They are left out so that their empty cells are not reported too."""
    quiet = replace(columns, log=Log())
    suspect = (columns.rows == last_total) | _labelled(quiet, section["id"])
    if not suspect.any():
        return columns
    place = (section["file"] or section["rows"]).pair_place
    nameless = any("" in name.split("/") for name in columns.keep(suspect).ids or ())
    if nameless or _adds_up(quiet.values(section["size"]), suspect):
        label = replace(columns, ids=None).label
        columns.refuse(
            suspect,
            "total-row",
            lambda at: f"{label(at)} is a row of totals, not a {columns.noun}",
            place,
            "delete that row",
        )
        return columns.keep(~suspect)
    message = columns.summary(suspect, lambda at: f"{columns.label(at)} looks like a row of totals, but is kept")
    columns.log.warning("total-row", message, place, "if it sums up other rows, delete it")
    return columns


def _labelled(columns: Columns, id_columns: Node) -> Mask:
    """Totals above or among the other rows, as published tables have them."""
    labelled = np.zeros(len(columns), dtype=bool)
    for name in columns.find_all(id_columns) or ():
        assert columns.table is not None
        if not _LABELS.isdisjoint(texts := columns.table.text(name)):
            labelled |= np.array([text in _LABELS for text in texts])[columns.rows]
    return labelled


def _adds_up(size: Floats, suspect: Mask) -> bool:
    """Each full set of totals or subtotals holds the population once more, and so does a grand total alone."""
    population = size[~suspect].sum()
    if np.count_nonzero(~suspect) < 2 or not population > 0:
        return False
    times = size[suspect].sum() / population
    has_grand_total = np.isclose(size[suspect], population, rtol=1e-3).any()
    return bool(has_grand_total or (times > 0.5 and np.isclose(times, np.rint(times), rtol=1e-3)))
