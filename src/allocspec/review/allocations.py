"""An allocation from anywhere, matched to the strata of a spec by name."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from allocspec.analysis.columns import records
from allocspec.arrays import Floats
from allocspec.diagnostics import Diagnostic, Log, Place, SpecError, did_you_mean, some
from allocspec.result import Result, view
from allocspec.review.allocation_table import Listed, expected_columns, listed_in_table
from allocspec.review.stored import Stored, is_json, read_stored, stored
from allocspec.spec import Spec
from allocspec.spec.from_python import is_dataframe
from allocspec.spec.sources import shown_path
from allocspec.tables import ReadOptions, Table, read_table, table_from_columns, table_from_dataframe
from allocspec.tables.options import DETECT

MOST_NAMED = 20
_IN_MEMORY = "the allocation"


@dataclass(frozen=True, eq=False)
class Allocation:
    """Finite and at least 0, but not yet held against the spec's bounds."""

    name: str  # for messages
    n: Floats  # in the order of the spec's strata
    draws: Floats | None = None  # two stages: the clusters to draw, in the order of their strata
    integer: bool | None = None  # what a result says of itself
    warnings: tuple[Diagnostic, ...] = ()


def read_allocation(source: Any, spec: Spec, column: str | None = None, options: ReadOptions = DETECT) -> Allocation:
    """Takes a Result or its dict; the path of a result, a lock or a table; a DataFrame; a mapping or Series from
    stratum to n; or sizes in the order of the strata. Raises SpecError unless there is one n for each stratum.
    """
    if isinstance(source, Result):
        tables = {key: records(view(source).table(key)) for key in ("allocation", "clusters")}
        return allocation_in_result(tables | {"integer": source.integer, "status": source.status}, "the result", spec)
    if isinstance(source, Mapping) and isinstance(source.get("allocation"), list):
        return _in_stored(stored(source, "the result"), spec)
    if not isinstance(source, str | os.PathLike):
        table = _table_in_memory(source, spec)
    elif is_json(path := Path(source)):
        return _in_stored(read_stored(path), spec)
    else:
        table = read_table(path, shown_path(path), options, expected_columns(spec, column))
    log = Log(list(table.warnings))
    listed = listed_in_table(table, spec, column, log)
    order = _matched(listed, table.name, spec, log)
    draws = None if listed.draws is None else _draws_by_stratum(listed.draws[order], table.name, spec, log)
    return Allocation(table.name, listed.n[order], draws, None, log.close())


def allocation_in_result(result: Mapping[str, Any], name: str, spec: Spec, log: Log | None = None) -> Allocation:
    rows, log = result["allocation"], log or Log()
    if not rows:
        message = f"{name} holds no allocation" + (f": its status is {result['status']}" if result["status"] else "")
        raise SpecError.single("no-allocation", message, Place(name))
    listed = Listed([row["stratum"] for row in rows], np.array([row["n"] for row in rows], dtype=float))
    order, draws = _matched(listed, name, spec, log), None
    drawn = {row["stratum"]: row["n"] for row in result["clusters"]}
    wanted = spec.first_stage.strata if spec.first_stage else ()
    if drawn.keys() != set(wanted) or len(drawn) < len(result["clusters"]):
        message = f"{name} does not draw clusters from the same strata as the spec"
        raise SpecError.single("strata-mismatch", message, Place(name), "it was made for another first stage")
    if wanted:
        draws = np.array([drawn[stratum] for stratum in wanted], dtype=float)
    return Allocation(name, listed.n[order], draws, result["integer"], log.close())


def _in_stored(file: Stored, spec: Spec) -> Allocation:
    """A lone result may be held against any scenario, with a word if it was made for another."""
    result, log = file.result(spec.scenario if file.is_lock or len(file.results) > 1 else None), Log()
    if result["scenario"] not in (None, spec.scenario):
        message = f'{file.name} was solved for the scenario "{result["scenario"]}", which is not in force'
        log.warning("other-scenario", message, Place(file.name), "choose it with --scenario")
    return allocation_in_result(result, file.name, spec, log)


def _table_in_memory(source: Any, spec: Spec) -> Table:
    if is_dataframe(source):
        return table_from_dataframe(source, _IN_MEMORY)
    if hasattr(source, "items"):
        pairs = list(source.items())
        return table_from_columns({"stratum": [key for key, _ in pairs], "n": [n for _, n in pairs]}, _IN_MEMORY)
    if not isinstance(source, Sequence | np.ndarray) or getattr(source, "ndim", 1) != 1:
        message = "an allocation must be a path, a result, a DataFrame, a mapping or a list of sizes"
        raise SpecError.single("wrong-type", message)
    if len(source) != len(spec.strata.ids):
        message = f"{_IN_MEMORY} has {len(source):,} sizes, and the spec has {len(spec.strata.ids):,} strata"
        raise SpecError.single("strata-mismatch", message)
    return table_from_columns({"stratum": spec.strata.ids, "n": list(source)}, _IN_MEMORY)


def _matched(listed: Listed, name: str, spec: Spec, log: Log) -> Any:
    """The row of each stratum. One that the spec lacks may be listed with no units, as an empty stratum is."""
    rows, known = {stratum: row for row, stratum in enumerate(listed.ids)}, set(spec.strata.ids)
    missing = [stratum for stratum in spec.strata.ids if stratum not in rows]
    extra = [stratum for stratum, row in rows.items() if stratum not in known and (missing or listed.n[row] > 0)]
    if missing:
        message = f"{name} lacks {_counted(missing)} of the spec: {some(missing, MOST_NAMED)}"
        log.error("strata-mismatch", message, Place(name))
    if extra:
        message = f"{name} has {_counted(extra)} that the spec has not: {some(extra, MOST_NAMED)}"
        line = None if listed.lines is None else listed.lines[rows[extra[0]]]
        hint = did_you_mean(extra[0], missing)
        advice = f'for "{extra[0]}", {hint}' if hint and hint.endswith("?") else None
        log.error("strata-mismatch", message, Place(name, line), advice)
    log.close()
    return np.array([rows[stratum] for stratum in spec.strata.ids])


def _draws_by_stratum(draws: Floats, name: str, spec: Spec, log: Log) -> Floats:
    assert spec.first_stage is not None
    codes = spec.first_stage.codes
    first = draws[np.unique(codes, return_index=True)[1]]
    if len(odd := np.flatnonzero(draws != first[codes])):
        message = (
            f"the number of clusters to draw must be the same throughout a stratum, but is {draws[odd[0]]:g} "
            f'instead of {first[codes[odd[0]]]:g} for the cluster "{spec.strata.ids[odd[0]]}"'
        )
        log.error("bad-value", message, Place(name))
    return first


def _counted(names: Sequence[str]) -> str:
    return "1 stratum" if len(names) == 1 else f"{len(names):,} strata"
