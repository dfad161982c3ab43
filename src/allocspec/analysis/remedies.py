"""What would mend a conflict: how far each of its members would have to give way."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from allocspec.analysis.naming import as_stated, stratum_names
from allocspec.analysis.wording import MEASURES, eased, figure, subject
from allocspec.arrays import Floats, Ints, Mask
from allocspec.backends.base import Request
from allocspec.diagnostics import Place, some
from allocspec.engine import Options, run
from allocspec.problem import Problem
from allocspec.spec import BOUND_KEYS, Target

MOST = 4  # members for which a remedy is worked out


class Remedies:
    def __init__(self, problem: Problem, integer: bool, only_whole: bool = False) -> None:
        self.problem, self.integer, self.only_whole = problem, integer, only_whole
        self.spec = problem.labels.spec if problem.labels else None

    @cached_property
    def least(self) -> Floats:
        """The least that each row can be within the bounds."""
        problem, stages = self.problem, self.problem.stages
        if stages is None:
            return problem.least_values()
        return np.minimum(*(problem.with_draws(k).least_values() for k in (stages.lower, stages.upper)))

    def of(self, rows: Ints, out_of_reach: int) -> Iterator[tuple[str, int | None]]:
        """Sentences, each with the row that it is about."""
        if self.only_whole:
            yield "these requirements can be met in fractions, but not by whole numbers of the allowed sizes", None
        if out_of_reach:
            yield self.alone(rows[0]), rows[0]
            if out_of_reach > 1:
                yield f"in all, {out_of_reach:,} requirements are out of reach: `allocspec validate` lists them", None
            return
        limits, targets = rows[~self.problem.rows.inverse[rows]], rows[self.problem.rows.inverse[rows]]
        for row in np.append(limits[: MOST // 2], targets)[:MOST]:
            if sentence := self._giving_way(row, rows):
                yield sentence, row
        if len(limits) and self.problem.is_target.sum() > 1 and (sentence := self._all_targets_looser()):
            yield sentence, None

    def alone(self, row: int) -> str:
        """For a requirement that the bounds put out of reach."""
        problem, best = self.problem, self._stated(row, self.least[row])
        if self.spec is None:
            return f"within the bounds, {subject(problem, row)} is at least {best}"
        if not problem.rows.inverse[row]:
            sizes = "smallest" if problem.rows.scale[row] > 0 else "largest"
            return f"with the {sizes} sizes that the bounds allow, {subject(problem, row)} comes to {best}"
        strata, held = self.spec.strata, problem.rows.line(row) > 0
        sample = (
            "the largest sample that the bounds allow"
            if (problem.upper < np.floor(strata.size))[held].any()
            else "a census"
        )
        low, high = strata.response_rate[held].min(initial=1), strata.response_rate[held].max(initial=0)
        rates = f"{100 * low:.3g}%" + (f" to {100 * high:.3g}%" if high > low else "")
        cause = f"with {rates} response " if low < 1 else "" if self.spec.fpc else "with `fpc: false` "
        return f"{cause}even {sample} gives {subject(problem, row)} {self._measure(row)} of only {best}"

    def bounds(self, rows: Ints) -> Iterator[tuple[str, Place]]:
        """The keys under `bounds` that take part, if these rows would not conflict without any."""
        problem, spec = self.problem, self.spec
        if spec is None:
            return
        if self.only_whole:
            narrowing = {"allowed", "multiple_of"} & spec.bounds.places.keys()
            yield from ((f"`{key}` limits the sizes", spec.bounds.places[key]) for key in sorted(narrowing))
        if self.only_whole or not len(rows):
            return
        freed = problem.replace(lower=np.minimum(problem.lower, 1), upper=np.floor(spec.strata.size))
        caps = rows[~problem.rows.inverse[rows] & (problem.rows.scale[rows] > 0)]
        first = caps[:1] if len(caps) else rows[:1]
        if run(freed.select(first, rows), Options()).verdict.n is None:
            return
        if (n := run(problem.select(first, rows[rows != first[0]]), Options()).verdict.n) is not None:
            pushed_down, pushed_up = self._touched(caps), self._touched(np.setdiff1d(rows, caps))
            yield from self._keys(pushed_down & (n <= problem.lower) & (n > freed.lower), spec.bounds.lower_key, "up")
            yield from self._keys(pushed_up & (n >= problem.upper) & (n < freed.upper), spec.bounds.upper_key, "down")

    def _touched(self, rows: Ints) -> Mask:
        return self.problem.rows.take(rows).strata()

    def _keys(self, held: Mask, keys: Ints, direction: str) -> Iterator[tuple[str, Place]]:
        assert self.spec is not None
        names, places = stratum_names(self.problem), self.spec.bounds.places
        for key in np.unique(keys[held]):
            strata, name = [names[h] for h in np.flatnonzero(held & (keys == key))], BOUND_KEYS[key]
            label = f"`{name}`" if name in places else "the default `min` of 2"
            yield f"{label} holds the sample {direction} in {some(strata, 3)}", places.get(name, Place())

    def _giving_way(self, row: int, conflict: Ints) -> str | None:
        """First with everything else in the spec kept; if that is not enough, with the conflict's other members."""
        problem, name = self.problem, subject(self.problem, row)
        # If the two sides of `equals` conflict with each other, the nearest total on each side is the remedy.
        is_between_totals = self._same_equality(row, conflict).any()
        for others, opening in ((problem.constraints, "keeping all else"), (conflict, "for this conflict alone")):
            kept = others[(others != row) & (is_between_totals | ~self._same_equality(row, others))]
            verdict = run(problem.select(np.array([row]), kept), self._options).verdict
            if verdict.n is None:
                continue
            best = self._stated(row, verdict.value)
            more = ", but other requirements would still not fit" if others is conflict else ""
            if problem.rows.inverse[row]:
                return f"{opening}, {name} reaches {self._measure(row)} of {best} at best{more}"
            if problem.rows.scale[row] < 0:
                return f"{opening}, {name} can come to {best} at most{more}"
            if verdict.value > problem.limit[row]:
                about = "" if verdict.status == "optimal" else "about "
                return f"{opening}, {name} needs a limit of {about}{best}, not {problem.limit[row]:,.10g}{more}"
        return None

    def _all_targets_looser(self) -> str | None:
        problem, targets = self.problem, np.flatnonzero(self.problem.is_target)
        if self.spec is None or any(target.measure == "var" for target in self.spec.targets):
            return None
        verdict = run(problem.select(targets, problem.cost_limits, 1 / problem.limit[targets]), self._options).verdict
        if verdict.n is None:
            return None
        return (
            f"keeping the limits, all targets can be met if each is {eased(verdict.value**0.5, True):g} times as large"
        )

    def _same_equality(self, row: int, others: Ints) -> Mask:
        """The other side of `equals` moves along with this one."""
        rows, limit = self.problem.rows, self.problem.limit
        same = (rows.group[others] == rows.group[row]) & (rows.column[others] == rows.column[row])
        return same & (rows.scale[others] == -rows.scale[row]) & (limit[others] == -limit[row])

    @property
    def _options(self) -> Options:
        return Options(self.integer, request=Request(effort=1 if len(self.problem.lower) <= 20 else 0.2), pareto=False)

    def _stated(self, row: int, value: float) -> str:
        problem = self.problem
        if problem.rows.inverse[row]:
            return figure(problem, row, eased(float(as_stated(problem, np.array([row]), np.array([value]))[0]), True))
        return figure(problem, row, np.sign(problem.rows.scale[row]) * eased(value, False) + 0.0)

    def _measure(self, row: int) -> str:
        entry = self.problem.labels and self.problem.labels.source(row)
        name = MEASURES[entry.measure] if isinstance(entry, Target) else "value"
        return f"an {name}" if name == "RSE" else f"a {name}"
