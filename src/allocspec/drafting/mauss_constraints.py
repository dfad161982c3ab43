"""A constraints file: a row for each type of domain, or with `domainvalue` for each of its levels."""

import re
from dataclasses import dataclass

import numpy as np

from allocspec.diagnostics import Log, Place, did_you_mean, some
from allocspec.drafting.mauss_strata import StrataFile, lack, numbered, required
from allocspec.tables import Table

EXPECTED = ("DOM", "CV1", "domainvalue")


@dataclass(frozen=True)
class Constraint:
    domain: str  # a column of the strata file
    level: str | None  # None for every level
    cvs: dict[int, float]  # by the variable's number


def read_constraints(table: Table, strata: StrataFile, log: Log) -> list[Constraint]:
    """Raises SpecError, with all that is in the log, if either file lacks a column."""
    level_column = table.find("domainvalue")
    type_column = table.find("DOM") if level_column else required(table, ("DOM",), log)
    if not (columns := numbered(table, "CV", log)):
        lack(table, "CV1", log)
    log.close()
    cvs = {number: _cvs(table, column, log) for number, column in columns.items()}
    for number in (number for number in cvs if any(cvs[number])):
        _require_variable(strata, number, f"{columns[number]} of {table.name}", log)
    types = table.text(type_column) if type_column else ["DOM1"] * len(table)
    levels = table.text(level_column) if level_column else [None] * len(table)
    constraints, first_rows = [], dict[tuple[str, str | None], int]()
    for row, (kind, value) in enumerate(zip(types, levels, strict=True)):
        place = Place(table.name, table.line(row))
        if (scope := _scope(strata, kind, value, place, log)) is None:
            continue
        if (first := first_rows.setdefault(scope, row)) != row:
            message = f"{' = '.join(filter(None, scope))} is on row {table.line(first)} and again on row {place.line}"
            log.error("duplicate-id", message, place, "keep one row, or tell levels apart by a column `domainvalue`")
        constraints.append(Constraint(*scope, {number: cv for number in cvs if (cv := cvs[number][row])}))
    if not log.failed:
        _note_gaps(constraints, strata, table, log)
    return constraints


def _cvs(table: Table, column: str, log: Log) -> list[float | None]:
    numbers, texts = table.numbers(column), table.text(column)
    for row, (cv, text) in enumerate(zip(numbers.values.tolist(), texts, strict=True)):
        place, holds = Place(table.name, table.line(row)), f'{column} is "{text}" on row {table.line(row)}'
        if row in numbers.bad:
            log.error("bad-value", f"{holds}, which is not a number", place, "write a fraction, such as 0.05 for 5%")
        elif cv <= 0:
            advice = "for no target, leave the cell empty; for no sampling error, set CENS to 1 in those strata"
            log.error("bad-value", f"{holds}, but a CV must be above 0", place, advice)
        elif np.isnan(cv):
            log.warning("no-target", f"{column} has no value on row {place.line}, and sets no target there", place)
        elif cv > 1 and not text.endswith("%"):
            advice = f"if {cv:g}% was meant, write {cv / 100:g}"
            log.warning("bare-percentage", f"{holds}, which means {100 * cv:g}%", place, advice)
    return [cv if cv > 0 else None for cv in numbers.values.tolist()]


def _require_variable(strata: StrataFile, number: int, user: str, log: Log) -> None:
    name = strata.table.name
    for prefix, columns in (("M", strata.means), ("S", strata.deviations)):
        if number not in columns:
            message = f"{name} has no column {prefix}{number}, which {user} needs"
            log.error("unknown-column", message, Place(name), f"its columns are {some(strata.table.columns, 12)}")


def _scope(strata: StrataFile, kind: str, value: str | None, place: Place, log: Log) -> tuple[str, str | None] | None:
    table = strata.table
    match = re.fullmatch(r"(?:dom[ _.]?)?([0-9]{1,6})(?: *[=:].*)?", kind, re.IGNORECASE)
    if (domain := strata.domains.get(int(match[1])) if match else table.find(kind)) is None:
        message = f'DOM is "{kind}" on row {place.line}, but {table.name} has no such column'
        log.error("unknown-domain", message, place, did_you_mean(kind, strata.domains.values()))
        return None
    if value is None:
        return domain, None
    levels = table.levels(domain)[0]
    # R reads both files' codes as numbers, so there 1 and 01 are the same domain.
    same = [value] if value in levels else [x for x in levels if x.isdigit() and x.lstrip("0") == value.lstrip("0")]
    if len(same) != 1 or not value:
        message = f'domainvalue is "{value}" on row {place.line}, but no stratum has that {domain}'
        log.error("unknown-level", message, place, did_you_mean(value, levels))
        return None
    return domain, same[0]


def _note_gaps(constraints: list[Constraint], strata: StrataFile, table: Table, log: Log) -> None:
    if not any(constraint.cvs for constraint in constraints):
        log.error("missing-value", f"{table.name} holds no CV at all", Place(table.name))
    for domain in dict.fromkeys(c.domain for c in constraints if c.level is not None):
        given = {c.level for c in constraints if c.domain == domain}
        if rest := [level for level in strata.table.levels(domain)[0] if level not in given]:
            log.warning("no-target", f"{table.name} has no row for {domain} = {some(rest)}", Place(table.name))
