"""Finds the names and the sizes in a table that holds an allocation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from allocspec.arrays import Floats, Ints
from allocspec.diagnostics import Log, Place, SpecError, did_you_mean, some
from allocspec.spec import Spec
from allocspec.spec.ceilings import LARGEST_SIZE
from allocspec.tables import Table, unguard

DRAWS = "clusters_to_draw"
_ID_COLUMNS = ("stratum", "STRATO", "cluster", "id")
_MOST_REPORTED = 10


@dataclass(frozen=True, eq=False)
class Listed:
    """The rows of an allocation in their own order. NaN stands only beside a name that the spec lacks."""

    ids: Sequence[str]
    n: Floats
    draws: Floats | None = None  # for each cluster, how many of its stratum are drawn
    lines: Sequence[int] | None = None


def for_scenario(column: str, scenario: str | None) -> str:
    """The name under which `solve --all-scenarios` writes a column."""
    return column if scenario is None else f"{column}_{scenario}"


def expected_columns(spec: Spec, column: str | None) -> list[str]:
    return list(dict.fromkeys([*_ID_COLUMNS[:2], *_own_id_columns(spec), column or "n", "CAMP", DRAWS]))


def listed_in_table(table: Table, spec: Spec, column: str | None, log: Log) -> Listed:
    known = set(spec.strata.ids)
    ids, rows = _ids(table, spec, known), np.arange(len(table))
    if (total := table.total_row()) is not None and ids[total] not in known:
        log.warning("total-row", "this row is taken for a total, and left out", Place(table.name, table.line(total)))
        rows = np.delete(rows, total)
    ids, lines = [ids[row] for row in rows.tolist()], [table.line(row) for row in rows.tolist()]
    _refuse_repeats(ids, lines, table.name, log)
    name = _require(table, column) if column else _size_column(table, spec, ids, rows, log)
    n, draws = _sizes(table, name, rows, ids, known, log), None
    if spec.first_stage:
        advice = "two stages need, in each row, the number of clusters drawn in that cluster's stratum"
        name = table.find(for_scenario(DRAWS, spec.scenario)) or _require(table, DRAWS, advice)
        draws = _sizes(table, name, rows, ids, known, log)
    return Listed(ids, n, draws, lines)


def _own_id_columns(spec: Spec) -> list[str]:
    given = (spec.data.get("strata") or spec.data.get("clusters") or {}).get("id", [])
    return [given] if isinstance(given, str) else list(given)


def _ids(table: Table, spec: Spec, known: set[str]) -> list[str]:
    """Of the columns that could name the strata, those that name the most."""
    candidates = []
    for names in ([_ID_COLUMNS[0]], _own_id_columns(spec), *([name] for name in _ID_COLUMNS[1:])):
        if names and len(found := list(filter(None, map(table.find, names)))) == len(names):
            written = list(map("/".join, zip(*map(table.text, found), strict=True)))
            plain = map("/".join, zip(*(map(unguard, table.text(name)) for name in found), strict=True))
            candidates.append([b if a not in known and b in known else a for a, b in zip(plain, written, strict=True)])
    if not candidates:
        own = [name for name in _own_id_columns(spec) if name != "stratum"]
        _require(table, "stratum", f"name the strata in such a column, or in {some(own)} as the spec does" * bool(own))
    return max(candidates, key=lambda ids: len(known.intersection(ids)))


def _size_column(table: Table, spec: Spec, ids: list[str], rows: Ints, log: Log) -> str:
    place, advice = Place(table.name), "name the column of sample sizes with --column"
    if spec.scenario is not None and (own := table.find(for_scenario("n", spec.scenario))):
        return own
    if camp := table.find("CAMP"):
        if "n" in table.columns:
            log.warning("guessed-column", f'the sample sizes are read from "{camp}", and not from "n"', place, advice)
        return camp
    if (name := _require(table, "n", advice)) != "n":  # "N" is more often the population
        size = dict(zip(spec.strata.ids, spec.strata.size.tolist(), strict=True))
        cells = zip(ids, table.numbers(name).values[rows].tolist(), strict=True)
        if all(size.get(stratum, value) == value for stratum, value in cells):
            message = f'{table.name} has no column "n"; its "{name}" holds the sizes of the strata'
            raise SpecError.single("unknown-column", message, place, advice)
        log.warning("guessed-column", f'the sample sizes are read from "{name}"', place, advice)
    return name


def _require(table: Table, name: str, advice: str | None = None) -> str:
    if (found := table.find(name)) is None:
        advice = "; ".join(filter(None, [advice, did_you_mean(name, table.columns)]))
        raise SpecError.single("unknown-column", f'{table.name} has no column "{name}"', Place(table.name), advice)
    return found


def _sizes(table: Table, column: str, rows: Ints, ids: list[str], known: set[str], log: Log) -> Floats:
    try:
        numbers = table.numbers(column)
    except SpecError as error:
        advice = 'give --decimal "." or --decimal ","'
        raise SpecError(
            replace(d, help=advice) if d.code == "ambiguous-number" else d for d in error.diagnostics
        ) from None
    values, texts = numbers.values[rows], table.text(column)
    faulty = ~((values >= 0) & (values <= LARGEST_SIZE))
    if numbers.percent is not None:
        faulty |= numbers.percent[rows]
    found = [at for at in np.flatnonzero(faulty).tolist() if ids[at] in known or texts[rows[at]]]
    for at in found[:_MOST_REPORTED]:
        text, place = texts[rows[at]], Place(table.name, table.line(rows[at]))
        more = f" (and {len(found) - _MOST_REPORTED:,} more rows)" if [at] == found[_MOST_REPORTED - 1 : -1][:1] else ""
        if text:
            wanted = f"a count of at most {LARGEST_SIZE:g}" if values[at] > LARGEST_SIZE else "a count of at least 0"
            log.error("bad-value", f'"{column}" must be {wanted}, but is "{text}" for "{ids[at]}"{more}', place)
        else:
            log.error("missing-value", f'"{column}" is empty for "{ids[at]}"{more}', place)
    return values


def _refuse_repeats(ids: list[str], lines: list[int], name: str, log: Log) -> None:
    first: dict[str, int] = {}
    for at, (stratum, line) in enumerate(zip(ids, lines, strict=True)):
        if not stratum:
            log.error("missing-value", "this row names no stratum", Place(name, line))
        elif first.setdefault(stratum, at) != at:
            message = f'the stratum "{stratum}" is on line {lines[first[stratum]]} and again on line {line}'
            log.error("duplicate-id", message, Place(name, line))
