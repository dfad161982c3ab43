"""Turns one entry of the spec into its rows, one for each level."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from allocspec.arrays import Floats, Ints, Mask
from allocspec.compiler.factors import Factors
from allocspec.diagnostics import Log, some
from allocspec.problem.labels import Entry
from allocspec.spec.model import Component, Limit, Scope, Target


@dataclass(frozen=True, eq=False)
class Block:
    """Rows scale·(variance or cost) + constant ≤ limit. A number stands for the same value in every level."""

    entry: Entry
    scope: Scope
    column: int
    scale: Floats | float = 1.0
    constant: Floats | float = 0.0
    limit: Floats | float = 0.0


def component_block(component: Component, factors: Factors, log: Log) -> Block:
    scope = component.scope
    if component.measure == "cost":
        return Block(component, scope, factors.column["cost", scope.name], constant=factors.fixed_cost(scope))
    column = factors.column["variable", scope.name]
    gradation = {"var": 1, "loss": 1, "gradation": component.parameter}.get(component.measure) or 0
    if gradation == 1:
        return Block(component, scope, column)
    scope, total = _where_relative_has_meaning(scope, factors, log)
    aim = component.parameter if component.measure == "aim" and component.parameter else 1
    return Block(component, scope, column, scale=(total ** (gradation - 1) / aim) ** 2)


def rule_block(factors: Factors) -> Block:
    """Σ x²/n for `proportional_to`. The constant undoes the finite population correction that all rows share."""
    column = factors.column["rule", ""]
    scope = Scope("", "all", np.zeros(1, dtype=int), factors.spec.objective.place)
    constant = 0.0 if factors.census is None else float((factors.table[column] / factors.census).sum())
    return Block(None, scope, column, constant=constant)


def target_block(target: Target, factors: Factors, log: Log) -> Block:
    """The target as a limit on the variance of the estimated total."""
    scope, value = target.scope, np.float64(target.value)
    base: Floats | float = 1.0
    if target.measure == "rse" and target.total is not None:
        base = abs(target.total)
    elif target.measure == "rse":
        scope, base = _where_relative_has_meaning(scope, factors, log)
    elif target.of == "mean":
        base = factors.population(scope)
        _warn_of_cluster_sizes(scope, factors, log)
    if target.measure == "moe":
        value /= NormalDist().inv_cdf((1 + target.confidence) / 2)
    limit = value * np.square(base) if target.measure == "var" else np.square(value * base)
    return Block(target, scope, factors.column["variable", scope.name], limit=limit)


def limit_blocks(limit: Limit, factors: Factors) -> list[Block]:
    """A row for the maximum, and a negated one for the minimum."""
    column, fixed = factors.column["cost", limit.scope.name], factors.fixed_cost(limit.scope)
    sides = ((1.0, limit.max), (-1.0, limit.min))
    return [Block(limit, limit.scope, column, sign, sign * fixed, sign * end) for sign, end in sides if end is not None]


def _warn_of_cluster_sizes(scope: Scope, factors: Factors, log: Log) -> None:
    """A mean is planned as total/N here. Analysts mostly divide by the sum of weights, which is far more precise
    where clusters differ in size."""
    spec = factors.spec
    if spec.first_stage is None or (totals := spec.variables[scope.name].total) is None:
        return
    centred = totals - spec.strata.size * totals.sum() / spec.strata.size.sum()
    whole = replace(scope, domain="all", levels=np.zeros(1, dtype=int))
    planned, ratio = (factors.between_variance(whole, x).sum() for x in (totals, centred))
    if planned > 2 * ratio and np.ptp(spec.strata.size) > 0:
        message = f'{1 - ratio / planned:.0%} of the variance of "{scope.name}" between clusters comes from their sizes'
        hint = "the mean is planned as total/N; for a ratio mean, subtract the population mean from each cluster's mean"
        log.warning("cluster-sizes", message, scope.place, hint)


def _where_relative_has_meaning(scope: Scope, factors: Factors, log: Log) -> tuple[Scope, Floats]:
    total = factors.total(scope)
    if total.all():
        return scope, total
    varies = factors.spread(scope) > 0
    if (faulty := (total == 0) & varies).any():
        message = (
            f'the total of "{scope.name}" is 0 in {_name(scope, faulty, factors)}, so a relative error has no meaning'
        )
        log.error(
            "zero-total", message, scope.place, "use an absolute measure (se, moe or var), or narrow it with `level`"
        )
    if (idle := (total == 0) & ~varies).any():
        message = f'"{scope.name}" is 0 throughout {_name(scope, idle, factors)}, so there is nothing to estimate there'
        log.warning("zero-variable", message, scope.place, "these rows are left out")
    return replace(scope, levels=scope.levels[total > 0]), total[total > 0]


def _name(scope: Scope, which: Mask, factors: Factors) -> str:
    levels: Ints = scope.levels[which]
    names = [name for level in levels if (name := factors.spec.domains[scope.domain].levels[level]) is not None]
    return f'domain "{scope.domain}"' + (f", level {some(names)}" if names else "")
