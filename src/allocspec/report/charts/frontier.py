"""Which charts a frontier gets, and the figures for them."""

from typing import Any

import numpy as np

from allocspec.analysis.columns import Columns
from allocspec.frontiers.answer import Frontier, plan_of, point_table
from allocspec.frontiers.components import component_names
from allocspec.report.charts import budgets, trade_offs
from allocspec.report.charts.chart import SERIES, Chart
from allocspec.report.charts.series import Series
from allocspec.report.rows import floats
from allocspec.result import view


def charts(frontier: Frontier) -> list[Chart | None]:
    if all(point.result.n is None for point in frontier):
        return []
    table = point_table(frontier)
    return _by_weights(frontier, table) if frontier.varies == "weights" else _by_budget(frontier, table)


def _components(frontier: Frontier, table: Columns) -> list[Series]:
    return [
        Series(name, floats(table, f"rse:{name}"), True)
        if f"rse:{name}" in table
        else Series(name, floats(table, f"value:{name}"))
        for name in component_names(frontier.problem)
    ]


def _worst(name: str, parts: list[Series]) -> Series:
    comparable = [part for part in parts if part.is_rse] or parts
    values = np.max([part.values for part in comparable], axis=0)
    return Series(f"{name} (worst)" if len(parts) > 1 else name, values, comparable[0].is_rse)


def _by_weights(frontier: Frontier, table: Columns) -> list[Chart | None]:
    plan, solved = plan_of(frontier), np.isfinite(floats(table, "objective"))
    assert plan.owner is not None
    owned: list[list[Series]] = [[] for _ in plan.names]
    for owner, part in zip(plan.owner.tolist(), _components(frontier, table), strict=True):
        owned[owner].append(Series(part.name, part.values[solved], part.is_rse))
    outcomes, weights = list(map(_worst, plan.names, owned)), plan.settings[solved]
    if len(outcomes) == 2:
        return [trade_offs.curve(outcomes, weights)]
    triangle = trade_offs.triangle(outcomes, weights, plan.names) if len(outcomes) == 3 else None
    return [triangle, trade_offs.profiles(outcomes, np.flatnonzero(solved) + 1)]


def _by_budget(frontier: Frontier, table: Columns) -> list[Chart | None]:
    problem, plan = frontier.problem, plan_of(frontier)
    objective = Series("objective", floats(table, "objective"))
    if frontier.varies == "budget":
        across = Series(f"budget ({plan.names[0]})", floats(table, "budget"))
    elif problem.sense == "min_cost" and problem.components == 1:
        (cost,) = _components(frontier, table)
        across = Series("sample size" if cost.name == "units" else f"cost ({cost.name})", cost.values)
    else:
        across = Series("factor on the targets", floats(table, "scale"))
    parts = _components(frontier, table) if problem.sense == "max_precision" else []
    errors = _by_variable(frontier, parts) if parts and all(part.is_rse for part in parts) else []
    if errors:
        return [budgets.curves("budget", across, errors)]
    scaled = "scale" in table and across.name != "factor on the targets"
    main = Series("factor on the targets", floats(table, "scale")) if scaled else objective
    targets = _targets(frontier)
    return [budgets.curves("budget", across, [main]), budgets.curves("precision", across, targets) if targets else None]


def _by_variable(frontier: Frontier, parts: list[Series]) -> list[Series]:
    """Each component if they are few, and otherwise the worst of each variable."""
    if len(parts) <= len(SERIES):
        return parts
    solved = next(point.result for point in frontier if point.result.n is not None)
    groups: dict[str, list[Series]] = {}
    for variable, part in zip(view(solved).table("components")["variable"], parts, strict=True):
        groups.setdefault(variable, []).append(part)
    return [_worst(name, members) for name, members in groups.items()]


def _targets(frontier: Frontier) -> list[Series]:
    """For each variable and domain with RSE targets, the worst RSE in any level."""
    worst: dict[tuple[str, str], Any] = {}
    levelled = set()
    for index, point in enumerate(frontier):
        rows: Any = view(point.result).table("precision")
        keys = ("variable", "domain", "level", "measure", "achieved")
        for variable, domain, level, measure, achieved in zip(*(rows.get(key, ()) for key in keys), strict=True):
            if measure == "rse":
                if (variable, domain) not in worst:
                    worst[variable, domain] = np.full(len(frontier), np.nan)
                worst[variable, domain][index] = np.fmax(worst[variable, domain][index], achieved)
                levelled |= set() if level is None else {domain}
    return [
        Series(variable + ("" if domain == "all" else f", {'worst ' * (domain in levelled)}{domain}"), values, True)
        for (variable, domain), values in worst.items()
    ]
