"""Whole numbers for any problem.

1. The linear relaxation over steps n → n ± 1 gives multipliers, and with them a bound that holds for all sizes.
2. Its solution is rounded stratum by stratum, and improved by local search.
3. Sizes whose reduced cost exceeds the remaining gap are ruled out, and HiGHS searches the rest, or the most
   promising part of it.

All limits count work, not seconds, so a run repeats exactly unless a time limit or Ctrl-C ends it.
"""

import numpy as np

from allocspec.backends.base import Request
from allocspec.backends.whole.exact import branch_and_bound
from allocspec.backends.whole.local import spend_the_rest, tabu_search
from allocspec.backends.whole.relaxation import Relaxation
from allocspec.backends.whole.search import Search
from allocspec.problem import Problem
from allocspec.proof import Solution

GOOD = 1e-3  # a default run that has not proven this gap tries branch and bound even on a large design
SMALL = 60  # strata up to which a default run tries to prove optimality


def declines(problem: Problem) -> str | None:
    return None


def solve(problem: Problem, request: Request) -> Solution:
    with np.errstate(all="ignore"):
        search = Search(problem, request)
        if not search.done:
            relaxation = Relaxation(search)
            relaxation.solve()
            if search.certificate is not None:
                return Solution(multipliers=search.certificate)
            _improve(search, relaxation.dive())
        spend_the_rest(search)
        return search.solution()


def _improve(search: Search, rounded: np.ndarray) -> None:
    request, free = search.request, int((search.problem.upper > search.problem.lower).sum())
    insists = request.gap is not None or request.time_limit is not None
    effort = request.effort
    tabu_search(search, rounded, int(effort * min(30 * free, 2000)), seed=0)
    if not search.done and (free <= SMALL or search.gap > GOOD):
        branch_and_bound(search, steps=600 if free <= SMALL else 250, effort=effort)
    level = 0
    while not search.done and (level < 3 or request.time_limit is not None) and (insists or search.n is None):
        level += 1
        tabu_search(
            search,
            rounded if search.n is None else search.n,
            int(effort * min(100 * free, 4000) * 2 ** min(level, 8)),
            seed=level,
        )
        if not search.done:
            branch_and_bound(search, steps=min(400 * 2**level, 20_000), effort=effort * 3 ** min(level, 10))
