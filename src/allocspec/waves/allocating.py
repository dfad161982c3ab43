"""The allocation of the next wave: the best total sample that contains what has been drawn already."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from allocspec.api import solve
from allocspec.arrays import Floats
from allocspec.diagnostics import Place, SpecError, did_you_mean, some
from allocspec.result import Result
from allocspec.spec import Limit, Objective, Scope, Spec
from allocspec.waves.history import MEASURED, NONRESPONSE, History
from allocspec.waves.joining import spec_so_far
from allocspec.waves.names import among


@dataclass(frozen=True, eq=False)
class Allocation:
    spec: Spec  # with the sample so far, and the spec's own objective
    result: Result  # for all waves together
    rows: list[dict[str, Any]]  # one for each stratum; none if the result has no allocation
    goal: int | None = None  # the size of the whole study, where the wave is a step towards it


def stand_ins(history: History, auxiliary: str | Mapping[str, str] | None) -> dict[str, str]:
    """By variable, the column that takes the place of its own. A lone column is for the only study variable."""
    design = history.design
    if isinstance(auxiliary, str):
        if len(names := list(history.study_variables or design.variables)) != 1:
            message = f"the auxiliary column could stand in for {some(names) or 'no variable with a `column`'}"
            raise SpecError.single("invalid-option", message, help="give --auxiliary VARIABLE=COLUMN for each")
        auxiliary = {names[0]: auxiliary}
    columns = [*design.header.columns, *history.values]
    for name, column in (auxiliary or {}).items():
        if name not in design.variables:
            message = f'the spec has no variable "{name}" with a `column`'
            raise SpecError.single("unknown-variable", message, help=did_you_mean(name, design.variables))
        if among(column, columns) is None:
            message = f'{design.frame.name} has no column "{column}" to serve as the auxiliary variable'
            raise SpecError.single("unknown-column", message, help=did_you_mean(column, columns))
    return {name: among(column, columns) or column for name, column in (auxiliary or {}).items()}


def allocate(history: History, n: int | None, auxiliary: Mapping[str, str], solver: Mapping[str, Any]) -> Allocation:
    """`n` further units, or else as many as the spec still asks for."""
    spec = spec_so_far(history, auxiliary)
    counts = _counts(history, spec)
    spec = _with_observed_response(spec, counts)
    spec = _with_missing_items(spec, [v for v in history.study_variables if v not in auxiliary], counts[MEASURED])
    free = replace(spec, bounds=spec_so_far(history, auxiliary, with_sample=False).bounds) if history.state else spec
    wave, goal = spec, None
    if n is None:
        _require_an_end(spec)
    else:
        _require_room(spec, n)
        if spec.variables and not any(variable.variance.any() for variable in spec.variables.values()):
            wave = spec if spec.objective.proportional_to is not None else _towards(spec, spec.strata.size)
        elif _is_led_by_targets(spec):
            whole = solve(free, integer=True, **solver)
            if whole.n is None:
                return Allocation(spec, whole, [])
            wave, goal = _towards(spec, whole.n.astype(float)), int(whole.n.sum())
        wave = _of_size(wave, len(history.state) + n)
    result = solve(wave, integer=True, **solver)
    if result.n is None:
        return Allocation(spec, result, [])
    optimum = _optimum(replace(wave, bounds=free.bounds), result, counts["sampled"], solver)
    table = {"size": spec.strata.size, **counts, "optimum": optimum, "n": result.n}
    table["to_draw"] = result.n - counts["sampled"]
    rows = [
        {"stratum": name} | {key: int(own[h]) for key, own in table.items()} for h, name in enumerate(spec.strata.ids)
    ]
    return Allocation(spec, result, rows, goal)


def _counts(history: History, spec: Spec) -> dict[str, Floats]:
    design = history.design
    tally = Counter((s, history.state[u]) for u, s in zip(design.ids, design.strata, strict=True) if u in history.state)
    assert spec.bounds.sampled is not None
    by_state = {key: np.array([tally[name, key] for name in spec.strata.ids], float) for key in (MEASURED, NONRESPONSE)}
    return {"sampled": spec.bounds.sampled} | by_state


def _with_observed_response(spec: Spec, counts: Mapping[str, Floats]) -> Spec:
    """Units that did not respond cannot be drawn again and add no precision, which is what a response rate says."""
    if "response_rate" in spec.data["strata"]:
        return spec
    measured, settled = counts[MEASURED], counts[MEASURED] + counts[NONRESPONSE]
    overall = measured.sum() / settled.sum() if measured.any() else 1.0
    rate = np.divide(measured, settled, out=np.where(settled > 0, overall, 1.0), where=measured > 0)
    return replace(spec, strata=replace(spec.strata, response_rate=rate))


def _with_missing_items(spec: Spec, studied: Sequence[str], measured: Floats) -> Spec:
    """The response rate becomes that of the item least often answered, and a design effect below 1 gives the others
    theirs back. That leaves their finite population correction a little too small, which is the safe side."""
    assert spec.derivation is not None
    answered = {}
    for name in studied:
        count = spec.derivation.summary.moments[name].count
        answered[name] = np.where(count > 0, count / np.maximum(measured, 1), count.sum() / measured.sum())
    least = np.min([np.ones(len(measured)), *answered.values()], axis=0)
    variables = {name: replace(v, deff=v.deff * (least / answered.get(name, 1))) for name, v in spec.variables.items()}
    strata = replace(spec.strata, response_rate=spec.strata.response_rate * least)
    return replace(spec, strata=strata, variables=variables)


def _minimises_cost(spec: Spec) -> bool:
    return any(component.measure == "cost" for component in spec.objective.components)


def _has_budget(spec: Spec) -> bool:
    """Whether every stratum falls under some upper limit."""
    limited = np.zeros(len(spec.strata.ids), dtype=bool)
    for limit in (limit for limit in spec.limits if limit.max is not None):
        domain = spec.domains[limit.scope.domain]
        limited[domain.members[np.isin(domain.codes, limit.scope.levels)]] = True
    return bool(limited.all())


def _require_an_end(spec: Spec) -> None:
    if not (_minimises_cost(spec) or _has_budget(spec)):
        message = "the spec's limits do not cover all strata, so the rest of the study would take all their units"
        raise SpecError.single("invalid-option", message, help="give a number of units, or set a budget under `limits`")


def _require_room(spec: Spec, n: int) -> None:
    assert spec.bounds.sampled is not None
    left = int((spec.strata.size - spec.bounds.sampled).sum())
    if n > left:
        raise SpecError.single("invalid-option", f"{n:,} units are asked for, but only {left:,} are left to draw")


def _is_led_by_targets(spec: Spec) -> bool:
    return _minimises_cost(spec) or (bool(spec.targets) and _has_budget(spec))


def _towards(spec: Spec, goal: Floats) -> Spec:
    """Targets are for the end of the study. A wave keeps to the proportions of the allocation that meets them."""
    return replace(spec, targets=(), objective=Objective((), "sum", None, goal, spec.objective.place))


def _of_size(spec: Spec, total: int) -> Spec:
    """What the whole study must spend at least does not bind a wave."""
    limits = [replace(limit, min=None) if limit.scope.domain == "all" else limit for limit in spec.limits]
    size = Limit(Scope("units", "all", np.zeros(1, dtype=int), Place("--n")), total, total)
    return replace(spec, limits=(*(limit for limit in limits if (limit.min, limit.max) != (None, None)), size))


def _optimum(free: Spec, result: Result, sampled: Floats, solver: Mapping[str, Any]) -> Any:
    """The allocation had nothing been drawn. Where that contains the sample so far, it is no better than the result."""
    best = solve(free, integer=True, **solver).n if sampled.any() else None
    return result.n if best is None or (best >= sampled).all() else best
