"""A spec with a frame, turned into one with a table of strata, which is then read like any other."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from allocspec.arrays import Floats
from allocspec.diagnostics import Log, SpecError
from allocspec.frames import Frame, Intervals, Summary, summarise
from allocspec.spec.columns import Columns
from allocspec.spec.frame_checks import check_columns, check_strata, mean_and_variance, stratum_classes
from allocspec.spec.frame_plan import Plan, class_column, expected_columns, read_plan
from allocspec.spec.model import Derivation
from allocspec.spec.nodes import Node
from allocspec.spec.sources import READ_OPTIONS, Files, log_at
from allocspec.spec.strata import with_units
from allocspec.tables import Table
from allocspec.tables.columns import Column, NumberColumn
from allocspec.tables.table import fold

_FRAME_KEYS = ("frame", "id", "unit", "weight", "refine", "pooled_variance", *READ_OPTIONS)


class Derived(NamedTuple):
    root: Node  # refers to the columns of the derived table
    columns: Columns
    size: Floats
    derivation: Derivation | None = None  # None once a mistake is reported


def derive(root: Node, section: Node, files: Files) -> Derived:
    log, noun = files.log, "cluster" if section.name == "clusters" else "stratum"
    nothing = Derived(root, Columns(None, np.arange(0), log, noun), np.zeros(0))
    if (source := files.open_frame(section, expected_columns(root, section))) is None:
        return nothing
    if (plan := read_plan(root, section, source, replace(nothing.columns, table=source.header))) is None:
        return nothing
    try:
        frame = plan.frame
        for step in plan.steps:
            frame = frame.refined(step)
        summary = summarise(frame, plan.measures, {column: kind for column, (kind, _) in plan.constants.items()})
    except SpecError as error:
        log_at(section["frame"].place, error.diagnostics, log)
        return nothing
    finally:
        log_at(section["frame"].place, source.header.warnings, log)
    if not check_strata(section, frame, summary, log):
        return nothing
    return _tabulated(root, section, plan, frame, summary, nothing.columns)


def _tabulated(root: Node, section: Node, plan: Plan, frame: Frame, summary: Summary, blank: Columns) -> Derived:
    # A column that holds the strata's ids under the name that they get here is not needed twice.
    constants = [name for name in summary.constants if not (fold(name) == blank.noun and frame.is_named_by(name))]
    classes = {
        class_column(column): stratum_classes(column, use, section, frame, summary, blank.log)
        for column, use in plan.classes.items()
    }
    made = _NewColumns([*constants, *classes])
    own = {
        "id": made.add(blank.noun, summary.ids, section["id"]),
        "size": made.add("N", summary.size, section["frame"]),
    }
    for column in constants:
        made.columns[column] = Column([summary.constants[column].first[name].text for name in summary.ids])
    made.columns |= {name: Column(labels or [""] * len(summary.ids)) for name, labels in classes.items()}
    sections = {
        section.name: own | {key: node for key, node in section.entries.items() if key not in _FRAME_KEYS},
        "variables": _variables(root["variables"], section, summary, made, blank.log),
        "bounds": _bounds(root["bounds"], frame, summary, made),
    }
    changed = {key: replace(root[key], value=value) for key, value in sections.items() if root[key]}
    rewritten = replace(root, value=root.entries | changed)
    table = Table(frame.name, made.columns.items(), range(1, len(summary.ids) + 1))
    spoilt = check_columns(root, section, plan, summary, blank.log) | {name for name in classes if not classes[name]}
    columns = Columns(table, np.arange(len(table)), blank.log, blank.noun, summary.ids, spoilt, frame.source.header)
    codes = {own["id"].text, *classes, *(name for name, (kind, _) in plan.constants.items() if kind == "text")}
    numeric = {measure.column for measure in plan.measures.values() if measure.is_numeric}
    numeric |= {step.column for step in frame.steps if isinstance(step, Intervals)}
    derivation = Derivation(frame, summary, rewritten.plain(), frozenset(codes), frozenset(numeric))
    return Derived(rewritten, *with_units(columns, own["size"]), derivation)


def _variables(variables: Node, section: Node, summary: Summary, made: "_NewColumns", log: Log) -> dict[str, Node]:
    entries = dict(variables.entries)
    for name, moments in summary.moments.items():
        node = entries[name]
        mean, variance = mean_and_variance(node, section, summary, moments, log)
        derived = {
            "mean": made.add(f"{name}_mean", mean, node["column"]),
            "sd": made.add(f"{name}_sd", np.sqrt(variance), node["column"]),
        }
        rest = {key: child for key, child in node.entries.items() if key not in ("column", "equals")}
        entries[name] = replace(node, value=derived | rest)
    return entries


def _bounds(bounds: Node, frame: Frame, summary: Summary, made: "_NewColumns") -> dict[str, Node]:
    if not isinstance((marks := bounds["sampled"]).value, str):
        return bounds.entries
    counts = made.add("sampled", summary.sampled, marks) if frame.sampled else replace(marks, broken=True)
    return bounds.entries | {"sampled": counts}


class _NewColumns:
    """The derived table. Its own columns give way to the frame's, so that a name in the spec keeps its meaning."""

    def __init__(self, reserved: Collection[str]) -> None:
        self.columns: dict[str, Column] = {}
        self._taken = {fold(name) for name in reserved if name != "n"}  # N and n can both exist

    def add(self, name: str, cells: list[str] | Floats, origin: Node) -> Node:
        """A node that names the new column, in the place of `origin`."""
        while fold(name) in self._taken:
            name += "_"
        self._taken.add(fold(name))
        self.columns[name] = Column(cells) if isinstance(cells, list) else NumberColumn(cells)
        return replace(origin, value=name, text=name, quoted=True, schema=None)
