"""Why a design is infeasible: a smallest set of requirements that conflict, and what would mend it."""

from collections.abc import Iterator
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from allocspec.analysis.remedies import Remedies
from allocspec.analysis.wording import requirement
from allocspec.arrays import Ints
from allocspec.backends.base import Request
from allocspec.diagnostics import Diagnostic, Place
from allocspec.engine import Options, Outcome, run
from allocspec.problem import Problem, Sum
from allocspec.progress import announce
from allocspec.proof import Verdict

PAIRS = 24  # tried before anything larger is accepted


def obvious_conflicts(problem: Problem) -> list[Diagnostic]:
    """What needs no solve: requirements that the bounds put out of reach, and limits that contradict each other."""
    remedies = Remedies(problem, integer=False)
    rows = _out_of_reach(problem)
    found = [
        Diagnostic(
            "error",
            "infeasible",
            f"{requirement(problem, row)} cannot be met",
            _place(problem, row),
            remedies.alone(row),
        )
        for row in rows[:20]
    ]
    if len(rows) > 20:
        found.append(Diagnostic("error", "infeasible", f"{len(rows) - 20:,} more requirements cannot be met either"))
    for most, least in _crossed_limits(problem):
        message = f"{requirement(problem, least)} contradicts {requirement(problem, most)}"
        found.append(Diagnostic("error", "infeasible", message, _place(problem, least), f"see {_place(problem, most)}"))
    return found


def explain(problem: Problem, outcome: Outcome, integer: bool) -> dict[str, Any]:
    announce("looking for the requirements that conflict")
    finder = _Finder(
        problem, whole=integer and run(_only(problem, problem.constraints), Options()).verdict.n is not None
    )
    rows = finder.smallest(outcome.verdict)
    remedies = Remedies(problem, integer, finder.whole)
    members = [
        _located(
            {"kind": "target" if problem.rows.inverse[row] else "limit", "description": requirement(problem, row)},
            _place(problem, row),
        )
        for row in rows
    ]
    members = list({tuple(member.values()): member for member in members}.values())  # `equals` has two rows
    members += [_located({"kind": "bound", "description": text}, place) for text, place in remedies.bounds(rows)]
    return {
        "conflict": members,
        "conflict_is_minimal": finder.minimal,
        "remedies": [
            _located({"message": text}, Place() if row is None else _place(problem, row))
            for text, row in remedies.of(rows, len(_out_of_reach(problem)))
        ],
    }


class _Finder:
    """Every set that it keeps has been proven infeasible. `minimal` says that no member can be left out."""

    def __init__(self, problem: Problem, whole: bool) -> None:
        self.problem, self.whole, self.minimal = problem, whole, True
        self.tests = int(np.clip(4e6 / len(problem.lower), 60, 400))

    def smallest(self, verdict: Verdict) -> Ints:
        if len(alone := _out_of_reach(self.problem)):
            return alone[:1]
        rows = self._by_weight(verdict)
        if self.whole:
            for row in rows[:PAIRS]:
                if self._conflict(np.array([row])):
                    return np.array([row])
        for pair in self._pairs(rows):
            if self._conflict(pair):
                return self._thinned(pair) if self.whole else pair
        found = self._thinned(self._shortest_prefix(rows))
        return next((smaller for smaller in self._smaller_sets(rows, len(found)) if self._conflict(smaller)), found)

    def _smaller_sets(self, rows: Ints, size: int) -> Iterator[Ints]:
        """A set with no member to spare need not be the smallest. Where rows are few, all smaller sets are tried."""
        for smaller in range(2, size):
            if comb(len(rows), smaller) > self.tests:
                return
            yield from (np.sort(chosen) for chosen in combinations(rows, smaller))

    def _by_weight(self, verdict: Verdict) -> Ints:
        """The constraints, those first that weigh most in the proof of infeasibility."""
        problem, index = self.problem, self.problem.constraints
        weight = np.zeros(len(index)) if verdict.multipliers is None else (verdict.multipliers * problem.unit)[index]
        return index[np.argsort(-weight, kind="stable")]

    def _pairs(self, rows: Ints) -> Iterator[Ints]:
        """Only an upper limit can conflict with a target or a lower limit."""
        factored = self.problem.rows
        caps = ~factored.inverse[rows] & ((factored.scale[rows] > 0) | (self.problem.labels is None))
        ranked = [
            (i + j, cap, other)
            for i, cap in enumerate(rows[caps][:PAIRS])
            for j, other in enumerate(rows[~caps][:PAIRS])
        ]
        if self.problem.labels is None:
            ranked += [(PAIRS, *pair) for pair in combinations(rows[caps][:6], 2)]
        return (np.sort(pair) for _, *pair in sorted(ranked)[:PAIRS])

    def _shortest_prefix(self, rows: Ints) -> Ints:
        low, high = 1, len(rows)
        while high - low > 1:
            middle = min((low + high) // 2, 2 * low + 1)
            low, high = (low, middle) if self._conflict(rows[:middle]) else (middle, high)
        return rows[:high]

    def _thinned(self, rows: Ints) -> Ints:
        self.minimal = True
        for row in rows[::-1]:
            if self.tests <= 0:
                self.minimal = False
            elif self._conflict(rest := rows[rows != row]):
                rows = rest
        return np.sort(rows)

    def _conflict(self, rows: Ints) -> bool:
        self.tests -= 5 if self.whole else 1
        options = Options(self.whole, request=Request(gap=0.999, effort=0.1), pareto=False)
        status = run(_only(self.problem, rows), options).verdict.status
        self.minimal &= status != "failed"
        return status == "infeasible"


def _only(problem: Problem, rows: Ints) -> Problem:
    """These constraints alone. Minimising the upper limits among them gives the solvers an ordinary problem."""
    caps = rows[~problem.rows.inverse[rows] & (problem.rows.scale[rows] > 0)]
    if not len(caps) or problem.labels is None:
        return problem.select(np.arange(1), rows)
    return problem.select(caps, rows, 1 / problem.unit[caps]).replace(combine=Sum())


def _out_of_reach(problem: Problem) -> Ints:
    """Worst first."""
    excess = problem.excess(Remedies(problem, integer=False).least)
    return problem.constraints[np.argsort(-excess, kind="stable")[: (excess > 1e-9).sum()]]


def _crossed_limits(problem: Problem) -> Iterator[tuple[int, int]]:
    rows, index = problem.rows, problem.cost_limits
    tightest = {
        (rows.group[row], rows.column[row]): row
        for row in index[np.argsort(-problem.limit[index])]
        if rows.scale[row] > 0
    }
    for row in index[rows.scale[index] < 0]:
        most = tightest.get((rows.group[row], rows.column[row]))
        if most is not None and -problem.limit[row] > problem.limit[most]:
            yield int(most), int(row)


def _place(problem: Problem, row: int) -> Place:
    entry = problem.labels and problem.labels.source(row)
    return entry.scope.place if entry else Place()


def _located(record: dict[str, Any], place: Place) -> dict[str, Any]:
    return record | {"file": place.file, "line": place.line, "column": place.column, "source": place.source}
