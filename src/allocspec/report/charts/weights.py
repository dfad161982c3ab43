"""Sampling fractions and design weights."""

from typing import Any

import numpy as np

from allocspec.arrays import Floats
from allocspec.report.charts.axes import Show, as_rows, log_ticks, note_rows, share, short, ticks, top_of
from allocspec.report.charts.chart import BLUE, INK, MOST_ROWS, Chart, Legend, height_of
from allocspec.report.figures import figure, percent
from allocspec.report.rows import floats
from allocspec.result import View

_TITLE = "Sampling fractions and weights"
_LABELS = ("sampling fraction", "design weight")
_MOST_BINS = 36


def chart(tables: View) -> Chart | None:
    table = tables.table("allocation")
    fraction, weight = floats(table, "fraction"), floats(table, "weight")
    if not (sampled := np.isfinite(weight)).any():
        return None
    assert tables.totals is not None
    overall = tables.totals["n"] / tables.totals["size"]
    least, most = figure(weight[sampled].min(), 3), figure(weight[sampled].max(), 3)
    caption = "A design weight says how many units of the population one unit in the sample stands for. "
    caption += f"Here it is {least}." if least == most else f"Here it runs from {least} to {most}."
    noun = "strata" if tables.problem.stages is None else "clusters"

    def draw(canvas: Any) -> Legend:
        left, right = canvas.subplots(1, 2)
        if len(weight) <= MOST_ROWS:
            _bars(left, list(table["stratum"]), fraction, share, [percent(x, trim=False) for x in fraction])
            _bars(right, None, np.nan_to_num(weight), short, [figure(x, 3, trim=False) for x in weight])
        else:
            _histogram(left, fraction[sampled], share, noun)
            _histogram(right, weight[sampled], short, noun)
        for axes, label, value in zip((left, right), _LABELS, (overall, 1 / overall), strict=True):
            axes.set_xlabel(label)
            line = axes.axvline(value, color=INK, lw=1.1, ls=(0, (3, 2)), zorder=3)
        return [(line, f"the sample as a whole: {percent(overall)}, or 1 in {figure(1 / overall, 3)}")]

    if len(weight) <= MOST_ROWS:
        return Chart("weights", _TITLE, caption, draw, height_of(len(weight)))
    caption += f" The bars count {noun}, on logarithmic scales."
    left_out = f"Not shown: {int((~sampled).sum()):,} without a sample." * (not sampled.all())
    return Chart("weights", _TITLE, caption, draw, 3.0, left_out)


def _bars(axes: Any, names: list[str] | None, values: Floats, show: Show, notes: list[str]) -> None:
    axes.barh(as_rows(axes, names, len(values)), values, 0.56, color=BLUE)
    axes.set_xlim(0, top_of(values))
    ticks(axes.xaxis, show, 4)
    note_rows(axes, notes)


def _histogram(axes: Any, values: Floats, show: Show, noun: str) -> None:
    bins = min(_MOST_BINS, 6 + int(len(values) ** 0.5))
    margin = 1.001 if values.max() > 1.2 * values.min() else 1.2
    edges = np.geomspace(values.min() / margin, values.max() * margin, bins + 1)
    axes.set(xscale="log", ylabel=noun)
    counts = np.histogram(values, edges)[0]
    axes.bar(edges[:-1], counts, np.diff(edges), align="edge", color=BLUE, edgecolor="white", linewidth=0.5)
    axes.grid(False, axis="x")
    log_ticks(axes.xaxis, edges[0], edges[-1], show)
    ticks(axes.yaxis, most=5, whole=True)
