"""The last touch to an allocation: nothing that could still buy precision, or be saved, is left over."""

import numpy as np

from allocspec.backends.whole.search import TOLERANCE, Search, inverse_change, padded


def spend_the_rest(search: Search) -> None:
    """Takes every step that still fits and makes no component worse: up for precision, down for cost."""
    problem, k = search.problem, search.problem.components
    if search.n is None:
        return
    n, rising = search.n.copy(), bool(problem.rows.inverse[0])
    p, q = problem.rows.take(slice(k)).combined(problem.weights * (1e-3 / k + search.multipliers(search.duals)[:k]))
    blocking = problem.constraints[problem.rows.inverse[k:] != rising] if rising else problem.constraints
    if not len(strata := np.flatnonzero((p if rising else q) > 0)):
        return
    rows = problem.rows.take(blocking)
    matrix = rows.among(strata).matrix().tocsc()
    index, values = padded(matrix)
    inverse = np.append(rows.inverse, False)[index]
    room = np.append((problem.limit - problem.values(n) + TOLERANCE * problem.unit)[blocking], np.inf)
    for _ in range(200):
        size = n[strata]
        target = search.neighbours(size, strata)[int(rising)]
        change = values * np.where(inverse, inverse_change(size, target), target - size)
        if not (fits := (target != size) & (change <= room[index]).all(axis=0)).any():
            break
        strata, index, values, inverse = strata[fits], index[:, fits], values[:, fits], inverse[:, fits]
        size, target, change = size[fits], target[fits], change[:, fits]
        gain = p[strata] * inverse_change(size, target) + q[strata] * (target - size)
        for move in np.argsort(gain, kind="stable")[:5000]:
            if (change[:, move] <= room[index[:, move]]).all():
                room[index[:, move]] -= change[:, move]
                n[strata[move]] = target[move]
    value, search.value = search.value, search.value + 1e-12 * abs(search.value)  # as good, with more bought, is better
    if not search.offer(n) or search.value > value + 5e-13 * abs(value):
        search.value = value
