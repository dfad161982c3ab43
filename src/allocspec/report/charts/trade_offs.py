"""What the weights of an objective buy: a curve for two, triangles for three, and profiles for any number."""

from typing import Any

import numpy as np

from allocspec.arrays import Floats, Ints
from allocspec.report.charts.axes import as_rows, label, log_ticks, note_rows, ticks
from allocspec.report.charts.chart import BLUE, FAINT, GREY, INK, MOST_MARKS, MOST_ROWS, RED, Chart, Legend, height_of
from allocspec.report.charts.series import Series
from allocspec.report.figures import figure
from allocspec.report.rows import ranked

_CORNERS = np.array([[0.5, 0.75**0.5], [0, 0], [1, 0]])
_APART = 0.095  # of the chart, between two labelled points


def curve(outcomes: list[Series], weights: Floats) -> Chart:
    one, other = outcomes
    order = np.lexsort((-other.values, one.values))
    x, y, weights = one.values[order], other.values[order], weights[order]

    def draw(canvas: Any) -> Legend:
        axes = canvas.subplots()
        axes.plot(x, y, color=BLUE, marker="o" if len(x) <= 120 else "", ms=7, mec="white", mew=0.8)
        axes.set(xlabel=one.heading, ylabel=other.heading)
        axes.margins(0.09, 0.1)
        for axis, series in ((axes.xaxis, one), (axes.yaxis, other)):
            ticks(axis, series.tick, 8)
        for at in _spaced(x, y):
            text = " : ".join(figure(weight, 3) for weight in weights[at])
            axes.annotate(text, (x[at], y[at]), (6, 6), textcoords="offset points", size=8.5, color=GREY)
        return []

    caption = "Each point is the best design for one pair of weights, which its label gives "
    caption += f"({label(one.name)} : {label(other.name)}). Lower and further left is better."
    return Chart("trade-off", "The trade-off between the two objectives", caption, draw, 4.6)


def _spaced(x: Floats, y: Floats) -> list[int]:
    """Points whose labels keep clear of each other, the two ends first."""
    places = np.column_stack([x / (np.ptp(x) or 1), 1.5 * y / (np.ptp(y) or 1)])
    kept = [0]
    for at in (len(x) - 1, *range(1, len(x) - 1)):
        if np.abs(places[kept] - places[at]).max(axis=1).min() > _APART:
            kept.append(at)
    return kept


def triangle(outcomes: list[Series], weights: Floats, names: list[str]) -> Chart:
    places = weights / weights.sum(axis=1, keepdims=True) @ _CORNERS
    across = min(18.0, 205 / (2 * len(places)) ** 0.5)  # points; on a grid, neighbours all but touch

    def draw(canvas: Any) -> Legend:
        for axes, series in zip(canvas.subplots(1, 3), outcomes, strict=True):
            axes.fill(*_CORNERS.T, fc="none", ec=FAINT, lw=1.2)
            dots = axes.scatter(*places.T, s=across**2, c=series.values, marker="h", cmap="viridis_r", lw=0, zorder=3)
            dots.set_rasterized(len(places) > MOST_MARKS / 3)
            axes.set(xlim=(-0.07, 1.07), ylim=(-0.17, 1.03), aspect="equal")
            axes.set_axis_off()
            axes.text(0.5, 0.95, label(names[0], 28), ha="center", size=8.5)
            axes.text(-0.05, -0.14, label(names[1], 16), ha="left", size=8.5)
            axes.text(1.05, -0.14, label(names[2], 16), ha="right", size=8.5)
            _key(canvas, axes, dots, series)
        return []

    caption = "Each cell is a design. The nearer it lies to a corner, the more weight that objective has. "
    caption += "The three triangles show the same designs, each shaded by one objective: lighter is better."
    return Chart("triangle", "The triangle of weights", caption, draw, 3.6)


def _key(canvas: Any, axes: Any, dots: Any, series: Series) -> None:
    from matplotlib.colors import LogNorm

    least, most = series.values.min(), series.values.max()
    if wide := least > 0 and most > 2 * least:  # or the corners alone would use up the colours
        dots.set_norm(LogNorm(least, most))
    bar = canvas.colorbar(dots, ax=axes, location="bottom", shrink=0.8, aspect=22, pad=0.04, fraction=0.06)
    marked = np.unique((np.geomspace if wide else np.linspace)(least, most, 3))
    bar.set_ticks(marked, labels=list(map(series.shown, marked)))
    bar.minorticks_off()
    bar.set_label(series.heading, color=INK)
    bar.outline.set_visible(False)


def profiles(outcomes: list[Series], numbers: Ints) -> Chart | None:
    """Each objective as a multiple of its best, which needs that best to be above zero."""
    every = [series for series in outcomes if series.values.min() > 0]
    if len(every) < 2:
        return None
    ratios = np.array([series.values / series.values.min() for series in every])
    even = int(ratios.max(axis=0).argmin())
    rows = np.sort(ranked(ratios.max(axis=1))[:MOST_ROWS])
    shown, ratios = [every[row] for row in rows], ratios[rows]

    def draw(canvas: Any) -> Legend:
        from matplotlib.collections import LineCollection
        from matplotlib.lines import Line2D

        axes = canvas.subplots()
        axes.set(xscale="log", xlabel="as a multiple of the best that any point reaches")
        at = as_rows(axes, [series.name for series in shown])
        lines = [np.column_stack([ratio, at]) for ratio in ratios.T]
        look: dict[str, Any] = {"color": BLUE, "lw": 0.8, "alpha": float(np.clip(3 / len(lines) ** 0.6, 0.03, 0.7))}
        axes.add_collection(LineCollection(lines, rasterized=ratios.size > MOST_MARKS, **look))
        (best,) = axes.plot(ratios[:, even], at, "o-", color=RED, lw=2, mec="white", ms=7, zorder=4)
        axes.set_xlim((most := max(ratios.max(), 1.01)) ** -0.03, most**1.03)
        log_ticks(axes.xaxis, 1, most, lambda value: f"×{figure(value)}")
        note_rows(axes, [f"{s.shown(s.values.min())} to {s.shown(s.values.max())}" for s in shown], "best to worst")
        return [(Line2D([], [], color=BLUE, lw=0.8), "a point"), (best, f"the most even: point {numbers[even]:,}")]

    caption = "Each line is a design; further left is better, and lines that cross show a trade-off. "
    caption += "The most even design is the one whose worst multiple is least."
    left_out = f"Shown: {len(shown)} of {len(outcomes):,} objectives." * (len(shown) < len(outcomes))
    return Chart("profiles", "All objectives at each point", caption, draw, max(2.8, height_of(len(shown))), left_out)
