"""Round targets that a design is sure to be able to meet, because a known allocation meets them."""

from collections.abc import Collection
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from allocspec.analysis.naming import scope_columns
from allocspec.compiler import compile_estimates
from allocspec.drafting.draft import one_or_list
from allocspec.drafting.tidy_yaml import Percent
from allocspec.spec import Spec

_STEPS = (0.01, 0.02, 0.03, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5)
_USUAL, _USUAL_IN_A_DOMAIN = 0.05, 0.1
_FRACTION = 1 / 3  # sampled in every stratum by the allocation that vouches for the targets
_ROOM = 1.001


def first_targets(spec: Spec, proportions: Collection[str]) -> list[dict[str, Any]]:
    """For each variable, overall and in the first domain. A proportion gets a margin of error, as it may be near 0."""
    if not spec.variables:
        return []
    every, total, population = compile_estimates(spec)
    n = np.clip(np.ceil(_FRACTION * spec.strata.size), spec.bounds.lower, spec.bounds.upper)
    # In the allocation that vouches for the targets, and in the smallest one.
    error = _ROOM * np.sqrt([every.values(n), every.values(spec.bounds.lower)])
    scopes = scope_columns(every, np.arange(every.components), "variable")
    variables, domains = np.array(scopes["variable"]), np.array(scopes["domain"])
    alike: dict[tuple[str, str, Percent | float], list[str]] = {}
    for domain, usual in zip(spec.domains, (_USUAL, _USUAL_IN_A_DOMAIN), strict=False):
        for variable in spec.variables:
            rows = (variables == variable) & (domains == domain)
            se = (error[:, rows] / population[rows]).max(axis=1)
            with np.errstate(over="ignore"):  # a total next to 0 puts every relative target out of reach
                rse = (error[:, rows] / total[rows]).max(axis=1) if (total[rows] > 0).all() else np.full(2, np.inf)
            measure, reached = ("moe", 1.96 * se) if variable in proportions else ("rse", rse)
            if step := _step(usual, *reached):
                alike.setdefault((domain, measure, Percent(step)), []).append(variable)
            elif domain == "all" and se[0] > 0:
                alike.setdefault((domain, "se", _rounded_up(se[0])), []).append(variable)
    return [
        {"variable": one_or_list(names)} | ({} if domain == "all" else {"domain": domain}) | {measure: value}
        for (domain, measure, value), names in alike.items()
    ]


def _step(usual: float, within_reach: float, for_free: float) -> float | None:
    """The usual target; a looser one if that may be out of reach, and a tighter one if it would ask for nothing."""
    steps = [step for step in _STEPS if step >= within_reach]
    return max((step for step in steps if step <= usual and step < for_free), default=min(steps, default=None))


def first_sample_size(spec: Spec) -> int:
    """For a design without variables: a tenth of the population or 1,000, if the bounds leave room for it."""
    least = spec.bounds.lower.sum()
    return int(min(_rounded_up(max(least, min(1000, spec.strata.size.sum() / 10), 10)), spec.bounds.upper.sum()))


def _rounded_up(value: float) -> float:
    return float(Context(2, ROUND_CEILING).create_decimal(repr(float(value))))
