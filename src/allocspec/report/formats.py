"""The formats of a result. A format's module is imported only when it is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from allocspec.result import Result


class Detail(NamedTuple):
    """How much a report says."""

    all_rows: bool = False
    own_optima: bool = False


class Format(NamedTuple):
    module: str  # in this package, with `render(result, detail) -> bytes`
    suffixes: tuple[str, ...] = ()
    allocation_only: bool = False  # it has no way to say that there is no allocation
    binary: bool = False

    def render(self, result: "Result", detail: Detail) -> bytes:
        return import_module(f"allocspec.report.{self.module}").render(result, detail)


FORMATS = {
    "text": Format("text", (".txt",)),
    "json": Format("json_result", (".json",)),
    "csv": Format("csv_allocation", (".csv",), allocation_only=True),
    "markdown": Format("markdown", (".md", ".markdown")),
    "mauss": Format("mauss_strata", allocation_only=True),
}

SUFFIXES = {suffix: name for name, form in FORMATS.items() for suffix in form.suffixes}
