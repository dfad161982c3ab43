"""Requirements and figures as a methodologist would say them."""

import math

from allocspec.problem import Problem
from allocspec.spec import Limit, Target

MEASURES = {"rse": "RSE", "se": "standard error", "moe": "margin of error", "var": "variance"}


def subject(problem: Problem, row: int) -> str:
    """The variable or cost with its domain, as in `revenue in region "north"`."""
    labels = problem.labels
    entry = labels.source(row) if labels else None
    if labels is None or entry is None:
        rows = problem.is_target if problem.rows.inverse[row] else ~problem.rows.inverse
        return f"row {rows[problem.components : row].sum() + 1} of {'A' if problem.rows.inverse[row] else 'C'}"
    level, scope = labels.level_name(row), entry.scope
    where = "" if scope.domain == "all" else f" in {scope.domain}" + ("" if level is None else f' "{level}"')
    return scope.name + where


def requirement(problem: Problem, row: int) -> str:
    entry = problem.labels and problem.labels.source(row)
    if isinstance(entry, Target):
        return f"{MEASURES[entry.measure]} of {subject(problem, row)} at most {figure(problem, row, entry.value)}"
    sign = math.copysign(1, problem.rows.scale[row])
    relation = (
        "exactly" if isinstance(entry, Limit) and entry.min == entry.max else "at most" if sign > 0 else "at least"
    )
    return f"{subject(problem, row)} {relation} {sign * problem.limit[row]:,.10g}"


def figure(problem: Problem, row: int, stated: float) -> str:
    entry = problem.labels and problem.labels.source(row)
    return f"{100 * stated:.10g}%" if isinstance(entry, Target) and in_percent(problem, entry) else f"{stated:,.12g}"


def in_percent(problem: Problem, target: Target) -> bool:
    """Relative errors are, and so are the errors of a proportion, which then are percentage points."""
    assert problem.labels is not None
    variable = problem.labels.spec.data["variables"][target.scope.name]
    of_share = target.measure != "var" and target.of == "mean" and ("proportion" in variable or "equals" in variable)
    return target.measure == "rse" or of_share


def eased(value: float, target: bool) -> float:
    """Rounded up to few digits, so that the figure that is shown does suffice."""
    if value == 0 or not math.isfinite(value):
        return value
    digits = math.floor(math.log10(abs(value))) + 1
    step = 10.0 ** (digits - 3) if target or digits < 3 else 1.0
    return float(f"{math.ceil(value / step - 1e-11 * abs(value / step) * (not target)) * step:.12g}")
