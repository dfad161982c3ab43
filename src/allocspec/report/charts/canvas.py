"""Draws a chart with matplotlib: without pyplot or a display, and whatever the user's own settings are."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

from allocspec.report.charts.chart import FAINT, GREY, INK, Chart, Legend
from allocspec.report.charts.fonts import fallbacks

WIDTH = 9.0  # inches
_LINE = 0.24  # inches, for a line of the legend
_LEGEND_CHARACTERS = 120  # that fit on a line
_STYLE = {
    "font.size": 9.5,
    "text.parse_math": False,  # or a name like $x$ would be set as a formula
    "text.color": INK,
    "axes.labelcolor": GREY,
    "axes.labelpad": 7,
    "axes.edgecolor": "#AEB8C2",
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": FAINT,
    "xtick.color": "#AEB8C2",
    "ytick.color": "#AEB8C2",
    "xtick.labelcolor": GREY,
    "ytick.labelcolor": GREY,
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays text, so the reader's fonts show any script
}
_FILES: dict[str, dict[str, Any]] = {
    "svg": {"dpi": 150, "metadata": dict.fromkeys(("Date", "Creator", "Format", "Type"))},
    "png": {"dpi": 200, "metadata": {"Software": None}},
}
_one_at_a_time = threading.Lock()  # matplotlib's settings are shared by all threads


def drawn(chart: Chart, kind: str, titled: bool = False) -> bytes:
    """`kind` is "svg" or "png"."""
    from matplotlib import rcParams

    with _own_settings(chart.name):
        figure = _figure(chart, titled)
        if kind == "png" and (more := fallbacks(figure)):
            rcParams["font.family"] = ["DejaVu Sans", *more]
            figure = _figure(chart, titled)
        figure.savefig(file := BytesIO(), format=kind, **_FILES[kind])
    return file.getvalue()


@contextmanager
def _own_settings(salt: str) -> Iterator[None]:
    """The salt makes the ids in an SVG file the same in each run, and unlike those of the other charts on a page."""
    from matplotlib import style

    with _one_at_a_time, style.context(["default", _STYLE | {"svg.hashsalt": salt}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


def _figure(chart: Chart, titled: bool) -> Any:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((WIDTH, chart.height))
    FigureCanvasAgg(figure)
    legend = chart.draw(figure)
    abreast = _abreast(legend)
    heading, lines = 0.5 * titled, -(-len(legend) // abreast)
    foot = _LINE * bool(chart.left_out)
    height = chart.height + heading + _LINE * lines + foot
    figure.set_figheight(height)
    if titled:
        figure.text(0.012, 1 - 0.32 / height, chart.title, size=12, weight="bold")
    if chart.left_out:
        figure.text(0.012, 0.09 / height, chart.left_out, size=8.5, color=GREY)
    if legend:
        # matplotlib drops an entry whose label starts with an underscore.
        handles, labels = zip(*((mark, " " * text.startswith("_") + text) for mark, text in legend), strict=True)
        corner = (0.004, 1 - heading / height)
        figure.legend(handles, labels, loc="upper left", bbox_to_anchor=corner, ncols=abreast, borderaxespad=0)
    # The constrained layout differs in the last digit from run to run, and with it the ids.
    figure.tight_layout(pad=0.8, w_pad=2.5, rect=(0, foot / height, 1, (foot + chart.height) / height))
    figure.set_layout_engine(None)
    return figure


def _abreast(legend: Legend) -> int:
    widths = [len(label) + 8 for _, label in legend]
    return max(1, len(widths) if sum(widths) <= _LEGEND_CHARACTERS else _LEGEND_CHARACTERS // max(widths))
