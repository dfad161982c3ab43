"""Decides what varies from point to point."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from allocspec.arrays import Floats, Ints
from allocspec.diagnostics import SpecError, did_you_mean, some
from allocspec.frontiers import grids
from allocspec.frontiers.components import component_names, entries
from allocspec.frontiers.variants import Budget, budgets, with_budget, with_cost_limited, with_targets_scaled
from allocspec.problem import Problem

STEP = 0.1
FEW = 3  # weights: at the default step, three give 66 points and four give 286
AROUND = (0.5, 1.5, 11)  # the default curve, as shares of what the spec states


@dataclass(frozen=True, eq=False)
class Plan:
    """A budget without a `limit` is spent on the objective's cost, and the targets are scaled to fit it."""

    varies: Literal["weights", "budget", "scale"]
    settings: Floats  # a row for each point
    names: list[str]  # of the weights, or of the budget
    owner: Ints | None = None  # for each component, the position of its weight
    limit: Budget | None = None

    def variant(self, problem: Problem, point: int, scale: float | None = None) -> Problem:
        """The problem at a point. `scale` is the factor that its budget was found to buy, if any."""
        setting = self.settings[point]
        if self.varies == "weights":
            return problem.replace(weights=setting[self.owner])
        if self.limit is not None:
            return with_budget(problem, self.limit, float(setting[0]))
        if self.varies == "scale":
            return with_targets_scaled(problem, float(setting[0]))
        return with_cost_limited(problem, float(setting[0])) if scale is None else with_targets_scaled(problem, scale)


def planned(problem: Problem, step: float | None, weights: Any, budget: Any, limit: Any, scale: Any) -> Plan:
    given = {"step": step, "weights": weights, "budget": limit if budget is None else budget, "scale": scale}
    if len(chosen := [name for name, value in given.items() if value is not None]) > 1:
        grids.refuse(f"a frontier varies one thing at a time, but {' and '.join(chosen)} are given")
    kind = chosen[0] if chosen else _default(problem)
    if kind == "budget":
        plan = _over_budgets(problem, budget, limit)
    elif kind == "scale":
        if not problem.is_target.any():
            raise _nothing("there are no precision targets to scale", "vary the budget or the weights instead")
        factors = grids.evenly(*AROUND) if scale is None else grids.series("scale", scale)
        plan = Plan("scale", factors[:, None], [])
    else:
        plan = _over_weights(problem, STEP if step is None else step, weights)
    grids.check_count(len(plan.settings), len(problem.lower))
    return plan


def _default(problem: Problem) -> str:
    if 1 < len(_weightings(problem)[0][0]) <= FEW:
        return "step"
    has_budget = bool(budgets(problem))
    return "scale" if problem.is_target.any() and (problem.sense == "min_cost" or not has_budget) else "budget"


def _weightings(problem: Problem) -> list[tuple[list[str], Ints]]:
    """A weight for each component, or one for each entry, shared by its levels. The grid uses the first."""
    each, shared = (component_names(problem), np.arange(problem.components)), entries(problem)
    if len(shared[0]) in (1, problem.components):
        return [each]
    return [each, shared] if problem.components <= FEW else [shared, each]


def _over_weights(problem: Problem, step: float, weights: Any) -> Plan:
    if problem.components == 1:
        raise _nothing("the objective has one component, so there are no weights to vary", "vary the budget instead")
    ways = _weightings(problem)
    if weights is None:
        vectors = grids.simplex(len(ways[0][0]), step)
    else:
        vectors = grids.weight_vectors(weights, [names for names, _ in ways])
    names, owner = next(way for way in ways if len(way[0]) == vectors.shape[1])
    return Plan("weights", vectors, names, owner)


def _over_budgets(problem: Problem, budget: Any, limit: Any) -> Plan:
    amounts = None if budget is None else grids.series("budget", budget)
    least_cost = problem.sense == "min_cost" and problem.components == 1 and problem.is_target.any()
    if least_cost and limit is None and amounts is not None:
        return Plan("budget", amounts[:, None], component_names(problem))
    chosen = _limit(budgets(problem), limit, guess=amounts is None)
    if amounts is None:
        amounts = grids.evenly(AROUND[0] * chosen.amount, AROUND[1] * chosen.amount, AROUND[2])
    return Plan("budget", amounts[:, None], [chosen.name], limit=chosen)


def _limit(known: list[Budget], wanted: Any, guess: bool) -> Budget:
    if not known:
        raise _nothing("there is no upper limit whose amount could vary", "add one under `limits`, with `max`")
    names = [budget.name for budget in known]
    if wanted is None:
        fitting = [budget for budget in known if budget.overall] or known
        fitting = fitting[:1] if guess else fitting
    else:
        fitting = [budget for number, budget in enumerate(known, 1) if str(wanted) in (budget.name, str(number))]
    if not fitting:
        grids.refuse(f'there is no upper limit "{wanted}"', did_you_mean(str(wanted), names))
    if len(fitting) > 1:
        help = f"name one with --limit, or give its number from 1 to {len(known)}"
        grids.refuse(f"the budget could be any of the limits {some(names, 8)}", help)
    return fitting[0]


def _nothing(message: str, help: str) -> SpecError:
    return SpecError.single("nothing-to-vary", message, help=help)
