"""The strata of one wave, stored as a rule, so that they can be formed again after the spec has moved on."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from allocspec.frames import Categories, Frame, Intervals, Merge, Source, Step, read_units

Rule = Mapping[str, Any]

_STEPS: dict[str, type[Step]] = {"merge": Merge, "intervals": Intervals, "categories": Categories}


def rule_of(frame: Frame) -> Rule:
    """Plain data, in which quantiles have become the values at which they cut."""
    kinds = {step: kind for kind, step in _STEPS.items()}
    return {"id": list(frame.id), "refine": [{"step": kinds[type(step)]} | asdict(step) for step in frame.steps]}


def columns_of(rule: Rule) -> list[str]:
    return [*rule["id"], *(step["column"] for step in rule["refine"] if "column" in step)]


def strata_by(rule: Rule, source: Source) -> list[str]:
    """The stratum of each row of the frame; empty for a unit without a code."""

    def found(column: str) -> str:
        return source.header.find(column) or column

    def step_of(stored: Mapping[str, Any]) -> Step:
        return _STEPS[stored["step"]](**{key: value for key, value in stored.items() if key != "step"})

    units = read_units(Frame(source, list(map(found, rule["id"])), steps=tuple(map(step_of, rule["refine"]))))
    return [units.strata[code] for code in units.codes.tolist()]


def fingerprint(ids: Sequence[str], strata: Sequence[str], earlier: Sequence[str]) -> dict[str, Any]:
    """Of what a draw depends on: which unit lies in which stratum. The frame's order and format play no part."""
    members = sorted(pair for pair in zip(ids, strata, strict=True) if pair[1])
    digest = hashlib.sha256(json.dumps([members, sorted(earlier)]).encode()).hexdigest()
    return {"units": len(members), "earlier": len(earlier), "digest": digest}


def resized(sizes: Mapping[str, int], strata: Sequence[str]) -> str | None:
    """Words for the first stratum whose size is no longer the given one."""
    now = Counter(filter(None, strata))
    changed = (name for name in [*sizes, *now] if sizes.get(name, 0) != now[name])
    return next((f'stratum "{name}" had {sizes.get(name, 0):,} units and has {now[name]:,}' for name in changed), None)
