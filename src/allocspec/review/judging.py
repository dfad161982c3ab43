"""Does an allocation meet a spec, and how far is it from the best?"""

from dataclasses import dataclass
from math import inf
from typing import Any

from allocspec.analysis.columns import number
from allocspec.api import Source, compile, solve
from allocspec.diagnostics import Diagnostic
from allocspec.proof import CONTINUOUS_GAP, WHOLE_GAP, relative_gap
from allocspec.result import Result, view
from allocspec.review.allocations import Allocation, read_allocation
from allocspec.review.measuring import measure
from allocspec.spec import Spec, load


@dataclass(frozen=True, eq=False, repr=False)
class Judgement:
    """`status` is "optimal" (proven), "feasible" or "violated". `diagnostics` has an error for each violation.

    `value` is that of the objective, and `gap` = (value − bound) / |value| is the most that is left to gain. The gap
    is None for an allocation that does not hold, or where no bound is known. `best` is the spec's own solve.
    """

    status: str
    value: float | None
    gap: float | None
    best: Result
    diagnostics: tuple[Diagnostic, ...]
    _fields: dict[str, Any]

    @property
    def holds(self) -> bool:
        return self.status != "violated"

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return f"<Judgement: {self.status}" + ("" if self.gap is None else f", gap {self.gap:.2g}") + ">"

    def to_dict(self) -> dict[str, Any]:
        """As `check --allocation --format json` writes it."""
        best, value = self.best, self.value
        objective = {
            "value": number(value),
            "best": number(best.value),
            "bound": number(best.bound),
            "gap": self.gap,
            "excess": (value - best.value) / abs(best.value) if value is not None and best.value else None,
        }
        head = {"format": 1, "status": self.status, "holds": self.holds, "integer": best.integer}
        solved = {"objective": objective, "best": {"status": best.status, "totals": view(best).totals}}
        return head | solved | self._fields | {"diagnostics": [record.to_dict() for record in self.diagnostics]}


def check(
    spec: Source,
    allocation: Any,
    *,
    integer: bool | None = None,
    backend: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
) -> Judgement:
    """Holds an allocation against each target, limit and bound of the spec, and against the spec's optimum.

    The allocation is a Result, the path of a table, result or lock, a DataFrame with `stratum` and `n`, a mapping from
    stratum to n, or sizes in the order of the strata. Fractions pass if `integer` is False, or if the spec or the
    result says so. The keywords are those of `solve`. An allocation that cannot be read raises SpecError.
    """
    spec = spec if isinstance(spec, Spec) else load(spec)
    given = allocation if isinstance(allocation, Allocation) else read_allocation(allocation, spec)
    whole = spec.solver.integer and given.integer is not False if integer is None else integer
    problem = compile(spec)
    measured = measure(problem, given, whole)
    best = solve(problem, integer=whole, backend=backend, gap=gap, time_limit=time_limit)
    left = inf if measured.errors or best.bound is None else float(relative_gap(measured.value, best.bound))
    proven = left <= (WHOLE_GAP if whole else CONTINUOUS_GAP)
    status = "violated" if measured.errors else "optimal" if proven else "feasible"
    value, gap = (x if x < inf else None for x in (measured.value, left))
    fields = {"name": spec.name, "scenario": spec.scenario, "source": given.name} | measured.tables
    return Judgement(status, value, gap, best, (*best.diagnostics, *given.warnings, *measured.errors), fields)
