"""Which charts a frontier gets, and the figures for them."""

from dataclasses import replace
from typing import Any

import numpy as np

from allocspec.analysis.columns import Columns
from allocspec.frontiers.answer import Frontier, plan_of, point_table
from allocspec.frontiers.components import component_names
from allocspec.report.charts import budgets, trade_offs
from allocspec.report.charts.axes import scope
from allocspec.report.charts.chart import Chart
from allocspec.report.charts.series import Series
from allocspec.report.frontier import worst_errors
from allocspec.report.rows import floats
from allocspec.result import view


def charts(frontier: Frontier) -> list[Chart | None]:
    if all(point.result.n is None for point in frontier):
        return []
    table = point_table(frontier)
    return _by_weights(frontier, table) if frontier.varies == "weights" else _by_budget(frontier, table)


def _components(frontier: Frontier, table: Columns) -> list[Series]:
    prefix = "cost: " if frontier.problem.sense == "min_cost" else "component: "
    return [
        Series(name, floats(table, f"rse:{name}"), True)
        if f"rse:{name}" in table
        else Series(name, floats(table, f"value:{name}"), prefix=prefix)
        for name in component_names(frontier.problem)
    ]


def _worst(name: str, parts: list[Series]) -> Series:
    comparable = [part for part in parts if part.is_rse] or parts
    values = np.max([part.values for part in comparable], axis=0)
    return replace(comparable[0], name=f"{name} (worst)" if len(parts) > 1 else name, values=values)


def _by_weights(frontier: Frontier, table: Columns) -> list[Chart | None]:
    plan, solved = plan_of(frontier), np.isfinite(floats(table, "objective"))
    assert plan.owner is not None
    owned: list[list[Series]] = [[] for _ in plan.names]
    for owner, part in zip(plan.owner.tolist(), _components(frontier, table), strict=True):
        owned[owner].append(replace(part, values=part.values[solved]))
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
    errors = _by_scope(frontier, parts) if parts and all(part.is_rse for part in parts) else []
    if errors:
        return [budgets.curves("budget", across, errors)]
    scaled = "scale" in table and across.name != "factor on the targets"
    main = Series("factor on the targets", floats(table, "scale")) if scaled else objective
    targets = [Series(name, values, True) for name, values in worst_errors(frontier, _scope_name).items()]
    return [budgets.curves("budget", across, [main]), budgets.curves("precision", across, targets) if targets else None]


def _by_scope(frontier: Frontier, parts: list[Series]) -> list[Series]:
    """For each variable and domain of the objective, the worst RSE in any level."""
    table = view(next(point.result for point in frontier if point.result.n is not None)).table("components")
    worst: dict[str, Any] = {}
    for variable, domain, level, part in zip(table["variable"], table["domain"], table["level"], parts, strict=True):
        name = _scope_name(variable, domain, level)
        worst[name] = np.fmax(worst.get(name, np.nan), part.values)
    return [Series(name, values, True) for name, values in worst.items()]


def _scope_name(variable: str, domain: str, level: str | None) -> str:
    return scope(variable, domain if level is None else f"worst {domain}")
