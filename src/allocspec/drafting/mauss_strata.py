"""The columns of a strata file of MAUSS, R2BEAT or SamplingStrata."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from allocspec.diagnostics import Log, Place, some
from allocspec.tables import Table

EXPECTED = ("STRATO", "STRATUM", "N", "DOM1", "M1", "S1")


@dataclass(frozen=True)
class StrataFile:
    """Names are as the file spells them. Means, deviations and domains go by their number."""

    table: Table
    code: str
    size: str
    means: dict[int, str]
    deviations: dict[int, str]
    domains: dict[int, str]
    cost: str | None
    census: str | None


def strata_file(table: Table, log: Log) -> StrataFile:
    """A column that is lacking is reported, and has an empty name."""
    code, size = required(table, ("STRATO", "STRATUM"), log), required(table, ("N",), log)
    table = table.without_total(size)  # loading the draft reports that row
    means, deviations, domains = (numbered(table, prefix, log) for prefix in ("M", "S", "DOM"))
    return StrataFile(table, code, size, means, deviations, domains, table.find("COST"), table.find("CENS"))


def required(table: Table, names: Sequence[str], log: Log) -> str:
    found = next(filter(None, map(table.find, names)), "")
    if not found:
        lack(table, " or ".join(names), log)
    return found


def lack(table: Table, column: str, log: Log) -> None:
    advice = f"its columns are {some(table.columns, 12)}"
    if table.find("CV1") or table.find("M1"):
        is_constraints = bool(table.find("CV1"))
        if is_constraints != column.startswith(("CV", "DOM")):
            advice = "give the strata file first, and the constraints file second"
    log.error("unknown-column", f"{table.name} has no column {column}", Place(table.name), advice)


def numbered(table: Table, prefix: str, log: Log) -> dict[int, str]:
    """The columns such as M1, m2 and M03, in the order of their numbers."""
    spellings: dict[int, list[str]] = {}
    for name in table.columns:
        if match := re.fullmatch(rf"{prefix}[ _.]?([0-9]{{1,6}})", name, re.IGNORECASE):
            spellings.setdefault(int(match[1]), []).append(name)
    found = {}
    for number, names in sorted(spellings.items()):
        exact = f"{prefix}{number}"
        found[number] = exact if exact in names else names[0]
        if len(names) > 1 and exact not in names:
            message = f"{table.name} has {len(names)} columns that stand for {exact}: {some(names)}"
            log.error("duplicate-column", message, Place(table.name), "rename or remove all but one")
    return found
