"""The rows of a problem in the words of its spec."""

from collections.abc import Callable
from typing import Any

import numpy as np

from allocspec.analysis.columns import Columns
from allocspec.analysis.wording import in_percent
from allocspec.arrays import Floats, Ints
from allocspec.problem import Problem
from allocspec.spec import Target


def per_row(problem: Problem, rows: Ints, pick: Callable[[Any], Any], default: Any = None) -> list[Any]:
    """`pick` of the spec entry behind each row; `default` where there is none."""
    labels = problem.labels
    if labels is None:
        return [default] * len(rows)
    entries, position = np.unique(labels.entry[rows], return_inverse=True)
    picked = [default if labels.entries[entry] is None else pick(labels.entries[entry]) for entry in entries]
    return [picked[index] for index in position.tolist()]


def measure_columns(problem: Problem, rows: Ints) -> Columns:
    """What the figures of these targets mean."""
    return {
        "measure": per_row(problem, rows, lambda target: target.measure, "var"),
        "of": per_row(problem, rows, lambda target: None if target.measure == "rse" else target.of),
        "confidence": per_row(problem, rows, lambda target: target.confidence if target.measure == "moe" else None),
        "is_share": per_row(problem, rows, lambda target: in_percent(problem, target), False),
    }


def scope_columns(problem: Problem, rows: Ints, subject: str) -> Columns:
    """The variable or cost, under the key `subject`, with its domain and level."""
    labels = problem.labels
    levels = [] if labels is None else labels.level[rows].tolist()
    names = per_row(problem, rows, lambda entry: labels and labels.spec.domains[entry.scope.domain].levels)
    return {
        subject: per_row(problem, rows, lambda entry: entry.scope.name),
        "domain": per_row(problem, rows, lambda entry: entry.scope.domain, "all"),
        "level": [None if known is None else known[levels[index]] for index, known in enumerate(names)],
    }


def place_columns(problem: Problem, rows: Ints) -> Columns:
    return {
        "file": per_row(problem, rows, lambda entry: entry.scope.place.file),
        "line": per_row(problem, rows, lambda entry: entry.scope.place.line),
    }


def stratum_names(problem: Problem) -> Any:
    """Raw matrices have their columns numbered from 1."""
    return problem.labels.spec.strata.ids if problem.labels else [str(h + 1) for h in range(len(problem.lower))]


def as_stated(problem: Problem, rows: Ints, variances: Floats) -> Floats:
    """Variances of these target rows in the measure of their targets: an RSE, a margin of error and so on."""
    if problem.labels is None:
        return variances
    target: Callable[[Target], float] = lambda entry: entry.value  # noqa: E731
    power = np.array(per_row(problem, rows, lambda entry: 1.0 if entry.measure == "var" else 0.5))
    return np.array(per_row(problem, rows, target)) * (np.maximum(variances, 0) / problem.limit[rows]) ** power
