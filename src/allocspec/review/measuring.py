"""Holds an allocation against every requirement of a problem. Nothing is solved here."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from allocspec.analysis.columns import Columns, counts, number, records
from allocspec.analysis.naming import as_stated, measure_columns, per_row, place_columns, scope_columns
from allocspec.analysis.wording import in_percent, requirement
from allocspec.arrays import Floats, Mask
from allocspec.diagnostics import Diagnostic, Log, SpecError
from allocspec.problem import Problem
from allocspec.proof import CONTINUOUS_TOLERANCE, WHOLE_TOLERANCE
from allocspec.review.allocations import Allocation
from allocspec.review.faults import size_faults
from allocspec.spec import Spec, Target


@dataclass(frozen=True, eq=False)
class Measured:
    value: float  # of the objective; inf if a stratum that matters is empty
    components: Floats  # weighted
    tables: dict[str, Any]  # totals, allocation, precision, limits and faults, as JSON has them
    errors: tuple[Diagnostic, ...]  # none if every requirement is met


def measure(problem: Problem, allocation: Allocation, integer: bool) -> Measured:
    assert problem.labels is not None
    spec, log = problem.labels.spec, Log()
    values = _values(problem, spec, allocation)
    # Twice what a solve allows itself, so that another machine's rounding cannot undo an answer on the edge.
    met = np.ones(len(values), dtype=bool)
    met[problem.components :] = problem.excess(values) <= 2 * (WHOLE_TOLERANCE if integer else CONTINUOUS_TOLERANCE)
    for row in np.flatnonzero(~met).tolist():
        _log_missed(problem, row, values, allocation.name, log)
    tables = {
        "totals": _totals(spec, allocation),
        "allocation": records(
            {"stratum": spec.strata.ids, "size": counts(spec.strata.size), "n": counts(allocation.n)}
        ),
        "precision": _precision(problem, values, met),
        "limits": _limits(problem, values, met),
        "faults": size_faults(problem, spec, allocation, integer, log),
    }
    if spec.first_stage and allocation.draws is not None:
        tables["clusters"] = records({"stratum": spec.first_stage.strata, "n": counts(allocation.draws)})
    with np.errstate(invalid="ignore"):
        value, components = problem.objective(values), problem.weighted(values)
    return Measured(value if np.isfinite(value) else np.inf, components, tables, _closed(log))


def _values(problem: Problem, spec: Spec, allocation: Allocation) -> Floats:
    """Units beyond the size of a stratum cost money, but add no precision."""
    possible = np.minimum(allocation.n, spec.strata.size)
    with np.errstate(all="ignore"):
        if problem.stages is None or allocation.draws is None:
            variances, costs = problem.values(possible), problem.values(allocation.n)
        else:
            draws = np.where(allocation.draws > 0, allocation.draws, 1e-30)
            variances = problem.with_draws(np.minimum(draws, problem.stages.count)).values(possible)
            variances[problem.rows.touch((allocation.draws == 0)[problem.stages.stratum])] = np.inf
            costs = problem.with_draws(draws).values(allocation.n)
    return np.where(problem.rows.inverse, np.where(np.isnan(variances), np.inf, variances), costs)


def _log_missed(problem: Problem, row: int, values: Floats, name: str, log: Log) -> None:
    assert problem.labels is not None
    entry = problem.labels.source(row)
    assert entry is not None
    if isinstance(entry, Target):
        scale, unit = (100, "%") if in_percent(problem, entry) else (1, "")
        achieved = float(as_stated(problem, np.array([row]), values[row : row + 1])[0])
        gives = _apart(scale * achieved, scale * entry.value) + unit if np.isfinite(achieved) else "no estimate"
        log.error("target-missed", f"{requirement(problem, row)} is missed: {name} gives {gives}", entry.scope.place)
    else:
        sign = np.sign(problem.rows.scale[row])
        used = _apart(sign * values[row], sign * problem.limit[row])
        log.error("limit-broken", f"{requirement(problem, row)} is broken: {name} uses {used}", entry.scope.place)


def _apart(value: float, other: float) -> str:
    """With enough digits to tell it from the other."""
    least = max(4, len(f"{abs(value):.0f}"))
    return next((f"{value:,.{d}g}" for d in range(least, 17) if f"{value:.{d}g}" != f"{other:.{d}g}"), f"{value:,}")


def _precision(problem: Problem, values: Floats, met: Mask) -> list[dict[str, Any]]:
    rows = np.flatnonzero(problem.is_target)
    table: Columns = {
        **measure_columns(problem, rows),
        "target": per_row(problem, rows, lambda target: target.value),
        "achieved": as_stated(problem, rows, values[rows]),
        "met": met[rows],
    }
    return records(scope_columns(problem, rows, "variable") | table | place_columns(problem, rows))


def _limits(problem: Problem, values: Floats, met: Mask) -> list[dict[str, Any]]:
    """One row for both sides of a limit."""
    assert problem.labels is not None
    rows = problem.cost_limits
    table: Columns = {
        "min": per_row(problem, rows, lambda limit: number(limit.min)),
        "max": per_row(problem, rows, lambda limit: number(limit.max)),
        "used": [number(used) for used in np.sign(problem.rows.scale[rows]) * values[rows]],
        "met": met[rows],
    }
    limits: dict[tuple[int, int], dict[str, Any]] = {}
    sides = records(scope_columns(problem, rows, "cost") | table | place_columns(problem, rows))
    for row, side in zip(rows, sides, strict=True):
        limits.setdefault((problem.labels.entry[row], problem.labels.level[row]), side)["met"] &= side["met"]
    return list(limits.values())


def _totals(spec: Spec, allocation: Allocation) -> dict[str, Any]:
    share = np.ones(len(allocation.n))
    if (stage := spec.first_stage) and allocation.draws is not None:
        share = (allocation.draws / np.bincount(stage.codes))[stage.codes]
    units = allocation.n * share
    costs = {
        name: number(cost.per_unit @ units + cost.per_cluster @ share + cost.fixed.sum() + cost.overhead)
        for name, cost in spec.costs.items()
    }
    return {"strata": len(units), "n": number(units.sum()), "size": number(spec.strata.size.sum()), "costs": costs}


def _closed(log: Log) -> tuple[Diagnostic, ...]:
    try:
        return log.close()
    except SpecError as error:
        return error.diagnostics
