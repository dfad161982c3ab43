"""How many to draw: the allocation from the caller, the spec's lock or a solve, checked to be one that can be drawn."""

from dataclasses import replace
from typing import Any

import numpy as np

from allocspec.api import compile, solve
from allocspec.arrays import Mask
from allocspec.diagnostics import Log, Place, some
from allocspec.result import Result
from allocspec.review import Allocation, read_allocation
from allocspec.review.locks import lock_path, stale_inputs
from allocspec.review.measuring import measure
from allocspec.review.stored import read_stored
from allocspec.spec import Spec


def proposed(spec: Spec, use_lock: bool, log: Log) -> Any:
    """The lock beside the spec, which must still hold; without one, the spec's Result in whole numbers."""
    if not use_lock or spec.path is None or not (path := lock_path(spec.path)).exists():
        return solve(spec, integer=True)
    stale = stale_inputs(read_stored(path).result(spec.scenario), compile(spec))
    advice = "run `allocspec lock` to renew it, or draw with --no-lock"
    log.records += [replace(record, help=record.help and advice) for record in stale]
    log.close()
    return path


def drawable(source: Any, spec: Spec, column: str | None, log: Log) -> Allocation:
    """An allocation that misses the spec's requirements is drawn with a warning, since it was asked for."""
    allocation = read_allocation(source, spec, column)
    log.records += allocation.warnings
    _refuse_impossible(allocation, spec, log)
    log.close()
    if not (isinstance(source, Result) and source.problem.labels and source.problem.labels.spec is spec):
        log.records += [replace(fault, severity="warning") for fault in measure(compile(spec), allocation, True).errors]
    return allocation


def _refuse_impossible(allocation: Allocation, spec: Spec, log: Log) -> None:
    def refuse(faulty: Mask, names: Any, what: str, advice: str | None = None) -> None:
        if faulty.any():
            where = some([names[at] or "all" for at in np.flatnonzero(faulty)])
            log.error("cannot-draw", f"{allocation.name} asks for {what} in {where}", Place(), advice)

    n, ids = allocation.n, spec.strata.ids
    refuse(n != np.rint(n), ids, "a fraction of a unit", "only an allocation in whole numbers can be drawn")
    refuse(n > spec.strata.size, ids, "more units than there are")
    if spec.bounds.sampled is not None:
        refuse(n < spec.bounds.sampled, ids, "fewer units than are already sampled", "n counts the earlier units too")
    if spec.first_stage and (draws := allocation.draws) is not None:
        refuse(draws != np.rint(draws), spec.first_stage.strata, "a fraction of a cluster")
        refuse(draws > np.bincount(spec.first_stage.codes), spec.first_stage.strata, "more clusters than there are")
