"""The `scenarios` section: named sets of top-level sections that replace the spec's own, whole."""

from dataclasses import replace

from allocspec.diagnostics import Log, did_you_mean
from allocspec.spec.nodes import Node
from allocspec.spec.schema import spec_schema

_POPULATIONS = {"strata", "clusters"}


def with_scenario(root: Node, name: str | None, log: Log) -> Node:
    """The tree with the scenario's sections in force. They keep their places inside the scenario."""
    if name is None or not root.entries:
        return root
    scenarios = root["scenarios"]
    if name not in scenarios:
        advice = did_you_mean(name, scenarios.entries) or "the spec has no `scenarios`"
        place = scenarios.key_place if scenarios else root.source.place(None)
        log.error("unknown-scenario", f'there is no scenario "{name}"', place, advice)
        return root
    replaceable = spec_schema()["properties"]["scenarios"]["additionalProperties"]["properties"]
    sections = {key: node for key, node in scenarios[name].entries.items() if key in replaceable}
    ousted = _POPULATIONS if _POPULATIONS & sections.keys() else set()
    return replace(root, value={key: node for key, node in root.entries.items() if key not in ousted} | sections)


def without_scenarios(root: Node) -> Node:
    return replace(root, value={key: node for key, node in root.entries.items() if key != "scenarios"})
