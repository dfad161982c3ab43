"""Solves a run of points, each from the nearest one before it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from allocspec.api import options_for
from allocspec.engine import Options, Outcome, run
from allocspec.frontiers.pareto import pareto_optimal
from allocspec.frontiers.plan import Plan
from allocspec.frontiers.variants import with_cost_limited, with_targets_scaled
from allocspec.problem import Problem
from allocspec.progress import listener
from allocspec.proof import Solution, graded

LEAST_SCALE = 1e-6  # stands in for the factor 0 of a budget that pays for a census


@dataclass(frozen=True, eq=False)
class Found:
    """`status` and `gap` are those of the outcome, or of the search for `scale` if that proved less."""

    outcome: Outcome
    status: str
    gap: float
    scale: float | None = None


def chain(problem: Problem, plan: Plan, points: range, solver: dict[str, Any]) -> Iterator[Found]:
    earlier: dict[int, Outcome] = {}
    for point in points:
        options = options_for(problem, **solver)  # a time limit holds for each point
        token = listener.set(None)  # the count of points is all that a caller needs to hear
        try:
            if plan.varies == "budget" and plan.limit is None:
                found = _within_budget(problem, float(plan.settings[point, 0]), options)
            else:
                variant = plan.variant(problem, point)
                request = replace(options.request, start=_start(variant, plan, point, earlier))
                outcome = pareto_optimal(variant, replace(options, request=request))
                found = Found(outcome, outcome.verdict.status, outcome.verdict.gap)
        finally:
            listener.reset(token)
        if options.request.clock.interrupted:
            raise KeyboardInterrupt
        if found.status == "optimal":
            earlier[point] = found.outcome
        yield found


def _start(variant: Problem, plan: Plan, point: int, earlier: dict[int, Outcome]) -> Solution | None:
    if not earlier or variant.stages is not None:
        return None
    known = list(earlier)[::-1]
    nearest = known[np.abs(plan.settings[known] - plan.settings[point]).sum(axis=1).round(9).argmin()]
    verdict, k = earlier[nearest].verdict, variant.components
    if verdict.multipliers is None:
        return None
    y = verdict.multipliers.copy()
    if plan.varies == "weights" and variant.is_minmax:
        # The multipliers at which the new weights give the neighbour's allocation.
        y[:k] *= plan.settings[nearest][plan.owner] / np.where(variant.weights > 0, variant.weights, np.inf)
        if not y[:k].any():
            return None
        y /= y[:k].sum()
    return Solution(verdict.n, y)


def _within_budget(problem: Problem, budget: float, options: Options) -> Found:
    """The least factor on all targets that the budget pays for, and then the least cost at that factor."""
    targets = np.flatnonzero(problem.is_target)
    limited = with_cost_limited(problem, budget)
    turned = limited.select(targets, limited.cost_limits, 1 / problem.limit[targets])
    first = run(turned, replace(options, backend=None, pareto=False))
    best = first.verdict
    if best.n is None:  # its multipliers are for other rows
        return Found(replace(first, verdict=replace(best, multipliers=None), relaxed=None), best.status, best.gap)
    scale = max(float(np.sqrt(max(best.value, 0))), LEAST_SCALE)
    scaled = with_targets_scaled(problem, scale)
    outcome = run(scaled, options)
    values = (scaled if first.draws is None else scaled.with_draws(first.draws)).values(best.n)
    if not outcome.verdict.value <= scaled.objective(values):  # the first allocation is known to fit the budget
        second = outcome.verdict
        kept = replace(best, values=values, value=scaled.objective(values), bound=-np.inf, multipliers=None)
        if second.n is not None:
            kept = replace(kept, bound=second.bound, multipliers=second.multipliers, proof=second.proof)
        outcome = replace(outcome, verdict=graded(kept, scaled, options.integer), draws=first.draws)
    status = best.status if outcome.verdict.status == "optimal" else "feasible"
    return Found(outcome, status, max(best.gap, outcome.verdict.gap), scale)
