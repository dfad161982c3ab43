"""What changed between two designs, and what that did to cost, sizes and precision."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from allocspec.diagnostics import SpecError
from allocspec.review.aligned import aligned, totals
from allocspec.review.changes import Change, changes
from allocspec.review.inputs import Inputs
from allocspec.review.requirements import requirements_of_result
from allocspec.review.versions import Version, open_version

_SAME_AMOUNT = 1e-7  # the precision of a continuous solve
_SAME_SIZE = 1e-5  # of fractions only, which are less certain than the value that they give
_SAME_PRECISION = 1e-5  # a lock keeps six digits


@dataclass(frozen=True, eq=False, repr=False)
class Difference:
    """Public: `changed` and `to_dict()`."""

    a: Version
    b: Version

    @property
    def changed(self) -> bool:
        """Whether the inputs or the results differ at all."""
        moved = any(self.tables[name] for name in ("allocation", "clusters", "precision", "estimates"))
        totals_moved = any(row["change"] != 0 for row in self.tables["totals"])
        return bool(self.changes or self.scenarios) or moved or totals_moved

    def __repr__(self) -> str:
        strata = len(self.tables["allocation"])
        return f"<Difference: {len(self.changes)} changes of input, another n in {strata} strata>"

    @cached_property
    def changes(self) -> list[Change]:
        if self.a.inputs.complete and self.b.inputs.complete:
            return changes(self.a.inputs, self.b.inputs)
        # A result shows its requirements in part, so the other side is read from its result too.
        old, new = _as_shown(self.a), _as_shown(self.b)
        if old is None or new is None:
            old, new = (replace(side.inputs, requirements=()) for side in (self.a, self.b))
        return changes(old, new)

    @cached_property
    def scenarios(self) -> list[dict[str, Any]]:
        """Those whose inputs differ. They are not solved."""
        old, new = self.a.scenarios, self.b.scenarios
        if old is None or new is None:
            return []
        found = []
        for name in {**new, **old}:
            was, now = old.get(name), new.get(name)
            action = "added" if name not in old else "removed" if name not in new else "changed"
            if name in new and now is None:
                action = "invalid"
            if was is None or now is None or changes(was, now):
                found.append({"scenario": name, "action": action})
        return found

    @cached_property
    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """`totals` in full, and of the others the rows that differ."""
        results = [self.a.result, self.b.result]
        tables = {"totals": [{"quantity": q, "name": name} | _pair(v) for q, name, v in totals(results)]}
        both = all(result["allocation"] for result in results)
        whole = all(result["integer"] for result in results)
        for name in ("allocation", "clusters"):
            rows = (r.key | _pair(r.each("n"), 0 if whole else _SAME_SIZE) for r in aligned(results, name) if both)
            tables[name] = [row for row in rows if row["change"] != 0]
        tables["precision"] = list(self._precision()) if both else []
        tables["estimates"] = list(self._estimates()) if all(result["estimates"] for result in results) else []
        return tables

    def _precision(self) -> Iterator[dict[str, Any]]:
        for row in aligned([self.a.result, self.b.result], "precision"):
            achieved, targets = _pair(row.each("achieved"), _SAME_PRECISION), _pair(row.each("target"))
            if achieved["change"] != 0 or targets["change"] != 0:
                yield row.key | {"target_before": targets["before"], "target_after": targets["after"]} | achieved

    def _estimates(self) -> Iterator[dict[str, Any]]:
        for row in aligned([self.a.result, self.b.result], "estimates"):
            measure = "se" if None in row.each("rse") else "rse"
            pair = _pair(row.each(measure), _SAME_PRECISION)
            if pair["change"]:
                yield row.key | {"measure": measure} | pair

    def to_dict(self) -> dict[str, Any]:
        """As `diff --format json` writes it."""
        sides = {
            key: {"name": side.name, "kind": side.kind} | {name: side.result[name] for name in ("scenario", "status")}
            for key, side in (("a", self.a), ("b", self.b))
        }
        inputs = {
            "requirements": [change.to_dict() for change in self.changes if not change.is_data],
            "data": [change.to_dict() for change in self.changes if change.is_data],
            "inputs_known": self.a.inputs.complete and self.b.inputs.complete,
            "scenarios": self.scenarios,
        }
        return {"format": 1, "changed": self.changed} | sides | inputs | self.tables


def diff(
    a: Any,
    b: Any,
    *,
    scenarios: Sequence[str | None] = (None, None),
    integer: bool | None = None,
    backend: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
) -> Difference:
    """Compares two designs. Each is a spec, a result or a lock: as an object, a dict or a path.

    `scenarios` names the one to take from each side. The other keywords go to `solve`, for a side that is a spec.
    """
    if isinstance(scenarios, str) or len(scenarios) != 2:
        raise SpecError.single("invalid-option", "`scenarios` must be a pair, with a name or None for each side")
    solver = {"integer": integer, "backend": backend, "gap": gap, "time_limit": time_limit}
    return Difference(open_version(a, "a", scenarios[0], **solver), open_version(b, "b", scenarios[1], **solver))


def _as_shown(side: Version) -> Inputs | None:
    """None for a result that shows no requirements: an infeasible one, or a bare allocation."""
    if side.result["objective"]:
        return replace(side.inputs, requirements=requirements_of_result(side.result))
    if not side.inputs.complete:
        return None
    kept = [r for r in side.inputs.requirements if r.kind != "setting" or r.name in ("integer", "combine")]
    hidden = ("total", "aim", "p")
    kept = [replace(r, terms={key: value for key, value in r.terms.items() if key not in hidden}) for r in kept]
    return replace(side.inputs, requirements=kept)


def _pair(values: Sequence[Any], tolerance: float = _SAME_AMOUNT) -> dict[str, Any]:
    """`change` is None where one side has no value."""
    (before, after), change = values, None
    if before is not None and after is not None:
        exact = isinstance(before, int) and isinstance(after, int) and tolerance == _SAME_AMOUNT
        change = after - before if exact or not math.isclose(before, after, rel_tol=tolerance) else 0
    return {"before": before, "after": after, "change": change}
