"""The charts that go into an SVG or PNG file."""

from allocspec.diagnostics import SpecError
from allocspec.report.charts import charts_of
from allocspec.report.charts.chart import Chart
from allocspec.report.formats import Subject

_NOTHING = Chart("nothing", "There is no allocation to show.", "", lambda figure: [], 0.2)


def chosen(subject: Subject, name: str | None) -> list[Chart]:
    """The one of this name, or all."""
    if not (charts := charts_of(subject)):
        return [_NOTHING]
    if named := [chart for chart in charts if name in (None, chart.name)]:
        return named
    names = ", ".join(chart.name for chart in charts)
    raise SpecError.single("no-such-chart", f'there is no chart "{name}" for this design', help=f"it has {names}")


def titled(chart: Chart, name: str | None) -> bool:
    """A chart asked for by name goes into a paper, which gives it a caption of its own."""
    return chart.name != name
