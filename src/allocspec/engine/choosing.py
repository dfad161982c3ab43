"""Tries backends in order until an answer verifies."""

from collections.abc import Iterator

import numpy as np

from allocspec.backends.base import Backend, Request
from allocspec.backends.registry import backends, find
from allocspec.diagnostics import SpecError
from allocspec.engine.outcome import Attempt, Outcome
from allocspec.problem import Problem
from allocspec.proof import Solution, Verdict, verify


def first_verified(problem: Problem, whole: bool, named: Backend | None, request: Request) -> Outcome:
    """A continuous answer must be proven; if none is, the best feasible one stands. A named backend has no fallback."""
    attempts: list[Attempt] = []
    best, winner = Verdict("failed", note="no backend accepts this problem"), None
    for backend in [named] if named else (b for b in backends() if b.auto and b.integer == whole):
        if reason := backend.declines(problem):
            if named:
                message = f'the backend "{backend.name}" cannot take this problem: {reason}'
                raise SpecError.single("backend-declines", message, help="leave the choice to `auto`")
            attempts.append(Attempt(backend.name, "declined", reason))
            continue
        verdict = _attempt(backend, problem, whole, request)
        if verdict.status == "failed" and best.status == "failed":
            verdict = _disproof(problem, whole, attempts, last=bool(named)) or verdict
        attempts.append(Attempt(backend.name, verdict.status, verdict.note))
        if best.status == "failed" or verdict.gap < best.gap:
            best, winner = verdict, backend.name
        if best.status in ("optimal", "infeasible") or (best.status == "feasible" and whole) or request.clock.expired:
            break
    return Outcome(best, winner, tuple(attempts))


def _attempt(backend: Backend, problem: Problem, whole: bool, request: Request) -> Verdict:
    try:
        solution = backend.solve(problem, request)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return Verdict("failed", note=f"it broke down: {error}")
    return verify(problem, solution, whole)


def _disproof(problem: Problem, whole: bool, earlier: list[Attempt], last: bool) -> Verdict | None:
    """After a failure, looks for a proof that no backend can succeed: the quick way first, the sure way once."""
    failures = sum(attempt.outcome == "failed" for attempt in earlier)
    for y in _certificates(problem, thorough=not whole and (last or failures == 1)):
        if (verdict := verify(problem, Solution(multipliers=y), whole)).status == "infeasible":
            return verdict
    return None


def _certificates(problem: Problem, thorough: bool) -> Iterator[np.ndarray]:
    index, y = problem.constraints, np.zeros(len(problem.rows))
    if not len(index):
        return
    y[index[problem.excess(problem.least_values()).argmax()]] = 1
    yield y
    if thorough and len(index) > 1:
        # The least worst excess, counted from 1 so that a relative gap has meaning.
        excess = problem.select(index, index[:0], 1 / problem.unit[index])
        excess = excess.replace(constant=(problem.constant - problem.limit + problem.unit)[index])
        if (found := find("interior-point").solve(excess, Request()).multipliers) is not None:
            yield np.append(y[: problem.components], found * excess.weights)
