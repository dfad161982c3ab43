"""One solve of any problem."""

from dataclasses import replace

import numpy as np

from allocspec.backends.registry import find
from allocspec.engine.choosing import first_verified
from allocspec.engine.lexicographic import next_worst
from allocspec.engine.outcome import Options, Outcome
from allocspec.problem import Problem
from allocspec.problem.lattice import in_whole_numbers
from allocspec.progress import announce
from allocspec.proof import Solution, Verdict


def run(problem: Problem, options: Options) -> Outcome:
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
    start = Solution(relaxed.verdict.n, relaxed.verdict.multipliers)
    with request.clock.catching_interrupt():
        outcome = first_verified(tight, True, searcher, replace(request, start=start))
    unchanged = all(np.array_equal(getattr(tight, key), getattr(problem, key)) for key in ("lower", "upper", "limit"))
    return replace(
        outcome,
        attempts=relaxed.attempts + outcome.attempts,
        relaxed=relaxed if unchanged and not problem.is_minmax else None,
    )
