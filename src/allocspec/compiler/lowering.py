"""Stacks the rows of all entries into a Problem."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from allocspec.arrays import Floats
from allocspec.compiler.blocks import Block, component_block, limit_blocks, rule_block, target_block
from allocspec.compiler.factors import Factors
from allocspec.diagnostics import Log, some
from allocspec.problem import Grid, Labels, Problem, Rows, Stages
from allocspec.problem.raw import combination
from allocspec.spec.model import Component, Scope, Spec

LARGEST = 1e200  # leaves the solvers room to multiply and add


def compile_spec(spec: Spec) -> Problem:
    log = Log(list(spec.warnings))
    components = spec.objective.components
    variances = [c.scope for c in components if c.measure != "cost"] + [target.scope for target in spec.targets]
    costs = [c.scope for c in components if c.measure == "cost"] + [limit.scope for limit in spec.limits]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # _check_range reports these
        factors = _factors(spec, variances, costs)
        objective = [component_block(component, factors, log) for component in components] or [rule_block(factors)]
        blocks = objective + [target_block(target, factors, log) for target in spec.targets]
        blocks += [block for limit in spec.limits for block in limit_blocks(limit, factors)]
        weights = _per_row(objective, [component.weight for component in components] or [1.0])
        problem = _assemble(factors, blocks, weights)
        _check_range(problem, blocks, log)
    if not len(weights) and not log.failed:
        log.error("zero-total", "nothing is left to minimise: every variable in it is 0", spec.objective.place)
    _check_empty_strata(problem, spec, log)
    return problem.replace(labels=_labels(factors, blocks, log))


def compile_estimates(spec: Spec) -> tuple[Problem, Floats, Floats]:
    """The variance of every variable in every domain level as components, with their |Y| (NaN if unknown) and N."""
    scopes = [
        Scope(variable, name, np.arange(len(domain.levels)), spec.objective.place)
        for variable, given in spec.variables.items()
        for name, domain in spec.domains.items()
        if spec.first_stage is None or given.total is not None
    ]
    factors = _factors(spec, scopes, [])
    blocks = [component_block(Component(scope, "var", None, 1), factors, Log()) for scope in scopes]
    totals = [np.nan if spec.variables[scope.name].total is None else factors.total(scope) for scope in scopes]
    problem = _assemble(factors, blocks, _per_row(blocks, [1.0] * len(blocks)))
    populations = _per_row(blocks, [factors.population(scope) for scope in scopes])
    return problem.replace(labels=_labels(factors, blocks, Log())), _per_row(blocks, totals), populations


def _factors(spec: Spec, variances: list[Scope], costs: list[Scope]) -> Factors:
    domains = (scope.domain for scope in variances + costs)
    return Factors(spec, domains, (scope.name for scope in variances), (scope.name for scope in costs))


def _assemble(factors: Factors, blocks: list[Block], weights: Floats) -> Problem:
    spec, bounds = factors.spec, factors.spec.bounds
    group = _per_row(blocks, [factors.group(block.scope).astype(float) for block in blocks]).astype(int)
    column = _per_row(blocks, [block.column for block in blocks]).astype(int)
    scale = _per_row(blocks, [block.scale for block in blocks])
    narrowed = bounds.allowed is not None or bounds.multiple_of is not None
    return Problem.assemble(
        rows=Rows(factors.groups, factors.table, factors.variances, factors.census, group, column, scale),
        constant=_per_row(blocks, [block.constant for block in blocks]),
        limit=_per_row(blocks, [block.limit for block in blocks]),
        lower=bounds.lower,
        upper=bounds.upper,
        weights=weights,
        combine=combination(spec.objective.combine, spec.objective.p),
        grid=Grid(bounds.allowed, bounds.multiple_of, np.floor(spec.strata.size)) if narrowed else Grid(),
        stages=_stages(factors, blocks, scale),
    )


def _stages(factors: Factors, blocks: list[Block], scale: Floats) -> Stages | None:
    stage = factors.spec.first_stage
    if stage is None:
        return None
    parts = [sparse.csr_array((0, len(stage.strata)))]
    for block in blocks:
        if block.entry is None:
            parts.append(sparse.csr_array((1, len(stage.strata))))
        else:
            between = factors.between_variance if block.column < factors.variances else factors.between_cost
            parts.append(between(block.scope))
    matrix = sparse.csr_array(sparse.vstack(parts, format="csr").multiply(scale[:, None]))
    count = np.bincount(stage.codes).astype(float)
    return Stages(stage.codes, count, stage.lower, stage.upper, matrix, factors.spec.fpc)


def _labels(factors: Factors, blocks: list[Block], log: Log) -> Labels:
    position = {id(block.entry): index for index, block in enumerate(blocks)}  # both sides of a limit share one
    entry = _per_row(blocks, [position[id(block.entry)] for block in blocks]).astype(int)
    level = _per_row(blocks, [block.scope.levels.astype(float) for block in blocks]).astype(int)
    return Labels(factors.spec, tuple(block.entry for block in blocks), entry, level, log.close(), factors.order)


def _per_row(blocks: list[Block], values: Sequence[Floats | float]) -> Floats:
    spread = (np.full(len(block.scope.levels), value) for block, value in zip(blocks, values, strict=True))
    return np.concatenate([np.zeros(0), *spread])


def _check_range(problem: Problem, blocks: list[Block], log: Log) -> None:
    largest = problem.rows.absolute().dot(1 / np.maximum(problem.lower, 1), problem.upper) + np.abs(problem.constant)
    largest[: problem.components] *= problem.weights
    sound = (largest < LARGEST) & (np.abs(problem.limit) < LARGEST) & (np.abs(problem.rows.scale) > 1 / LARGEST)
    sound &= ~problem.is_target | (problem.limit > np.maximum(largest * 1e-100, 1 / LARGEST))
    owner = _per_row(blocks, range(len(blocks))).astype(int)
    for block in (blocks[index] for index in np.unique(owner[~sound])):
        message = "the numbers in this entry are too large or too small to compute with"
        log.error("out-of-range", message, block.scope.place, "check the figure, or state the data in other units")


def _check_empty_strata(problem: Problem, spec: Spec, log: Log) -> None:
    if problem.lower.min() > 0 or log.failed:
        return
    adds_variance = problem.rows.take(problem.rows.inverse).strata()
    if len(faulty := np.flatnonzero((problem.lower == 0) & adds_variance)):
        names = some([spec.strata.ids[h] for h in faulty.tolist()])
        log.error(
            "zero-lower-bound",
            f"the lower bound is 0 in {names}, where there is variance to estimate",
            spec.bounds.places.get("min", spec.objective.place),
            "an empty stratum gives no estimate: set `min` to at least 1 there",
        )
