"""One solve of any problem."""

from dataclasses import replace

import numpy as np

from allocspec.backends.registry import find
from allocspec.engine.choosing import first_verified
from allocspec.engine.levels import narrowed, suits_alone
from allocspec.engine.lexicographic import next_worst
from allocspec.engine.ordering import run_in_name_order
from allocspec.engine.outcome import Options, Outcome
from allocspec.problem import Problem
from allocspec.problem.lattice import in_whole_numbers
from allocspec.progress import announce
from allocspec.proof import Solution, Verdict, graded


def run(problem: Problem, options: Options) -> Outcome:
    if options.integer and problem.labels and problem.labels.order is not None and problem.combine.name != "function":
        return run_in_name_order(problem, options, run)
    if problem.stages is not None:
        from allocspec.engine.two_stage import run_two_stage

        return run_two_stage(problem, options, run)
    outcome = _once(problem, options)
    if options.pareto and problem.is_minmax and outcome.verdict.n is not None:
        later = replace(options, backend=None, request=replace(options.request, start=None))
        return replace(outcome, verdict=next_worst(problem, outcome.verdict, later, _once))
    return outcome


def _once(problem: Problem, options: Options) -> Outcome:
    if options.integer:
        return _whole(problem, options)
    announce("solving")
    return first_verified(problem, False, options.backend, options.request)


def _whole(problem: Problem, options: Options) -> Outcome:
    named, request = options.backend, options.request
    searcher, relaxer = (named, None) if named is None or named.integer else (None, named)
    tight = in_whole_numbers(problem)
    if tight is None:
        return Outcome(Verdict("infeasible", proof="bounds"))
    greedy = find("greedy")
    if relaxer is None and (searcher is greedy or (searcher is None and not greedy.declines(tight))):
        return first_verified(tight, True, searcher, replace(request, start=None))  # it needs no start
    relaxed = first_verified(tight, False, relaxer, request)
    if relaxed.verdict.status == "infeasible" or (relaxer and relaxed.verdict.n is None):
        return relaxed
    announce("searching for whole numbers")
    request = replace(request, start=Solution(relaxed.verdict.n, relaxed.verdict.multipliers))
    with request.clock.catching_interrupt():
        outcome = (
            first_verified(tight, True, searcher, request)
            if searcher
            else _search(tight, replace(options, request=request))
        )
    unchanged = all(np.array_equal(getattr(tight, key), getattr(problem, key)) for key in ("lower", "upper", "limit"))
    return replace(
        outcome,
        attempts=relaxed.attempts + outcome.attempts,
        relaxed=relaxed if unchanged and not problem.is_minmax else None,
    )


def _search(problem: Problem, options: Options) -> Outcome:
    """With no effort, a search only rounds and spends what is left of the budget."""
    request, idle = options.request, replace(options.request, effort=0)
    outcome = first_verified(problem, True, None, idle) if suits_alone(problem) else None
    if outcome is None or outcome.verdict.status == "failed":
        outcome = first_verified(problem, True, None, request)
    verdict = narrowed(problem, outcome.verdict, options, _whole)
    if verdict.n is not outcome.verdict.n:
        spent = first_verified(problem, True, None, replace(idle, known=verdict.n)).verdict
        verdict = graded(replace(verdict, n=spent.n, values=spent.values, value=spent.value), problem, whole=True)
    return replace(outcome, verdict=verdict)
