"""The spec that a pair of MAUSS files stands for."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from allocspec.diagnostics import Log
from allocspec.drafting import mauss_constraints, mauss_strata
from allocspec.drafting.draft import EDITOR_HINT, Draft, Source, one_or_list
from allocspec.drafting.mauss_constraints import Constraint
from allocspec.drafting.mauss_strata import StrataFile
from allocspec.drafting.tidy_yaml import Commented, Percent, one_line, tidy_yaml


def import_mauss(strata_source: Source, constraints_source: Source, folder: Path, minimum: int = 2) -> Draft:
    """A spec for `folder` that refers to the strata file, and holds the constraints itself."""
    log = Log()
    strata = mauss_strata.strata_file(strata_source.read(mauss_strata.EXPECTED), log)
    table = constraints_source.read(mauss_constraints.EXPECTED)
    log.records += table.warnings
    constraints = mauss_constraints.read_constraints(table, strata, log)
    warnings = log.close()
    ids = _ids(strata, constraints)
    population = {"id": one_or_list(ids), "size": strata.size}
    sections = _sections(strata, constraints, minimum)

    def document(folder: Path | None) -> dict[str, Any]:
        return {"version": 1, "strata": strata_source.keys("file", folder) | population} | sections

    spec, more_warnings = strata_source.tried(document(None))
    findings = [
        ("strata", f"{len(spec.strata.ids):,}, named by {' and '.join(ids)}"),
        ("variables", ", ".join(spec.variables)),
        ("domains", ", ".join(spec.domains)),
        ("targets", f"{sum(len(target.scope.levels) for target in spec.targets):,}"),
    ]
    origin = f"Imported from {Path(strata_source.name).name} and {Path(constraints_source.name).name}."
    header = f"{EDITOR_HINT}\n\n{origin} The strata file is read at every solve;\nthe targets now live here."
    return Draft(tidy_yaml(document(folder), header), findings, [*warnings, *more_warnings])


def _ids(strata: StrataFile, constraints: Sequence[Constraint]) -> list[str]:
    """SamplingStrata numbers the strata afresh in each domain. Any other repeat is a mistake, and is reported."""
    codes = strata.table.text(strata.code)
    if len(set(codes)) == len(codes):
        return [strata.code]
    domain = next((c.domain for c in constraints if c.level is not None), strata.domains.get(1))
    divides = domain is not None and len(strata.table.levels(domain)[0]) > 1
    return [domain, strata.code] if domain and divides else [strata.code]


def _sections(strata: StrataFile, constraints: Sequence[Constraint], minimum: int) -> dict[str, Any]:
    table = strata.table
    complete = [column for column in strata.domains.values() if all(table.text(column))]
    named = dict.fromkeys([*complete, *(constraint.domain for constraint in constraints)])
    levels = {column: table.levels(column)[0] for column in named}
    domains = {column: found for column, found in levels.items() if len(found) > 1 or found == [""]}
    sections = {
        "variables": {
            _variable(number): {"mean": mean, "sd": strata.deviations[number]}
            for number, mean in strata.means.items()
            if number in strata.deviations
        },
        "domains": {column: {"by": column} for column in domains},
        "costs": {"fieldwork": {"per_unit": strata.cost}} if strata.cost else {},
        "precision": list(_targets(constraints, domains)),
        "bounds": {"min": minimum} | ({"take_all": strata.census} if strata.census else {}),
        "objective": {"minimize": {"cost": "fieldwork" if strata.cost else "units"}},
    }
    return {key: section for key, section in sections.items() if section}


def _targets(constraints: Sequence[Constraint], domains: Mapping[str, Sequence[str]]) -> Iterator[Commented]:
    """Levels with the same CVs share their entries, and so do variables with the same CV."""
    alike: dict[tuple[str, tuple[tuple[int, float], ...]], list[str]] = {}
    for constraint in constraints:
        levels = alike.setdefault((constraint.domain, tuple(constraint.cvs.items())), [])
        levels += filter(None, [constraint.level])
    for (domain, cvs), levels in alike.items():
        scope: dict[str, Any] = {"domain": domain} if domain in domains else {}
        if 0 < len(levels) < len(domains.get(domain, ())):
            scope["level"] = one_or_list(levels)
        for cv in dict.fromkeys(cv for _, cv in cvs):
            variables = [_variable(number) for number, other in cvs if other == cv]
            remarks = [f"{one_line(domain)} is the whole population"] * (not scope)
            remarks += ["a stand-in for no target? then delete it"] * (cv >= 1)
            yield Commented({"variable": one_or_list(variables), **scope, "rse": Percent(cv)}, "; ".join(remarks))


def _variable(number: int) -> str:
    return f"Y{number}"
