"""Whole-number min-max under a budget, by bisection on its level.

Where domains are small, each must round up to get under the level, which a relaxation with a free level cannot see.
With the level fixed the components are targets, and the least cost of meeting them settles whether the budget does.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from allocspec.arrays import Ints
from allocspec.engine.outcome import Options, Outcome
from allocspec.problem import Problem
from allocspec.progress import announce
from allocspec.proof import WHOLE_TOLERANCE, Verdict, graded, relative_gap

GOOD = 1e-3
PROBES = 16


def suits(problem: Problem) -> bool:
    return problem.is_minmax and problem.rows.inverse[0] and bool(len(_caps(problem)))


def suits_alone(problem: Problem) -> bool:
    """With this many small domains, a search at a free level is slow and gains little."""
    return suits(problem) and problem.components > max(300, len(problem.lower) / 8)


def _caps(problem: Problem) -> Ints:
    return problem.cost_limits[problem.rows.scale[problem.cost_limits] > 0]


def narrowed(
    problem: Problem, verdict: Verdict, options: Options, solve: Callable[[Problem, Options], Outcome]
) -> Verdict:
    """The verdict with a better allocation, a better bound, or both."""
    request, k = options.request, problem.components
    caps = _caps(problem)
    wanted = GOOD if request.gap is None else request.gap
    if not suits(problem) or verdict.n is None or verdict.gap <= wanted:
        return verdict
    assert verdict.multipliers is not None
    budget = caps[(verdict.multipliers * problem.unit)[caps].argmax()]
    kept = np.setdiff1d(
        np.append(np.flatnonzero(problem.weights), problem.constraints),
        [budget, *problem.equalities[1][problem.equalities[0] == budget]],
    )
    probing = replace(
        options, backend=None, request=replace(request, start=None, gap=None, known=None, effort=0.3 * request.effort)
    )
    low, high, undecided = verdict.bound, verdict.value, 0
    for probe in range(PROBES):
        if relative_gap(high, low) <= wanted / 4 or undecided == 2 or request.clock.expired:
            break
        announce("narrowing the level of the worst component", probe, PROBES)
        level = (low + high) / 2
        limit = np.append(level / np.where(problem.weights > 0, problem.weights, 1), problem.limit[k:])
        found = solve(problem.replace(limit=limit).select(np.array([budget]), kept), probing).verdict
        values = None if found.n is None else problem.values(found.n)
        if values is not None and problem.excess(values).max() <= WHOLE_TOLERANCE:
            high = problem.objective(values)
            verdict = replace(verdict, n=found.n, values=values, value=high)
        else:
            low = level
            if found.status == "infeasible" or found.bound > problem.limit[budget] + 1e-9 * problem.unit[budget]:
                verdict = replace(verdict, bound=level, proof="search")
            else:
                undecided += 1
    return graded(verdict, problem, whole=True)
