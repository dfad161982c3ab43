"""Writes the spec s.yaml and its table into the working directory."""

from pathlib import Path

import yaml


def write_design(strata=5, file="t.csv", **sections):
    rows = "".join(f"s{at},100,10,{1 + at % 7},g{at % 3}\n" for at in range(strata))
    Path("t.csv").write_text("h,N,mean,sd,group\n" + rows)
    spec = {
        "version": 1,
        "strata": {"file": file, "id": "h", "size": "N"},
        "variables": variables(1),
        "precision": [{"variable": "v0", "rse": 0.05}],
        "objective": {"minimize": {"cost": "units"}},
    }
    Path("s.yaml").write_text(yaml.safe_dump(spec | sections, default_flow_style=None))


def variables(count):
    return {f"v{at}": {"mean": 10, "sd": 2} for at in range(count)}


def domains(count, **definition):
    return {f"d{at}": dict(definition) for at in range(count)}
