"""The table derived from a frame, in allocspec's own layout and in that of MAUSS."""

from typing import Any

import numpy as np

from allocspec.analysis.columns import counts
from allocspec.diagnostics import Diagnostic, Place, SpecError, some
from allocspec.spec import BOUND_KEYS, Spec
from allocspec.tables import as_written, csv_bytes

MOST_DISCLOSED = 2  # a mean and a standard deviation give away two values


def strata_columns(spec: Spec) -> dict[str, Any]:
    """Codes as lists of text, and the rest as arrays."""
    assert spec.derivation is not None
    table, codes = spec.strata.table, spec.derivation.codes
    return {
        name: list(table.text(name)) if name in codes else counts(table.numbers(name).values) for name in table.columns
    }


def table_bytes(columns: dict[str, Any], separator: str = ",") -> bytes:
    return csv_bytes(
        {name: as_written(own) if isinstance(own, list) else own for name, own in columns.items()}, separator
    )


def disclosures(spec: Spec) -> list[Diagnostic]:
    assert spec.derivation is not None
    summary = spec.derivation.summary
    few = np.zeros(len(summary.ids), dtype=bool)
    for moments in summary.moments.values():
        few |= (moments.count > 0) & (moments.count <= MOST_DISCLOSED)
    if not few.any():
        return []
    names = some([summary.ids[at] for at in np.flatnonzero(few)])
    message = f"the table discloses single units, as there are only one or two values in {names}"
    advice = "if the frame is confidential, merge them under `refine` before you share the table"
    return [Diagnostic("warning", "disclosure", message, Place(spec.derivation.frame.name), advice)]


def mauss_columns(spec: Spec) -> tuple[dict[str, Any], list[str], list[Diagnostic]]:
    """The strata file of MAUSS, what its numbered columns stand for, and what it has no place for."""
    if spec.first_stage:
        raise SpecError.single("unknown-format", "the mauss format has no place for clusters", help="use --format csv")
    size = spec.strata.size
    columns: dict[str, Any] = {"STRATO": list(spec.strata.ids), "N": counts(size)}
    legend, lost = [], ["the response rate"] if (spec.strata.response_rate != 1).any() else []
    for at, (name, domain) in enumerate(spec.domains.items(), 1):
        levels = np.full(len(size), f"not {name}", dtype=object)  # every stratum needs a code in each type of domain
        levels[domain.members] = np.array([level or name for level in domain.levels], dtype=object)[domain.codes]
        columns[f"DOM{at}"] = levels.tolist()
        legend.append(f"DOM{at}: {name}")
    spreads = {}
    for at, (name, variable) in enumerate(spec.variables.items(), 1):
        columns[f"M{at}"] = np.full(len(size), np.nan) if variable.total is None else variable.total / size
        spreads[f"S{at}"] = np.sqrt(variable.variance)
        legend.append(f"M{at}, S{at}: {name}")
        lost += [f'the design effect of "{name}"'] * bool((variable.deff != 1).any())
    cost = _main_cost(spec)
    columns |= spreads | {
        "COST": spec.costs[cost].per_unit,
        "CENS": (spec.bounds.lower_key == BOUND_KEYS.index("take_all")).astype(int),
    }
    message = f"the mauss format has no place for {', '.join(lost)}"
    return columns, [*legend, f"COST: {cost}"], [Diagnostic("warning", "not-carried-over", message)] * bool(lost)


def _main_cost(spec: Spec) -> str:
    """The one that is minimised, or else the first that is limited."""
    minimised = (part.scope.name for part in spec.objective.components if part.measure == "cost")
    return next(minimised, None) or next((limit.scope.name for limit in spec.limits), "units")
