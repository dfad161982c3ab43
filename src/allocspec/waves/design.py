"""The spec as far as it can be read before anything is measured: its frame, units, strata and variables."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from allocspec.diagnostics import Log, SpecError
from allocspec.frames import Frame, Measure, read_units
from allocspec.spec import Spec
from allocspec.spec.loading import Parsed, parse, resolve
from allocspec.spec.nodes import Node
from allocspec.tables import Table

SpecSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Design:
    parsed: Parsed
    spec: Spec  # of the strata alone
    frame: Frame  # with the spec's refinements
    unit: str  # the column of ids
    ids: Sequence[str]  # of the frame's rows
    strata: Sequence[str]  # likewise; empty for a unit without a code
    earlier: Sequence[str]  # the units that `bounds.sampled` marks
    variables: Mapping[str, Measure]  # those with a `column`, which the frame need not have

    @property
    def header(self) -> Table:
        return self.frame.source.header

    @property
    def inputs(self) -> list[Path]:
        """The files that the spec reads, tables of targets included."""
        tables = [entry["file"].text for entry in self.parsed.root["precision"].items if entry["file"].text]
        paths = [self.spec.path, *self.spec.inputs.values(), *(self.parsed.files.folder / name for name in tables)]
        return [path for path in paths if path is not None and os.path.exists(path)]  # noqa: PTH110


def read_design(source: SpecSource, scenario: str | None) -> Design:
    parsed = parse(source, scenario)
    parsed.files.log.close()
    root = parsed.root
    _require_units(root)
    kept = {"strata": root["strata"]}
    if "sampled" in root["bounds"]:
        kept["bounds"] = replace(root["bounds"], value={"sampled": root["bounds"]["sampled"]})
    spec = resolve(replace(parsed, root=replace(root, value=kept), files=replace(parsed.files, log=Log())))
    assert spec.derivation is not None
    frame = spec.derivation.frame
    units = read_units(frame)
    assert units.ids is not None and frame.unit is not None
    strata = [units.strata[code] for code in units.codes.tolist()]
    earlier = [units.ids[at] for at in units.sampled.nonzero()[0].tolist() if strata[at]]
    variables = {
        name: Measure(node["column"].text, [item.text for item in node["equals"].items] or None)
        for name, node in root["variables"].entries.items()
        if node["column"]
    }
    return Design(parsed, spec, frame, frame.unit, units.ids, strata, earlier, variables)


def _require_units(root: Node) -> None:
    section = root["strata"]
    if not section:
        message = "waves are drawn in one stage, and this spec has `clusters`"
        raise SpecError.single("unfit-for-waves", message, root["clusters"].key_place)
    if "frame" not in section:
        advice = "give `frame`, a table with one row per unit, and `unit`, its column of ids"
        raise SpecError.single("unfit-for-waves", "waves need a list of units to draw from", section.key_place, advice)
    if "unit" not in section:
        advice = "add `unit: COLUMN` beside `frame`"
        raise SpecError.single("unfit-for-waves", "waves need an id for each unit", section.key_place, advice)
    if "weight" in section:
        message = "a weighted frame stands for more units than it lists, so waves cannot be drawn from it"
        advice = "remove `weight` to draw from its rows, and multiply the final weights by it"
        raise SpecError.single("unfit-for-waves", message, section["weight"].pair_place, advice)
