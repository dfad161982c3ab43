"""Sizes that break a bound, or are not among the whole numbers that the spec allows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from allocspec.analysis.columns import number
from allocspec.arrays import Floats, Mask
from allocspec.diagnostics import Log, Place, some
from allocspec.problem import Problem
from allocspec.proof import CONTINUOUS_TOLERANCE
from allocspec.review.allocations import Allocation
from allocspec.spec import BOUND_KEYS, Spec

_WORDS = {
    "census": "more than the {bound} that it has",
    "take_all": "not the {bound} that `take_all` asks for",
    "integer": "not a whole number",
    "allowed": "not a size that `allowed` lists",
    "multiple_of": "not a multiple of {bound}",
}


class _Rule(NamedTuple):
    key: str
    broken: Mask
    bound: Floats | None = None
    of_clusters: bool = False


def size_faults(problem: Problem, spec: Spec, given: Allocation, integer: bool, log: Log) -> list[dict[str, Any]]:
    """A record for each fault, and an error in the log for each rule that is broken."""
    faults = []
    for rule in _rules(problem, spec, given, integer):
        if not (found := [_fault(rule, at, spec, given) for at in np.flatnonzero(rule.broken).tolist()]):
            continue
        faults += found
        first, others = found[0], [str(fault["stratum"]) for fault in found[1:]]
        subject = "the population" if first["stratum"] is None else f'"{first["stratum"]}"'
        noun = ("cluster" if rule.of_clusters else "unit") + "s" * (first["n"] != 1)
        message = f"{given.name} gives {subject} {first['n']:,.12g} {noun}: "
        message += first["message"] + (f"; likewise {some(others)}" if others else "")
        place = spec.bounds.places.get(rule.key, Place(spec.objective.place.file))
        if rule.key == "integer":
            log.error("not-whole", message, place, "round the sizes, or judge fractions with --continuous")
        else:
            log.error("bound-broken", message, place)
    return faults


def _rules(problem: Problem, spec: Spec, given: Allocation, integer: bool) -> Iterator[_Rule]:
    n, bounds, slack = given.n, spec.bounds, 1 + (0 if integer else CONTINUOUS_TOLERANCE)
    beyond = n > np.floor(spec.strata.size) * slack
    below, above = n * slack < bounds.lower, (n > bounds.upper * slack) & ~beyond
    yield _Rule("census", beyond, np.floor(spec.strata.size))
    for broken, ends, keys in ((below, bounds.lower, bounds.lower_key), (above, bounds.upper, bounds.upper_key)):
        for key in np.unique(keys[broken]).tolist():
            # A lower bound that is capped at the size is still the work of `min` or its like.
            yield _Rule("min" if BOUND_KEYS[key] == "census" else BOUND_KEYS[key], broken & (keys == key), ends)
    if integer:
        fraction = n != np.floor(n)
        yield _Rule("integer", fraction)
        pinned = bounds.lower == bounds.upper  # units drawn earlier need not be an allowed size
        off_grid = (problem.grid.down(n) != n) & ~(fraction | pinned | beyond)
        yield _Rule("multiple_of" if bounds.allowed is None else "allowed", off_grid, bounds.multiple_of)
    if (stage := spec.first_stage) and (k := given.draws) is not None:
        yield _Rule("draw.min", k * slack < stage.lower, stage.lower, True)
        yield _Rule("draw.max", k > stage.upper * slack, stage.upper, True)
        yield _Rule("integer", (k != np.floor(k)) & integer, None, True)


def _fault(rule: _Rule, at: int, spec: Spec, given: Allocation) -> dict[str, Any]:
    if rule.of_clusters and spec.first_stage and given.draws is not None:
        name, n = spec.first_stage.strata[at], given.draws[at]
    else:
        name, n = spec.strata.ids[at], given.n[at]
    bound = None if rule.bound is None else number(rule.bound[at])
    side = "below the lower" if bound is not None and n < bound else "above the upper"
    words = _WORDS.get(rule.key, f"{side} bound of {{bound}} from `{rule.key}`")
    message = words.format(bound=f"{bound or 0:,}")
    return {"stratum": name, "n": number(n), "rule": rule.key, "bound": bound, "message": message}
