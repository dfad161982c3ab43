"""A design's totals and their change from an earlier one."""

from math import isclose
from typing import NamedTuple

import numpy as np

from allocspec.explore.solving import Design
from allocspec.report.figures import amount, figure, percent
from allocspec.report.html.totals import overall_errors
from allocspec.report.labels import named_costs
from allocspec.report.objective import follows_a_rule

_SAME = 1e-6  # a continuous solve is no more exact than this


class Total(NamedTuple):
    label: str
    value: str
    change: str
    was: str  # empty where the earlier design has no such total


def totals(design: Design, before: Design) -> list[Total]:
    earlier, found = _totals(before), []
    for label, value in _totals(design).items():
        was = earlier.get(label)
        change = relative(value, was) or difference(value, was, 2)
        found.append(Total(label, _shown(label, value), change, "" if was is None else _shown(label, was)))
    return found


def _shown(label: str, value: float) -> str:
    if label.endswith(" RSE") and not label.startswith("Cost"):
        return percent(value, trim=False)
    return figure(value) if label == "Objective" else amount(value)


def _totals(design: Design) -> dict[str, float]:
    if (sums := design.tables.totals) is None:
        return {}
    found = {"Sample": sums["n"]}
    if clusters := design.tables.table("clusters"):
        found = {"Clusters": float(np.sum(clusters["n"])), "Expected sample": sums["n"]}
    found |= {f"Cost: {name}": spent for name, spent in named_costs(sums).items()}
    if errors := overall_errors(design.tables):
        found["Largest overall RSE" if len(errors) > 1 else "Overall RSE"] = max(errors.values())
    problem = design.result.problem
    # A single component says no more than the cost or the RSE does.
    telling = problem.components > 1 or (problem.sense == "max_precision" and not errors)
    if telling and design.result.value is not None and not follows_a_rule(design.tables):
        found["Objective"] = design.result.value
    return found


def difference(now: float | None, was: float | None, places: int) -> str:
    if now is None or was is None or isclose(now, was, rel_tol=_SAME, abs_tol=0.5 * 10.0**-places):
        return ""
    return _sign(now, was) + f"{abs(now - was):,.{places}f}"


def relative(now: float | None, was: float | None) -> str:
    if now is None or not was or isclose(now, was, rel_tol=_SAME):
        return ""
    share = abs(now / was - 1)
    return _sign(now, was) + (f"{share:,.1%}" if share >= 0.001 else percent(share, 1))


def _sign(now: float, was: float) -> str:
    return "+" if now > was else "−"
