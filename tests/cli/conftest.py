import os
import subprocess
import sys

import pytest

TABLE = "stratum,N,mean,sd,cost\nnorth,100,10,1,1\nsouth,200,10,2,4\nwest,300,10,5,1\n"
HEAD = """\
version: 1
strata: {file: strata.csv, id: stratum, size: N}
variables: {y: {mean: mean, sd: sd}}
costs: {field: {per_unit: cost}}
"""
SPECS = {
    # N·S is 100, 400 and 1,500, so the Neyman allocation of 100 units is 5, 20 and 75.
    "neyman": "limits: [{cost: units, max: 100}]\nobjective: {minimize: {variable: y, measure: var}}\n",
    "conflict": "precision: [{variable: y, rse: 1%}]\nlimits: [{cost: units, max: 50}]\n"
    "objective: {minimize: {cost: units}}\n",
    "unreachable": "precision: [{variable: y, rse: 1%}]\nbounds: {max: 10}\nobjective: {minimize: {cost: units}}\n",
    "mistake": "precision: [{variable: z, rse: 1%}]\nobjective: {minimize: {cost: units}}\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working directory, with a table and one spec for each way in which a run can end."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ALLOCSPEC_DEBUG", raising=False)
    (tmp_path / "strata.csv").write_text(TABLE)
    for name, rest in SPECS.items():
        (tmp_path / f"{name}.yaml").write_text(HEAD + rest)
    return tmp_path


@pytest.fixture
def spec_with(folder):
    def write(rest):
        (folder / "spec.yaml").write_text(HEAD + rest, encoding="utf-8")
        return "spec.yaml"

    return write


@pytest.fixture
def process():
    """For what only a process of its own shows: imports, encodings and broken streams."""

    def call(line, python=(), stdout=subprocess.PIPE, stderr=subprocess.PIPE, **environment):
        command = [sys.executable, *python, "-m", "allocspec", *line.split()]
        return subprocess.run(command, stdout=stdout, stderr=stderr, env=os.environ | environment, timeout=120)

    return call
