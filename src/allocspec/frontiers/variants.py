"""A problem with another budget or with scaled targets. Its labels change with it, so that reports stay true."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from allocspec.arrays import Ints
from allocspec.frontiers.components import scoped
from allocspec.problem import Labels, Problem
from allocspec.spec.model import Limit, Target


@dataclass(frozen=True, eq=False)
class Budget:
    """An upper limit. Its rows are one for each level, and with `equals` the lower sides too."""

    name: str
    amount: float
    rows: Ints
    overall: bool = True


def budgets(problem: Problem) -> list[Budget]:
    sides, labels = problem.cost_limits, problem.labels
    if labels is None:
        return [Budget(str(i + 1), float(problem.limit[row]), sides[i : i + 1]) for i, row in enumerate(sides)]
    found = []
    for position in np.unique(labels.entry[sides]):
        limit, rows = labels.entries[position], sides[labels.entry[sides] == position]
        if isinstance(limit, Limit) and limit.max is not None:
            scope, rows = limit.scope, rows if limit.min == limit.max else rows[problem.rows.scale[rows] > 0]
            level = labels.level_name(rows[0]) if len(scope.levels) == 1 else None
            found.append(Budget(scoped(scope.name, scope.domain, level), limit.max, rows, scope.domain == "all"))
    return found


def with_budget(problem: Problem, budget: Budget, amount: float) -> Problem:
    limit = problem.limit.copy()
    limit[budget.rows] = np.sign(problem.rows.scale[budget.rows]) * amount
    moved: Any = problem.labels and problem.labels.source(budget.rows[0])

    def changed(entry: Any) -> Any:
        if entry is not moved:
            return entry
        return replace(entry, max=amount, min=amount if entry.min == entry.max else entry.min)

    return problem.replace(limit=limit, labels=_relabelled(problem.labels, changed))


def with_cost_limited(problem: Problem, amount: float) -> Problem:
    """A least-cost problem with one more row: an upper limit on the cost that it minimises."""
    limited = problem.select(np.arange(1), np.append(problem.constraints, 0), problem.weights)
    limited, labels = limited.replace(limit=np.append(problem.limit, amount)), problem.labels
    if labels is None or (cost := labels.source(0)) is None:
        return limited
    limit = Limit(cost.scope, None, amount)
    spec = replace(labels.spec, limits=(*labels.spec.limits, limit))
    entry, level = np.append(labels.entry, len(labels.entries)), np.append(labels.level, labels.level[0])
    return limited.replace(labels=Labels(spec, (*labels.entries, limit), entry, level, labels.warnings))


def with_targets_scaled(problem: Problem, factor: float) -> Problem:
    """The factor applies to standard errors, and so its square to variances."""

    def changed(entry: Any) -> Any:
        if not isinstance(entry, Target):
            return entry
        return replace(entry, value=entry.value * factor ** (2 if entry.measure == "var" else 1))

    limit = np.where(problem.is_target, problem.limit * factor**2, problem.limit)
    return problem.replace(limit=limit, labels=_relabelled(problem.labels, changed))


def _relabelled(labels: Labels | None, changed: Callable[[Any], Any]) -> Labels | None:
    if labels is None:
        return None
    spec = labels.spec
    new = {id(entry): changed(entry) for entry in (*labels.entries, *spec.targets, *spec.limits)}
    spec = replace(
        spec, targets=tuple(new[id(t)] for t in spec.targets), limits=tuple(new[id(limit)] for limit in spec.limits)
    )
    return replace(labels, spec=spec, entries=tuple(new[id(entry)] for entry in labels.entries))
