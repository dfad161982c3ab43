"""Whole numbers for any problem.

1. The linear relaxation over steps n → n ± 1 gives multipliers, and with them a bound that holds for all sizes.
2. Its solution is rounded, and improved by local search.
3. Sizes whose reduced cost exceeds the remaining gap are ruled out, and HiGHS searches the rest, or the most
   promising part of it.

All limits count work, not seconds, so a run repeats exactly unless a time limit or Ctrl-C ends it.
"""

from itertools import count

import numpy as np

from allocspec.arrays import Floats
from allocspec.backends.base import Request
from allocspec.backends.whole.exact import branch_and_bound
from allocspec.backends.whole.leftover import spend_the_rest
from allocspec.backends.whole.relaxation import Relaxation
from allocspec.backends.whole.search import Search
from allocspec.backends.whole.tabu import tabu_search
from allocspec.problem import Problem
from allocspec.proof import Solution

GOOD = 1e-3  # the gap that a default run works hard to prove
SMALL = 60  # strata up to which it tries to prove optimality
MOVES = 2500
# Passes of branch and bound: for at most how many strata, above which gap, over how many steps, with what effort.
# A better allocation from one pass narrows the next.
PASSES = ((SMALL, 0, 100, 1), (SMALL, 0, 1500, 1), (15, 0, 6000, 6), (600, GOOD, 4000, 10), (np.inf, GOOD, 250, 2))


def declines(problem: Problem) -> str | None:
    return None


def solve(problem: Problem, request: Request) -> Solution:
    with np.errstate(all="ignore"):
        search = Search(problem, request)
        if not search.done and request.effort:
            relaxation = Relaxation(search)
            relaxation.solve()
            if search.certificate is not None:
                return Solution(multipliers=search.certificate)
            _improve(search, relaxation.rounded())
        spend_the_rest(search)
        return search.solution()


def _improve(search: Search, rounded: Floats) -> None:
    request, free = search.request, int((search.problem.upper > search.problem.lower).sum())
    moves = int(request.effort * min(15 * free, MOVES + 3 * search.active))
    for seed in range(1 if free <= SMALL else 4):
        before = search.gap
        tabu_search(search, rounded if seed == 0 or search.n is None else search.n, moves, seed)
        if search.gap <= GOOD / 2 or search.gap > 0.9 * before:
            break
    for most_strata, good_enough, steps, effort in PASSES:
        if free <= most_strata and search.gap > good_enough:
            branch_and_bound(search, steps, effort * request.effort)
    for level in (
        count(1) if request.time_limit is not None and request.effort >= 1 else range(1, _further_levels(search) + 1)
    ):
        if search.done or (search.n is not None and request.gap is None and request.time_limit is None):
            return
        tabu_search(search, rounded if search.n is None else search.n, moves * 2 ** min(level, 8), seed=3 + level)
        steps = (4000 if free <= 600 else 250) * 2 ** min(level - 1, 6)
        branch_and_bound(search, min(steps, 20_000), request.effort * 5 * 3 ** min(level, 12))


def _further_levels(search: Search) -> int:
    """Each triples the effort: for a gap that was asked for, or to find any allocation at all."""
    return 0 if search.request.effort < 1 else 3 if search.request.gap is not None else 1
