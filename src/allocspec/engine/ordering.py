"""The order of a table's or a frame's rows must not decide between equally good whole numbers: the same seed has to
draw the same sample. So strata and levels are solved in the order of their names."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from allocspec.arrays import Ints
from allocspec.engine.outcome import Options, Outcome
from allocspec.problem import Problem


def run_in_name_order(problem: Problem, options: Options, run: Callable[[Problem, Options], Outcome]) -> Outcome:
    labels, stages = problem.labels, problem.stages
    assert labels is not None and labels.order is not None
    strata, k = labels.order, problem.components
    keys = [
        (labels.entry[row], problem.rows.scale[row] < 0, labels.level_name(row) or "")
        for row in range(len(problem.rows))
    ]
    rows = np.array(sorted(range(len(keys)), key=keys.__getitem__))
    chosen = problem.select(rows[:k], rows[k:], problem.weights[rows[:k]])
    factored = chosen.rows.among(strata)
    used = _by_first_use(factored.group)
    renumbered = np.zeros(factored.groups.shape[0], dtype=int)
    renumbered[used] = np.arange(len(used))
    firsts = np.zeros(0, dtype=int) if stages is None else _by_first_use(stages.stratum[strata])
    if stages is not None:
        stratum, between = np.argsort(firsts)[stages.stratum[strata]], stages.between[rows][:, firsts]
        stages = replace(
            stages,
            stratum=stratum,
            between=between.sorted_indices(),
            **{key: getattr(stages, key)[firsts] for key in ("count", "lower", "upper")},
        )
    ordered = chosen.replace(
        rows=replace(factored, groups=factored.groups[used].sorted_indices(), group=renumbered[factored.group]),
        lower=problem.lower[strata],
        upper=problem.upper[strata],
        grid=problem.grid.among(strata),
        combine=problem.combine,
        stages=stages,
        labels=replace(labels, entry=labels.entry[rows], level=labels.level[rows], order=None),
    )
    outcome = run(ordered, replace(options, request=replace(options.request, start=None, known=None)))
    return _restored(outcome, np.argsort(strata), np.argsort(rows), np.argsort(firsts))


def _by_first_use(codes: Ints) -> Ints:
    return codes[np.sort(np.unique(codes, return_index=True)[1])]


def _restored(outcome: Outcome, strata: Ints, rows: Ints, firsts: Ints) -> Outcome:
    verdict = outcome.verdict
    back = {"n": strata, "values": rows, "multipliers": rows}
    moved = {key: vector[index] for key, index in back.items() if (vector := getattr(verdict, key)) is not None}
    return replace(
        outcome,
        verdict=replace(verdict, **moved),
        draws=None if outcome.draws is None else outcome.draws[firsts],
        relaxed=outcome.relaxed and _restored(outcome.relaxed, strata, rows, firsts),
    )
