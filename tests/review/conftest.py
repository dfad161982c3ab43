from pathlib import Path

import pytest

TABLE = """\
stratum,region,N,mean,sd,cost,note
north,up,100,10,1,1,a
south,down,200,10,2,4,b
west,down,300,10,5,1,c
"""
# N·S is 100, 400 and 1,500 and the total is 6,000, so V = 10,000/n₁ + 160,000/n₂ + 2,250,000/n₃ − 8,400.
SPEC = """\
version: 1
strata: {file: strata.csv, id: stratum, size: N}
variables: {y: {mean: mean, sd: sd}}
domains: {region: {by: region}}
costs: {field: {per_unit: cost}}
precision: [{variable: y, rse: 5%}]
limits: [{cost: field, max: 500}]
objective: {minimize: {cost: units}}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GITHUB_WORKSPACE", raising=False)
    Path("strata.csv").write_text(TABLE)
    Path("s.yaml").write_text(SPEC)
    return tmp_path


@pytest.fixture
def edit():
    """Replaces text in a file, or with no `old`, appends to it."""

    def change(name, old, new, to=None):
        text = Path(name).read_text(encoding="utf-8")
        assert old in text
        Path(to or name).write_text(text.replace(old, new) if old else text + new, encoding="utf-8")

    return change
