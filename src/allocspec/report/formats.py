"""The formats of a result. A format's module is imported only when it is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

if TYPE_CHECKING:
    from allocspec.frontiers import Frontier
    from allocspec.result import Result
    from allocspec.review import Scenarios

Subject: TypeAlias = "Result | Frontier | Scenarios"


class Detail(NamedTuple):
    """How much a report says."""

    all_rows: bool = False
    own_optima: bool = False
    chart: str | None = None  # the only one to draw
    warnings: bool = True  # False where the reader is shown them anyway


class Format(NamedTuple):
    module: str  # in this package, with `render(result, detail) -> bytes`
    suffixes: tuple[str, ...] = ()
    allocation_only: bool = False  # it has no way to say that there is no allocation
    binary: bool = False

    def render(self, result: Subject, detail: Detail) -> bytes:
        """Only the PRESENTATIONS take more than a Result."""
        return import_module(f"allocspec.report.{self.module}").render(result, detail)


FORMATS = {
    "text": Format("text", (".txt",)),
    "json": Format("json_result", (".json",)),
    "csv": Format("csv_allocation", (".csv",), allocation_only=True),
    "markdown": Format("markdown", (".md", ".markdown")),
    "html": Format("html", (".html", ".htm")),
    "xlsx": Format("workbook", (".xlsx",), binary=True),
    "svg": Format("charts.svg", (".svg",), allocation_only=True),
    "png": Format("charts.png", (".png",), allocation_only=True, binary=True),
    "mauss": Format("mauss_strata", allocation_only=True),
}

PICTURES = ("svg", "png")
PRESENTATIONS = ("html", "xlsx", *PICTURES)
RESULT_CHARTS = ("precision", "drivers", "clusters", "domains", "allocation", "weights")
SCENARIO_CHARTS = ("totals", "precision", "allocation")
FRONTIER_CHARTS = ("trade-off", "triangle", "profiles", "budget", "precision")

SUFFIXES = {suffix: name for name, form in FORMATS.items() for suffix in form.suffixes}
