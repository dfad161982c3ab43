"""Where a spec's file states each of its values per stratum."""

from allocspec.diagnostics import Place
from allocspec.review.columns import SIZE
from allocspec.spec import Spec
from allocspec.spec.loading import parse


def places_of(spec: Spec) -> dict[str, Place]:
    """By the names of `columns_of`. A Spec keeps no such places, so the file is read again."""
    if spec.path is None:
        return {}
    root = parse(spec.path, spec.scenario).root
    population = root["strata"] or root["clusters"]
    nodes = {SIZE: population["size"], "response rate": population["response_rate"]}
    for name, node in root["variables"].entries.items():
        nodes |= {f"{key} of {name}": node[key] or node for key in ("mean", "sd", "deff")}
    for name, node in root["costs"].entries.items():
        nodes |= {f"costs.{name}.{key}": part for key, part in node.entries.items()}
    nodes |= {f"domain {name}": node for name, node in root["domains"].entries.items()}
    return {name: node.pair_place for name, node in nodes.items() if node}
