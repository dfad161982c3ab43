"""Precision against budget."""

from typing import Any

import numpy as np

from allocspec.report.charts.axes import label, ticks, top_of
from allocspec.report.charts.chart import GREY, SERIES, Chart, Legend
from allocspec.report.charts.series import Series
from allocspec.report.rows import ranked

_MOST_MARKED = 40


def curves(name: str, across: Series, every: list[Series]) -> Chart:
    """The series are all RSEs, or there is one."""
    worst = ranked(np.array([top_of(series.values) for series in every]))[: len(SERIES)]
    shown, order = [every[at] for at in sorted(worst)], np.argsort(across.values)
    x, first = across.values[order], shown[0]
    unsolved = x[np.isfinite(x) & np.isnan(first.values[order])]

    def draw(figure: Any) -> Legend:
        axes, legend = figure.subplots(), []
        for at, (series, (colour, shape)) in enumerate(zip(shown, SERIES, strict=False)):
            # Min-max makes curves coincide, and dashes and hollow marks let the one below show.
            look = {"ls": (at, (3, 1 + at / 2)), "mfc": "none", "ms": 7.5, "mew": 1.2} if at else {"ms": 5.5}
            every_nth = -(-len(x) // _MOST_MARKED)
            (line,) = axes.plot(x, series.values[order], color=colour, marker=shape, markevery=every_nth, **look)
            legend += [(line, label(series.name, 30))] if len(shown) > 1 else []
        if len(unsolved):
            (crosses,) = axes.plot(unsolved, 0 * unsolved, "x", color=GREY, mew=1.6, clip_on=False, zorder=4)
            legend.append((crosses, "no allocation"))
        upright = first.heading if len(shown) == 1 else "relative standard error (RSE)"
        axes.set(xlabel=label(across.name, 60), ylabel=upright)
        axes.set_ylim(min(0, axes.get_ylim()[0] * bool((first.values < 0).any())), top_of(*(s.values for s in shown)))
        ticks(axes.xaxis, most=8)
        ticks(axes.yaxis, first.tick)
        return legend

    against = "the targets" if across.name.startswith("factor") else "budget"
    title = "Precision" if first.is_rse or first.name.startswith("factor") else "The objective"
    title = "The targeted RSEs" if name == "precision" else title
    caption = "Each point is the best design for its setting; lower is better."
    caption += " At a factor of 1 the targets are as in the spec; at 0.5 every error is half as large." * any(
        series.name.startswith("factor") and not series.is_rse for series in (across, first)
    )
    left_out = f"Shown: the {len(shown)} largest of {len(every):,}." * (len(shown) < len(every))
    return Chart(name, f"{title} against {against}", caption, draw, 3.8, left_out)
