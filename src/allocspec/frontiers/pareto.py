"""Components with weight 0 play no part in a solve. Afterwards they gain whatever costs the others nothing."""

from dataclasses import replace

import numpy as np

from allocspec.arrays import Mask
from allocspec.engine import Options, Outcome, run
from allocspec.problem import Function, Problem, Sum
from allocspec.proof import CONTINUOUS_TOLERANCE, WHOLE_TOLERANCE, Verdict, graded, row_weights

SMALL = 40  # strata, up to which ties between whole-number allocations are searched for in all of them


def pareto_optimal(problem: Problem, options: Options) -> Outcome:
    if problem.weights.all():
        return run(problem, options)
    alone = np.count_nonzero(problem.weights) == 1 and not isinstance(problem.combine, Function)
    outcome = run(problem.replace(combine=Sum()) if alone else problem, options)
    if outcome.verdict.n is None:
        return outcome
    fixed = problem if outcome.draws is None else problem.with_draws(outcome.draws)
    return replace(outcome, verdict=_improved(fixed, outcome.verdict, options))


def _improved(problem: Problem, first: Verdict, options: Options) -> Verdict:
    assert first.n is not None
    whole, k, pinned = options.integer, problem.components, _settled(problem, first, options.integer)
    if pinned.all():
        return first
    before, movable = problem.values(first.n), problem.rows.touch(~pinned)
    idle = np.append(problem.weights == 0, np.zeros(len(before) - k, dtype=bool))
    if not (idle & movable).any():
        return first
    capped = problem.replace(
        limit=np.append(before[:k] + (0 if whole else 1e-10 * np.abs(before[:k])), problem.limit[k:]),
        lower=np.where(pinned, first.n, problem.lower),
        upper=np.where(pinned, first.n, problem.upper),
    )
    stage = capped.select(np.flatnonzero(idle & movable), np.flatnonzero(~idle & movable)).replace(combine=Sum())
    n = run(stage, Options(whole, request=replace(options.request, start=None))).verdict.n
    if n is None:
        return first
    after = problem.values(n)
    holds = problem.excess(after).max(initial=0) <= (WHOLE_TOLERANCE if whole else CONTINUOUS_TOLERANCE)
    if not holds or after[idle].sum() >= before[idle].sum():
        return first
    return graded(replace(first, n=n, values=after, value=problem.objective(after)), problem, whole)


def _settled(problem: Problem, first: Verdict, whole: bool) -> Mask:
    """Strata that cannot move without a loss. A variance is strictly convex, so that is any in which one presses."""
    pinned, k = problem.lower == problem.upper, problem.components
    if whole and len(pinned) <= SMALL:
        return pinned
    if problem.rows.inverse[0]:
        pinned = pinned | (problem.rows.take(slice(k)).combined(problem.weights)[0] > 0)
    if pinned.all() or first.multipliers is None or len(first.multipliers) != len(problem.rows):
        return pinned
    y = first.multipliers.copy()
    y[k:][y[k:] * problem.unit[k:] <= 1e-9 * abs(first.value)] = 0
    return pinned | (problem.rows.combined(row_weights(problem, y))[0] > 0)
