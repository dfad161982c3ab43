"""The `precision` and `limits` sections."""

from collections.abc import Iterator
from typing import Literal

from allocspec.diagnostics import Log
from allocspec.spec.ceilings import SMALLEST_DIVISOR
from allocspec.spec.model import Limit, Scope, Target
from allocspec.spec.nodes import Node
from allocspec.spec.scalars import show
from allocspec.spec.scopes import Scopes
from allocspec.spec.sources import Files
from allocspec.spec.targets_file import MEASURES, entries_from_file

_TOO_WIDE = {"rse": 1.0, "moe": 0.25, "se": 0.125}  # to be meant; `moe` and `se` are those of a proportion


def read_targets(section: Node, scopes: Scopes, files: Files) -> tuple[Target, ...]:
    targets: list[Target] = []
    for written in section.items:
        for entry in entries_from_file(written, files) if written["file"] else [written]:
            targets += _targets(entry, scopes)
    return tuple(targets)


def _targets(entry: Node, scopes: Scopes) -> Iterator[Target]:
    measure = next((key for key in MEASURES if entry[key]), None)
    found = scopes.expand(entry, "variable", (entry if measure is None else entry[measure]).pair_place)
    if measure is None:
        return
    limit, log = entry[measure], scopes.log
    of: Literal["total", "mean"] = entry.get("of", "mean" if measure in ("se", "moe") else "total")
    total = _known_total(entry["total"], measure, log)
    if measure == "rse" and "total" not in entry and "clusters" not in scopes.root:
        scopes.need_means(entry, '"rse"', ", or limit `se` or `var` instead")
    of_proportion = any(scopes.variables[scope.name].is_proportion for scope in found)
    if measure == "rse" or (measure != "var" and of == "mean" and of_proportion):
        query_bare_percentage(limit, log, _TOO_WIDE[measure])
    if measure != "rse" and limit.text.endswith("%"):
        _query_absolute(limit, [scope.name for scope in found if of == "total" or _is_no_share(scope, scopes)], log)
    confidence = float(entry.get("confidence", 0.95))
    yield from (Target(scope, measure, float(limit.value), of, confidence, total) for scope in found)


def _is_no_share(scope: Scope, scopes: Scopes) -> bool:
    return bool((scopes.variables[scope.name].variance > 1).any())


def _query_absolute(limit: Node, variables: list[str], log: Log) -> None:
    if variables:
        message = f'{limit.name}: {limit.text} means {show(limit.value)} in the units of "{variables[0]}"'
        advice = "for an error relative to the estimate, use `rse`; a margin of 3% at 95% confidence is `rse: 1.53%`"
        log.warning("absolute-error", message, limit.place, advice)


def _known_total(total: Node, measure: str, log: Log) -> float | None:
    if not total:
        return None
    if measure != "rse":
        advice = "`total` is the Y of `rse`; to limit the error of the estimated total, write `of: total`"
        log.warning("no-effect", f'"total" has no effect on "{measure}"', total.pair_place, advice)
        return None
    if abs(total.value) < SMALLEST_DIVISOR:
        log.error("out-of-range", f"an error relative to a total of {total.text} has no meaning", total.place)
    return float(total.value)


def query_bare_percentage(fraction: Node, log: Log, least: float = 1.0) -> None:
    if fraction.value >= least and not fraction.text.endswith("%"):
        bare, percent = show(fraction.value), show(100 * fraction.value)
        advice = f"did you mean {bare}%? if not, write {percent}%"
        log.warning("bare-percentage", f"{fraction.name}: {bare} means {percent}%", fraction.place, advice)


def read_limits(section: Node, scopes: Scopes) -> tuple[Limit, ...]:
    return tuple(limit for entry in section.items for limit in _limits(entry, scopes))


def _limits(entry: Node, scopes: Scopes) -> list[Limit]:
    low, high = entry["equals"] or entry["min"], entry["equals"] or entry["max"]
    if low and high and low.value > high.value:
        scopes.log.error("crossed-bounds", f'"min" is {low.text}, above the "max" of {high.text}', low.pair_place)
    least, most = (float(node.value) if node else None for node in (low, high))
    place = (high or low or entry).pair_place
    return [Limit(scope, least, most) for scope in scopes.expand(entry, "cost", place)]
