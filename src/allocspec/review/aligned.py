"""Several results side by side, with rows matched by name. Each row has one value for each result, or None."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

Results = Sequence[Mapping[str, Any]]


class Aligned(NamedTuple):
    key: dict[str, Any]  # the fields that name the row
    rows: list[Mapping[str, Any] | None]

    def each(self, field: str) -> list[Any]:
        return [None if row is None else row[field] for row in self.rows]


_KEYS = {
    "allocation": ("stratum",),
    "clusters": ("stratum",),
    "precision": ("variable", "domain", "level", "measure", "of", "confidence"),
    "limits": ("cost", "domain", "level"),
    "estimates": ("variable", "domain", "level"),
}


def aligned(results: Results, table: str) -> list[Aligned]:
    """In order of first appearance. Rows of one name in one result are paired in their order."""
    keys, found = _KEYS[table], dict[tuple[Any, ...], Aligned]()
    for at, result in enumerate(results):
        seen: Counter[tuple[Any, ...]] = Counter()
        for row in result.get(table, ()):
            name = tuple(row[key] for key in keys)
            seen[name] += 1
            if (entry := found.get((name, seen[name]))) is None:
                entry = found[name, seen[name]] = Aligned(dict(zip(keys, name, strict=True)), [None] * len(results))
            entry.rows[at] = row
            if table == "precision":  # it says how to show the row, and has no part in matching
                entry.key["is_share"] = bool(row.get("is_share")) or row["measure"] == "rse"
    return list(found.values())


def totals(results: Results) -> list[tuple[str, str | None, list[Any]]]:
    """The sample `n`, the `clusters` to draw, each `cost` by name, and the `objective`, with their values."""

    def of_each(pick: Callable[[Mapping[str, Any]], Any]) -> list[Any]:
        return [pick(result) if result["allocation"] else None for result in results]

    costs = of_each(lambda result: (result["totals"] or {}).get("costs"))
    names = dict.fromkeys(name for spent in costs for name in spent or () if name != "units")
    rows = [
        ("n", None, of_each(_sample)),
        ("clusters", None, of_each(lambda result: sum(row["n"] for row in result.get("clusters", ())) or None)),
        *(("cost", name, [spent and spent.get(name) for spent in costs]) for name in names),
        ("objective", None, of_each(lambda result: result["objective"] and result["objective"]["value"])),
    ]
    return [row for row in rows if any(value is not None for value in row[2])]


def _sample(result: Mapping[str, Any]) -> Any:
    if result["totals"]:
        return result["totals"]["n"]
    return None if result.get("clusters") else sum(row["n"] for row in result["allocation"])
