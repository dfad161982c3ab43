"""Branch and bound, by HiGHS, over the sizes with the least reduced cost.

An allocation is worth at least the Lagrangian bound plus the reduced cost of its size in any one stratum. So the
bound over all sizes is the lesser of HiGHS's bound and the Lagrangian bound plus the least reduced cost left out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from allocspec.arrays import Floats, Ints
from allocspec.backends.whole import highs
from allocspec.backends.whole.search import Search, inverse_change

MAGNIFY = 1e6  # brings a relative gap of 1e-9 well above HiGHS's absolute tolerances
CHECKS = 400  # how often HiGHS may look up from its work: a measure of effort that repeats exactly


@dataclass(frozen=True, eq=False)
class Steps:
    """Each is a 0/1 variable that moves its stratum one size away from the centre, and only after step `after`."""

    strata: Ints
    start: Floats
    end: Floats
    after: Ints  # −1 for a first step
    excluded: float  # the least reduced cost of a size that these steps do not reach


def branch_and_bound(search: Search, steps: int, effort: float) -> None:
    core = _cheapest_steps(search, steps)
    outside = search.bound + core.excluded * search.scale
    refused: list[Floats] = []
    for _ in range(40):
        taken, bound = _solve(search, core, refused, int(CHECKS * effort))
        search.searched = max(search.searched, min(bound, outside, search.value))
        if taken is None:
            return
        n = search.centre + np.bincount(core.strata, taken * (core.end - core.start), len(search.centre))
        if not search.offer(n):  # it slipped through HiGHS's tolerances
            refused.append(taken)
        elif not search.add_tangent(n):
            return
        if search.done:
            return


def _cheapest_steps(search: Search, most: int) -> Steps:
    problem, centre = search.problem, search.centre
    p, q = search.pressures(search.duals)
    matters = sum(problem.rows.absolute().combined(np.ones(len(problem.rows)))) > 0
    ceiling = (search.value - search.bound) / search.scale + 1e-10
    strata = np.tile(np.flatnonzero(matters), 2)
    rising, start, after = np.arange(len(strata)) >= len(strata) / 2, centre[strata], np.full(len(strata), -1)
    parts, count, excluded = [], 0, np.inf
    while len(strata):
        end = np.where(rising, *search.neighbours(start, strata)[::-1])
        cost = np.maximum(p[strata] * inverse_change(centre[strata], end) + q[strata] * (end - centre[strata]), 0)
        keep = (end != start) & (cost <= ceiling) & (count < 8 * most) & (len(parts) < most)
        excluded = min(excluded, cost[(end != start) & ~keep].min(initial=np.inf))
        parts.append((strata[keep], start[keep], end[keep], after[keep], cost[keep]))
        strata, rising, start, after = strata[keep], rising[keep], end[keep], count + np.arange(keep.sum())
        count += len(strata)
        if count > most:
            ceiling = np.partition(np.concatenate([part[4] for part in parts]), most)[most]
    if not count:
        return Steps(strata, start, start, after, excluded)
    strata, start, end, after, cost = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.argsort(cost, kind="stable")
    chosen = np.sort(order[:most])
    excluded = min(excluded, cost[order[most:]].min(initial=np.inf))
    after = np.where(after[chosen] < 0, -1, np.searchsorted(chosen, after[chosen]))
    return Steps(strata[chosen], start[chosen], end[chosen], after, excluded)


def _solve(search: Search, core: Steps, refused: list[Floats], checks: int) -> tuple[Floats | None, float]:
    """The steps of the best solution that HiGHS finds, and its bound."""
    count, base = len(core.strata), search.at(search.centre)
    if not count:
        return None, search.value if search.offer(search.centre) else np.inf
    top = base[: search.tops].max()
    model = _model(search, core, base, refused)
    if search.n is not None:
        direction = np.sign(core.end - core.start)
        model.setSolution(
            count, np.arange(count, dtype=np.int32), (direction * (search.n[core.strata] - core.end) >= 0) * 1.0
        )
    left = [checks]

    def look_up(event: Any) -> None:
        left[0] -= 1
        if left[0] < 0 or search.request.clock.expired:
            event.interrupt()

    model.cbMipInterrupt.subscribe(look_up)
    model.run()
    status, info = highs.status(model), model.getInfo()
    if status == "kInfeasible":
        return None, np.inf
    if status not in ("kOptimal", "kInterrupt", "kTimeLimit"):
        return None, -np.inf
    taken = np.rint(model.getSolution().col_value[:count]) if info.primal_solution_status == 2 else None
    return taken, (top + info.mip_dual_bound / MAGNIFY) * search.scale


def _model(search: Search, core: Steps, base: Floats, refused: list[Floats]) -> Any:
    count, tops = len(core.strata), search.tops
    matrix = search.changes(core.strata, core.start, core.end).tocsr()
    level = tops > 1
    room = np.append(base[:tops].max() - base[:tops], 1e-12 - base[tops:])
    largest = abs(matrix).max(axis=1).toarray().ravel()
    factor = 1 / np.where(largest > 0, largest, 1)
    factor[:tops] = MAGNIFY if not level else np.minimum(factor[:tops].min() * 100, MAGNIFY)
    matrix, room = sparse.diags_array(factor) @ matrix, factor * room

    model = highs.new_model(
        search.request.clock,
        mip_rel_gap=0.0,
        mip_abs_gap=MAGNIFY * 0.9 * (search.request.gap or 1e-10),
        mip_feasibility_tolerance=1e-8,
        **OPTIONS,
    )
    highs.add_rows(model, room if level else room[1:])
    highs.add_columns(
        model, np.zeros(count) if level else matrix[[0]].toarray()[0], 0, 1, matrix if level else matrix[1:]
    )
    model.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, dtype=np.uint8))
    if level:
        column = sparse.csc_array(np.append(-np.ones(tops), np.zeros(len(room) - tops))[:, None])
        highs.add_columns(model, np.array([MAGNIFY / factor[0]]), -np.inf, np.inf, column)
    pick = sparse.eye_array(count, format="csr")
    later, first = np.flatnonzero(core.after >= 0), np.flatnonzero(core.after < 0)
    highs.add_rows(model, np.zeros(len(later)), pick[later] - pick[core.after[later]])
    first = first[np.argsort(core.strata[first], kind="stable")]
    pairs = np.flatnonzero(np.diff(core.strata[first]) == 0)  # a stratum moves up or down, not both
    highs.add_rows(model, np.ones(len(pairs)), pick[first[pairs]] + pick[first[pairs + 1]])
    for taken in refused:
        highs.add_rows(model, np.array([taken.sum() - 1]), sparse.csr_array(2 * taken[None, :] - 1))
    return model


OPTIONS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
