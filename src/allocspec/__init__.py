"""Survey sample allocation: from a YAML design to verified whole-number sample sizes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from allocspec.api import compile, solve
    from allocspec.backends.base import Backend, Request
    from allocspec.diagnostics import Diagnostic, SpecError
    from allocspec.filling import Filling, fill
    from allocspec.frontiers import Frontier, frontier
    from allocspec.problem import Function, Problem
    from allocspec.proof import Solution
    from allocspec.result import Result
    from allocspec.review import check, diff
    from allocspec.sampling import draw, strata_table
    from allocspec.spec import Spec, load
    from allocspec.waves import Study

# Each name is imported on first use, so that `allocspec --help` loads no numerics.
_HOMES = {
    "Backend": "backends.base",
    "Diagnostic": "diagnostics",
    "Filling": "filling",
    "Frontier": "frontiers",
    "Function": "problem",
    "Problem": "problem",
    "Request": "backends.base",
    "Result": "result",
    "Solution": "proof",
    "Spec": "spec",
    "SpecError": "diagnostics",
    "Study": "waves",
    "check": "review",
    "compile": "api",
    "diff": "review",
    "draw": "sampling",
    "fill": "filling",
    "frontier": "frontiers",
    "load": "spec",
    "solve": "api",
    "strata_table": "sampling",
}

__all__ = [
    "Backend",
    "Diagnostic",
    "Filling",
    "Frontier",
    "Function",
    "Problem",
    "Request",
    "Result",
    "Solution",
    "Spec",
    "SpecError",
    "Study",
    "check",
    "compile",
    "diff",
    "draw",
    "fill",
    "frontier",
    "load",
    "solve",
    "strata_table",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'allocspec' has no attribute {name!r}")
    return getattr(import_module(f"allocspec.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
