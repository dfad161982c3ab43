"""The meaning of a design's inputs: its requirements, its strata, and what is known of their values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from allocspec.diagnostics import Place
from allocspec.review.columns import BOUND_KEYS, LOWER, SIZE, UPPER, Column, columns_of
from allocspec.review.digests import column_digest, keys_of, stratum_digests
from allocspec.review.requirements import Requirement, requirements_of_result, requirements_of_spec
from allocspec.spec import Spec

IN_FULL = {SIZE: "size", LOWER: "lower", UPPER: "upper"}  # the columns that a lock lists, and their fields there
FEWEST_UNITS = 3  # what is observed in a smaller stratum could be found from its digest by trying


@dataclass(frozen=True, eq=False)
class Inputs:
    requirements: Sequence[Requirement]
    ids: Sequence[str]
    columns: Mapping[str, Column]
    digests: Sequence[str] | None = None  # of each stratum; None for a result, which tells little of its inputs
    places: Mapping[str, Place] = field(default_factory=dict)  # of the keys of `bounds`

    @property
    def complete(self) -> bool:
        return self.digests is not None

    def data_records(self) -> list[dict[str, Any]]:
        return [{"name": c.name, "source": c.source, "digest": c.digest} for c in self.columns.values()]


def input_digests(spec: Spec) -> list[dict[str, Any]]:
    """`name`, `source` and `digest` of each value that the spec has per stratum, as its lock lists them."""
    return inputs_of_spec(spec).data_records()


def inputs_of_spec(spec: Spec) -> Inputs:
    strata, few = keys_of(spec.strata.ids), spec.strata.size < FEWEST_UNITS
    columns, hashed = {}, {}
    for column in columns_of(spec):
        assert column.values is not None
        columns[column.name] = replace(column, digest=column_digest(column.values, strata))
        if column.name not in (SIZE, *BOUND_KEYS):
            hashed[column.name] = np.where(few & column.observed, 0, column.values)
    digests = stratum_digests(hashed, strata)
    return Inputs(requirements_of_spec(spec), spec.strata.ids, columns, digests, spec.bounds.places)


def inputs_of_stored(result: Mapping[str, Any]) -> Inputs:
    """Of one design in a lock, or of a result."""
    rows, stored = result["allocation"], result.get("inputs")
    ids = [row["stratum"] for row in rows]
    listed = {
        name: np.array([row[key] for row in rows], dtype=float)
        for name, key in IN_FULL.items()
        if rows and all(row.get(key) is not None for row in rows)
    }
    if stored is None:
        columns = {name: Column(name, values=values) for name, values in listed.items()}
        return Inputs(requirements_of_result(result), ids, columns)
    columns = {c["name"]: Column(c["name"], c["source"], listed.get(c["name"]), c["digest"]) for c in stored["data"]}
    requirements = list(map(Requirement.from_dict, stored["requirements"]))
    return Inputs(requirements, ids, columns, [row["digest"] for row in rows])
