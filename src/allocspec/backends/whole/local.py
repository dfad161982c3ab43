"""Local search: one stratum moves one step at a time."""

import numpy as np

from allocspec.arrays import Floats, Ints, Sparse
from allocspec.backends.whole.search import Search, inverse_change
from allocspec.problem.lattice import next_attainable

TOLERANCE = 5e-13
WORK = 8000  # coefficients that one move of the tabu search may look at; more mean fewer moves


def tabu_search(search: Search, start: Floats, moves: int, seed: int) -> None:
    """Takes the best step even if it is worse or breaks a row; a row costs more the longer it stays broken."""
    if search.done:
        return
    count = 150 + 2 * np.count_nonzero(search.duals)
    strata = np.union1d(search.doubtful(search.duals, start, count), np.flatnonzero(start != search.centre)[:count])
    if not len(strata):
        return
    walk = _Walk(search, start, strata)
    moves = int(moves * min(1, 2 * WORK / walk.change.size) ** 0.5)
    tenures = 2 + (np.arange(moves) * 7919 + seed * 104_729) % 11 % max(min(len(strata) // 2, 7), 1)
    for move in range(moves):
        walk.step(move, tenures[move])
        if move % 64 == 0 and search.request.clock.expired:
            break
        if walk.r.max() <= TOLERANCE and walk.record():
            break
    walk.hand_in()


class _Walk:
    """r holds the search's rows, the tops less the level to beat, and a last one for padding; all must be ≤ 0."""

    def __init__(self, search: Search, start: Floats, strata: Ints) -> None:
        self.search, self.strata, self.n, self.best = search, strata, start.copy(), None
        self.r = np.append(search.at(start), -1.0)
        self.single = search.tops == 1
        self.level = min(search.value / search.scale, 1e3 + self.r[0])
        if not self.single:
            self.level = min(self.level, max(self.r[: search.tops].max(), 1.002 * search.bound / search.scale))
        self.r[: search.tops] -= self.level - 1e-9
        self.proven = next_attainable(search.problem, search.bound) / search.scale
        matrix = search.coefficients(strata)
        tops = np.append(search.duals[: search.tops], np.zeros(len(self.r) - 1 - search.tops))
        self.slope = tops @ matrix  # of the objective
        self.rows, self.coefficient = _padded(matrix)
        self.inverse = np.append(search.inverse, False)[self.rows]
        self.index = np.concatenate([self.rows, self.rows], axis=1)
        self.change, self.gain = np.zeros(self.index.shape), np.zeros(2 * len(strata))
        self.target, self.until = np.zeros(2 * len(strata)), np.zeros(2 * len(strata))
        self._aim(np.arange(len(strata)))
        duals = search.duals
        floor = 0.3 * (duals[duals > 0].mean() if duals[1:].any() else 1)
        self.least = np.append(np.where(duals > 0, duals, floor), 0)
        if self.single:
            self.least[0] = 0  # the objective is counted by its slope
        self.weight = 2 * self.least

    def step(self, move: int, tenure: int) -> None:
        r, weight, count = self.r, self.weight, len(self.strata)
        now = r.take(self.index)
        after = now + self.change
        np.maximum(after, 0, out=after)
        after -= np.maximum(now, 0, out=now)
        score = np.einsum("ij,ij->j", after, weight.take(self.index)) + self.gain
        score[self.until > move] = np.inf
        if score[best := int(score.argmin())] == np.inf:
            return
        r[self.index[:, best]] += self.change[:, best]
        self.n[self.strata[best % count]] = self.target[best]
        self.until[(best + count) % (2 * count)] = move + 1 + tenure
        self._aim_one(best % count)
        broken = r > TOLERANCE
        weight *= np.where(broken, RISE, FALL if broken[int(self.single) :].any() else RELAX)
        np.clip(weight, LEAST * self.least, 1e6 * self.least, out=weight)

    def record(self) -> bool:
        """Notes a new best and lowers the level to it. Says whether the search can stop."""
        search, top = self.search, self.r[: self.search.tops].max()
        self.r[: search.tops] -= top - 1e-9
        self.level, self.best = self.level + top - 1e-9, self.n.copy()
        if search.smooth:
            self.hand_in()
        return self.level - self.proven <= max(search.request.gap or 0, 2e-9) * abs(self.level)

    def hand_in(self) -> None:
        if self.best is not None:
            self.search.offer(self.best)

    def _aim(self, position: Ints) -> None:
        """Works out the two steps from these strata's present sizes."""
        size = self.n[self.strata[position]]
        for side, target in enumerate(self.search.neighbours(size, self.strata[position])):
            slot, per_inverse = position + side * len(self.strata), inverse_change(size, target)
            self.target[slot] = target
            self.change[:, slot] = self.coefficient[:, position] * np.where(
                self.inverse[:, position], per_inverse, target - size
            )
            gain = self.slope[position] * (per_inverse if self.search.inverse[0] else target - size)
            self.gain[slot] = np.where(target == size, np.inf, gain)

    def _aim_one(self, position: int) -> None:
        """The same for one stratum, without the overhead of arrays."""
        problem, h = self.search.problem, self.strata[position]
        if not problem.grid.plain:
            return self._aim(np.array([position]))
        size = float(self.n[h])
        for slot, target, end in (
            (position, size - 1, problem.lower[h]),
            (position + len(self.strata), size + 1, problem.upper[h]),
        ):
            per_inverse = (size - target) / max(size * target, 1)
            self.target[slot] = target
            self.change[:, slot] = self.coefficient[:, position] * np.where(
                self.inverse[:, position], per_inverse, target - size
            )
            gain = self.slope[position] * (per_inverse if self.search.inverse[0] else target - size)
            self.gain[slot] = np.inf if size == end else gain
        return None


RISE, FALL, RELAX, LEAST = 1.1, 0.99, 0.9, 0.8


def _padded(matrix: Sparse) -> tuple[Ints, Floats]:
    """The rows and values of each column, side by side, filled up with an extra row."""
    lengths = np.diff(matrix.indptr)
    column = np.repeat(np.arange(len(lengths)), lengths)
    depth = np.arange(matrix.nnz) - matrix.indptr[column]
    rows = np.full((max(lengths.max(), 1), len(lengths)), matrix.shape[0], dtype=np.intp)
    values = np.zeros(rows.shape)
    rows[depth, column], values[depth, column] = matrix.indices, matrix.data
    return rows, values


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
    index, values = _padded(matrix)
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
