"""Short names for the components of an objective, and their values as relative standard errors."""

from collections import Counter

import numpy as np

from allocspec.analysis.naming import per_row, scope_columns
from allocspec.arrays import Floats, Ints
from allocspec.problem import Problem


def component_names(problem: Problem) -> list[str]:
    """Such as "income" or "income:region:north". Those of raw matrices are J1, J2 and so on."""
    rows = np.arange(problem.components)
    parts = zip(*scope_columns(problem, rows, "name").values(), strict=True)
    return _distinct([scoped(name or f"J{row + 1}", domain, level) for row, (name, domain, level) in enumerate(parts)])


def entries(problem: Problem) -> tuple[list[str], Ints]:
    """The names of the objective's entries (one variable or cost over one domain), and each component's entry."""
    if problem.labels is None:
        return component_names(problem), np.arange(problem.components)
    _, first, owner = np.unique(problem.labels.entry[: problem.components], return_index=True, return_inverse=True)
    return _distinct(per_row(problem, first, lambda entry: scoped(entry.scope.name, entry.scope.domain), "J1")), owner


def scoped(name: str, domain: str, level: str | None = None) -> str:
    return ":".join(part for part in (name, None if domain == "all" else domain, level) if part is not None)


def relvar_factors(problem: Problem) -> Floats:
    """What turns each component into a squared RSE; NaN for a cost, and where the total is unknown or 0."""
    rows, totals = problem.rows, np.full(problem.components, np.nan)
    if problem.labels is None or not rows.inverse[0]:
        return totals
    names = np.array(per_row(problem, np.arange(problem.components), lambda entry: entry.scope.name), dtype=object)
    for name, variable in problem.labels.spec.variables.items():
        if variable.total is not None and len(index := np.flatnonzero(names == name)):
            totals[index] = (rows.groups @ variable.total)[rows.group[index]]
    return 1 / (rows.scale[: problem.components] * np.where(totals == 0, np.nan, totals) ** 2)


def _distinct(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name}#{number}" for number, name in enumerate(names, 1)]
