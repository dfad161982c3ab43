"""The values that a spec has for each stratum, under names that do not depend on where it reads them from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from allocspec.arrays import Floats, Ints
from allocspec.review.digests import keys_of, shares_of
from allocspec.spec import Spec

SIZE, LOWER, UPPER = "size", "lower bound", "upper bound"
BOUND_KEYS = {
    LOWER: ("min", "min_fraction", "max_weight", "take_all", "sampled"),
    UPPER: ("max", "max_fraction", "take_all", "sampled"),
    "bounds.sampled": ("sampled",),
    "bounds.multiple_of": ("multiple_of",),
}
_LONGEST_SOURCE = 100


@dataclass(frozen=True, eq=False)
class Column:
    """A lock has the values of sizes and bounds only, and a result has nothing but sizes."""

    name: str
    source: str | None = None  # how the spec gives it, such as "sd: turnover_sd"; only for the reader
    values: Floats | None = None
    digest: str | None = None
    observed: bool = False  # whether it sums up answers of the units
    coded: bool = False  # whether its numbers stand for names


def columns_of(spec: Spec) -> Iterator[Column]:
    """Those that are at their default in every stratum are left out."""
    data, size = spec.data, spec.strata.size
    population = data.get("strata") or data.get("clusters")
    yield Column(SIZE, _source(population, "size", "weight"), size)
    if (spec.strata.response_rate != 1).any():
        yield Column("response rate", _source(population, "response_rate"), spec.strata.response_rate)
    yield from _variables(spec)
    for name, domain in sorted(spec.domains.items()):
        if name != "all":
            values = np.zeros(len(size))
            values[domain.members] = _coded(domain.levels, domain.codes)
            source = _source(_entry(data, "domains", name), "by", "where", "strata")
            yield Column(f"domain {name}", source, values, coded=True)
    yield from _costs(spec)
    if spec.objective.proportional_to is not None:
        source = _source(data.get("objective"), "proportional_to", "power")
        yield Column("objective.proportional_to", source, spec.objective.proportional_to, observed=True)
    if stage := spec.first_stage:
        yield Column("cluster stratum", _source(population, "stratum"), _coded(stage.strata, stage.codes), coded=True)
        for key, ends in (("min", stage.lower), ("max", stage.upper)):
            yield Column(f"draw.{key}", _source(_entry(population, "draw"), key), ends[stage.codes])
    bounds = spec.bounds
    for name, given in zip(BOUND_KEYS, (bounds.lower, bounds.upper, bounds.sampled, bounds.multiple_of), strict=True):
        if given is not None:
            yield Column(name, _source(data.get("bounds"), *BOUND_KEYS[name]), given)


def _variables(spec: Spec) -> Iterator[Column]:
    for name, variable in sorted(spec.variables.items()):
        entry, either = _entry(spec.data, "variables", name), ("proportion", "column", "equals")
        spread = np.sqrt(variable.variance)
        if variable.total is not None:
            mean = variable.total / spec.strata.size
            mean, spread = _without_residue(mean, spread), _without_residue(spread, mean)
            yield Column(f"mean of {name}", _source(entry, "mean", "total", *either), mean, observed=True)
        yield Column(f"sd of {name}", _source(entry, "sd", "variance", *either), spread, observed=True)
        if (variable.deff != 1).any():
            yield Column(f"deff of {name}", _source(entry, "deff"), variable.deff)


def _without_residue(values: Floats, beside: Floats) -> Floats:
    """Summing units leaves a trace in place of a mean or a spread of 0, and another trace in another order."""
    return np.where(np.abs(values) <= 1e-12 * np.abs(beside), 0, values)


def _costs(spec: Spec) -> Iterator[Column]:
    for name, cost in sorted(spec.costs.items()):
        for key in ("per_unit", "fixed", "per_cluster"):
            values = getattr(cost, key)
            if name != "units" and (key == "per_unit" or values.any()):
                yield Column(f"costs.{name}.{key}", _source(_entry(spec.data, "costs", name), key), values)


def _coded(names: Any, codes: Ints) -> Floats:
    return shares_of(keys_of(name or "" for name in names))[codes]


def _entry(section: Any, *path: str) -> Any:
    for key in path:
        section = section.get(key) if isinstance(section, Mapping) else None
    return section


def _source(section: Any, *keys: str) -> str | None:
    given = {key: value for key in keys if (value := _entry(section, key)) is not None}
    text = _written(given)[1:-1]
    return (text if len(text) <= _LONGEST_SOURCE else text[:_LONGEST_SOURCE] + "...") or None


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_written(part)}" for key, part in sorted(value.items())) + "}"
    if isinstance(value, list | tuple):
        return _written(value[0]) if len(value) == 1 else f"[{', '.join(map(_written, value[:_LONGEST_SOURCE]))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
