"""Where the sample goes, beside proportional allocation."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from allocspec.arrays import Floats
from allocspec.report.charts.axes import as_rows, log_ticks, note_rows, scope, ticks, top_of
from allocspec.report.charts.chart import (
    BLUE,
    INK,
    MOST_MARKS,
    MOST_ON_A_PAGE,
    MOST_ROWS,
    ORANGE,
    PALE,
    Chart,
    Legend,
    height_of,
)
from allocspec.report.figures import counted, figure
from allocspec.report.rows import floats, ranked
from allocspec.result import View

_DIAMONDS = "The diamond shows a sample of the same size in proportion to the population, within the same bounds."
_CELLS = 60  # along each side, where strata are counted
_OF_MANY = 20


def strata(tables: View) -> Chart:
    table, two_stage = tables.table("allocation"), tables.problem.stages is not None
    n, rule = floats(table, "n"), tables.comparison.sizes["proportional"] if tables.comparison else None
    title = "The sample in each cluster, if it is drawn" if two_stage else "Where the sample goes"
    if len(n) > MOST_ON_A_PAGE and rule is not None and ((n > 0) & (rule > 0)).any():
        return _scatter(title, n, rule, ("cluster", "clusters") if two_stage else ("stratum", "strata"))
    rows, note = _foremost(n, "largest")
    sampled = floats(table, "sampled")[rows] if "sampled" in table else None
    caption = "The sample in each stratum." if rule is None else _DIAMONDS
    names = [table["stratum"][row] for row in rows]
    draw = _bars(names, n[rows], None if rule is None else rule[rows], sampled)
    return Chart("allocation", title, caption, draw, height_of(len(rows)), note)


def domains(tables: View) -> Chart | None:
    """Of the domains that group strata: all if they fit, and otherwise the one with the fewest levels."""
    table = tables.table("domains")
    if not table:
        return None
    grouping = {name for name, count in zip(table["domain"], table["strata"], strict=True) if count > 1} - {"all"}
    levels = Counter(name for name in table["domain"] if name in grouping)
    if levels.total() > MOST_ROWS:
        grouping = {min(levels, key=lambda name: (levels[name] == 1, levels[name]))}
    among = np.flatnonzero([name in grouping for name in table["domain"]])
    if len(among) < 2:
        return None
    n, rule = floats(table, "n")[among], floats(table, "proportional")[among]
    rows, note = _foremost(np.abs(n - rule), "levels furthest from proportional")
    rows = rows[ranked((n - rule)[rows])] if note else rows
    names = [scope(None, table["domain"][row], table["level"][row]) for row in among[rows]]
    draw = _bars(names, n[rows], rule[rows])
    return Chart("domains", "The sample by domain", _DIAMONDS, draw, height_of(len(rows)), note)


def clusters(tables: View) -> Chart | None:
    table = tables.table("clusters")
    if len(n := floats(table, "n")) < 2:
        return None
    rows, note = _foremost(n, "strata with the most to draw")
    size, names = floats(table, "size"), [table["stratum"][row] for row in rows]
    caption = "The diamond shows as many clusters in all, in proportion to the number that each stratum has."
    rule = size[rows] * n.sum() / size.sum()
    draw = _bars(names, n[rows], rule, unit="clusters")
    return Chart("clusters", "Clusters to draw", caption, draw, height_of(len(rows)), note)


def _foremost(interest: Floats, which: str) -> tuple[Any, str]:
    if len(interest) <= MOST_ON_A_PAGE:
        return np.arange(len(interest)), ""
    return ranked(interest)[:_OF_MANY], f"Shown: the {_OF_MANY} {which}, of {len(interest):,}."


def _bars(
    names: Sequence[str], n: Floats, rule: Floats | None, sampled: Floats | None = None, unit: str = "units"
) -> Callable[[Any], Legend]:
    def draw(canvas: Any) -> Legend:
        axes = canvas.subplots()
        at = as_rows(axes, names)
        legend = [(axes.barh(at, n, 0.56, color=BLUE), "this design" if sampled is None else "to draw")]
        if sampled is not None:
            legend.insert(0, (axes.barh(at, sampled, 0.56, color=PALE), "already sampled"))
        if rule is not None:
            marks = axes.plot(rule, at, "D", color=ORANGE, mec=INK, mew=0.6, clip_on=False, zorder=3)
            legend.append((marks[0], "if proportional"))
        axes.set(xlim=(0, top_of(n, n if rule is None else rule)), xlabel=f"{unit} in the sample")
        ticks(axes.xaxis, most=8, whole=True)
        note_rows(axes, list(map(figure, n)))
        return legend if len(legend) > 1 else []

    return draw


def _scatter(title: str, n: Floats, rule: Floats, nouns: tuple[str, str]) -> Chart:
    shown = (n > 0) & (rule > 0)
    x, y = rule[shown], n[shown]
    ends = min(x.min(), y.min()) / 1.3, max(x.max(), y.max()) * 1.3

    def draw(canvas: Any) -> Legend:
        axes = canvas.subplots()
        axes.set(xscale="log", yscale="log", xlabel="units if proportional", ylabel="units in this design")
        (line,) = axes.plot(ends, ends, color=ORANGE, lw=1.6, zorder=3)
        legend = [(line, "the same as proportional")]
        if len(x) <= MOST_MARKS:
            legend.append((axes.plot(x, y, "o", color=BLUE, ms=4.5, alpha=0.55, mew=0)[0], f"a {nouns[0]}"))
        else:
            _count_in_cells(axes, x, y, ends, nouns[1])
        axes.set(xlim=(x.min() / 1.3, x.max() * 1.3), ylim=ends)
        log_ticks(axes.xaxis, *axes.get_xlim())
        log_ticks(axes.yaxis, *ends)
        return legend

    more, fewer = int((n - rule >= 1).sum()), int((rule - n >= 1).sum())
    caption = f"Above the line, a {nouns[0]} gets more than in proportion to its population. Of {len(n):,}, "
    caption += f"the sample is larger in {more:,} and smaller in {fewer:,}."
    caption += " Differences of less than a unit do not count. Both axes are logarithmic."
    left_out = f"Not shown: {counted(int((~shown).sum()), *nouns)} without a sample." * (not shown.all())
    return Chart("allocation", title, caption, draw, 4.3, left_out)


def _count_in_cells(axes: Any, x: Floats, y: Floats, ends: tuple[float, float], plural: str) -> None:
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    across, up = np.geomspace(x.min() / 1.05, x.max() * 1.05, _CELLS + 1), np.geomspace(*ends, _CELLS + 1)
    if (y == y.round()).all():  # or rows between small whole numbers would be empty
        up = np.unique(up.round()) - 0.5
        up = np.append(up, up[-1] + 1)
    counts = np.histogram2d(x, y, (across, up))[0].T
    shades = LinearSegmentedColormap.from_list("", ["#C4E1F3", BLUE, "#04253A"])
    most = max(counts.max(), 10)
    cells = axes.pcolormesh(across, up, np.ma.masked_equal(counts, 0), cmap=shades, norm=LogNorm(1, most))
    cells.set(rasterized=True, zorder=2)
    bar = axes.figure.colorbar(cells, label=f"{plural} in a cell", aspect=30, pad=0.02, fraction=0.04)
    bar.outline.set_visible(False)
    log_ticks(bar.ax.yaxis, 1, most)
