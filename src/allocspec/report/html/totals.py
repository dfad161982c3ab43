"""The few large figures at the top of a page."""

from typing import NamedTuple

import numpy as np

from allocspec.report.figures import amount, counted, figure, percent
from allocspec.report.labels import named_costs
from allocspec.report.rows import floats
from allocspec.result import Result, View, view

MOST_TOTALS = 4


class Total(NamedTuple):
    label: str
    figure: str
    note: str = ""


def totals_of(result: Result) -> list[Total]:
    tables = view(result)
    if (totals := tables.totals) is None:
        return []
    clusters = tables.table("clusters")
    expected = "Expected " if clusters else ""
    part = f"{percent(totals['n'] / totals['size'])} of {counted(totals['size'], 'unit')}" if totals["size"] else ""
    found = [Total(f"{expected}sample".capitalize(), _round(totals["n"]), part)]
    if clusters:
        found.append(Total("Clusters to draw", _round(float(np.sum(clusters["n"]))), f"of {totals['strata']:,}"))
    if "to_draw" in totals:
        already = f"{amount(totals['n'] - totals['to_draw'])} already sampled"
        found.append(Total("Still to draw", _round(totals["to_draw"]), already))
    costs = list(named_costs(totals).items())
    found += [Total(f"{expected}cost".capitalize(), _round(spent), name) for name, spent in costs[:2]]
    found += _precision(tables)
    whole = int((floats(tables.table("allocation"), "fraction") >= 1).sum())
    found += [] if clusters else [Total("Strata", f"{totals['strata']:,}", f"{whole:,} taken whole" if whole else "")]
    return found[:MOST_TOTALS]


def _round(total: float) -> str:
    """The headline has the decimals."""
    return figure(total, 4)


def _precision(tables: View) -> list[Total]:
    if len(binding := floats(tables.table("precision"), "binding")):
        met = f"{len(binding)} of {len(binding)}" if len(binding) < 1000 else f"all {len(binding):,}"
        return [Total("Targets met", met, f"{int(binding.sum()):,} binding")]
    parts = tables.table("components")
    if len(aimed := floats(parts, "value")[np.flatnonzero([how == "aim" for how in parts.get("measure", ())])]):
        worst = f"the worst RSE is {figure(aimed.max() ** 0.5, 3)} times its aim"
        return [Total("Aims met", f"{int((aimed <= 1 + 2e-6).sum()):,} of {len(aimed):,}", worst)]
    if not (errors := overall_errors(tables)):
        return []
    worst = max(errors, key=errors.__getitem__)
    return [Total("Largest overall RSE" if len(errors) > 1 else "RSE", percent(errors[worst]), worst)]


def overall_errors(tables: View) -> dict[str, float]:
    """The RSE in the whole population, of each variable that has one."""
    table = tables.table("estimates")
    overall = np.flatnonzero([domain == "all" for domain in table.get("domain", ())])
    errors = zip(overall.tolist(), floats(table, "rse")[overall].tolist(), strict=True)
    return {table["variable"][row]: error for row, error in errors if np.isfinite(error)}
