"""Specs as people save them, specs from Python, scenarios and ceilings."""

import codecs
import subprocess
import sys

import numpy as np
import pytest

from allocspec.spec import load, load_text

SCENARIOS = """
  lean:
    precision: [{variable: y, rse: 10%}]
    bounds: {max: 40}
  01: {}
  clustered:
    clusters: {file: strata.csv, id: stratum, size: N}
  broken:
    precision: [{variable: z, rse: 10%}]"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(b"", "utf-8"), (codecs.BOM_UTF8, "utf-8"), (b"", "utf-16"), (b"", "utf-16-be"), (b"", "cp1252")],
)
def test_encodings_and_line_ends(write, mark, encoding, newline):
    path = write(name="Enquête", precision="[{variable: y, rse: 5%}]")
    plain = load(path)
    path.write_bytes(mark + plain.text.replace("\n", newline).encode(encoding))
    spec = load(path)
    assert (spec.name, spec.data) == ("Enquête", plain.data)
    assert spec.targets[0].scope.place == plain.targets[0].scope.place


def test_anchors_and_merge_keys(design):
    spec = design(
        precision="\n - &a {variable: y, rse: 5%}\n - &b {<<: *a, rse: 2%}\n - {<<: [*b, *a], variable: share}\n - *a"
    )
    assert [(t.scope.name, t.value) for t in spec.targets] == [("y", 0.05), ("y", 0.02), ("share", 0.02), ("y", 0.05)]


def test_a_path_written_on_windows(design):
    assert len(design(strata=r"{file: .\strata.csv, id: stratum, size: N}").strata.ids) == 4


def test_places_are_never_absolute(refusal, tmp_path, monkeypatch):
    (tmp_path / "targets.csv").write_text("variable,rse\nz,0.1\n")
    precision = f"[{{file: '{tmp_path / 'targets.csv'}'}}, {{file: '{tmp_path / 'none.csv'}'}}]"
    assert [error.place.file for error in refusal(precision=precision)] == ["survey.yaml", "targets.csv"]
    assert [error.place.file for error in refusal(tmp_path / "none.yaml")] == ["none.yaml"]
    monkeypatch.chdir(tmp_path.parent)
    assert refusal(fpc="2")[0].place.file == f"{tmp_path.name}/survey.yaml"


def test_data_loads_as_the_same_spec(design, tmp_path, monkeypatch):
    spec = design(bounds="{min_fraction: 7%, take_all: no}", fpc="no", precision="[{variable: y, rse: 1e-2}]")
    monkeypatch.chdir(tmp_path)
    again = load(spec.data)
    assert again.data == spec.data
    assert (again.fpc, again.targets[0].value, again.bounds.lower.tolist()) == (False, 0.01, [7, 4, 2, 1])


def test_a_dict_may_hold_a_dataframe_and_numpy_values(refusal):
    import pandas as pd

    table = pd.DataFrame({"id": ["01", "02"], "N": [10, 20]})
    source = {"version": 1, "strata": {"file": table, "id": "id", "size": "N"}, "objective": {"proportional_to": "N"}}
    spec = load(source | {"bounds": {"min": np.int64(3)}})
    assert (list(spec.strata.ids), spec.bounds.lower.tolist()) == (["01", "02"], [3, 3])
    for value in (np.nan, np.inf, 10**400):
        assert [str(error.place) for error in refusal(source | {"bounds": {"min": value}})] == ["spec['bounds']['min']"]


def test_a_scenario_replaces_sections_whole(write):
    path = write(precision="[{variable: share, rse: 5%}]", bounds="{min: 5}", scenarios=SCENARIOS)
    base, lean = load(path), load(path, "lean")
    assert (base.scenario, lean.scenario) == (None, "lean")
    assert base.scenarios == lean.scenarios == ("lean", "01", "clustered", "broken")
    assert [target.scope.name for target in lean.targets] == ["y"]
    assert (lean.bounds.lower[0], lean.bounds.upper[0]) == (2, 40)
    assert (base.targets[0].scope.place.line, lean.targets[0].scope.place.line) == (6, 10)
    assert lean.data == base.data | {"precision": [{"variable": "y", "rse": 0.1}], "bounds": {"max": 40}}
    assert "scenarios" not in base.data
    assert load_text(base.text, path, "01").data == base.data


def test_clusters_in_a_scenario_replace_strata(write):
    spec = load(write(scenarios=SCENARIOS), "clustered")
    assert spec.first_stage is not None
    assert "strata" not in spec.data


def test_mistakes_with_scenarios(refusal):
    (unknown,) = refusal(scenario="leen", scenarios=SCENARIOS)
    assert (unknown.code, unknown.help) == ("unknown-scenario", 'did you mean "lean"?')
    assert [error.code for error in refusal(scenario="lean")] == ["unknown-scenario"]
    (inside,) = refusal(scenario="broken", scenarios=SCENARIOS)
    assert (inside.code, inside.place.line) == ("unknown-variable", 14)
    assert [error.code for error in refusal(scenario="a", scenarios="{a: {bounds: {mn: 1}}}")] == ["unknown-key"]


def chain(links, copies):
    return "[&a0 x, " + ", ".join(f"&a{i + 1} [{', '.join([f'*a{i}'] * copies)}]" for i in range(links)) + "]"


@pytest.mark.parametrize(
    "sections",
    [
        {"name": "[" * 5000 + "]" * 5000},
        {"name": chain(12, 9)},
        {"name": chain(1500, 1)},
        {"strata": f"{{id: c0, size: 5, rows: [{', '.join(f'{{c{i}: 1}}' for i in range(3200))}]}}"},
    ],
    ids=["nesting", "aliases", "nesting by aliases", "inline cells"],
)
def test_ceilings(refusal, sections):
    assert [error.code for error in refusal(**sections)] == ["too-large"]


def test_ceiling_on_length(refusal, write):
    with (path := write()).open("ab") as file:
        file.truncate(33 * 2**20)
    assert [error.code for error in refusal(path)] == ["file-too-large"]


def test_ceiling_on_expanded_targets(refusal):
    names = [f"v{i}" for i in range(101)]
    found = refusal(
        table="stratum,N\n" + "".join(f"s{i},9\n" for i in range(1000)),
        variables="{" + ", ".join(f"{name}: {{sd: 1}}" for name in names) + "}",
        domains="{" + ", ".join(f"{name}: {{by: stratum}}" for name in names) + "}",
        precision=f"[{{variable: &all [{', '.join(names)}], domain: *all, se: 1}}]",
    )
    assert [error.code for error in found] == ["too-large"]


def test_a_dict_that_holds_itself(refusal):
    source = {"version": 1}
    source["strata"] = source
    assert [error.code for error in refusal(source)] == ["too-large"]


def test_only_what_is_needed_is_imported(write):
    script = f"""
import sys
from allocspec.diagnostics.catalogue import explain
from allocspec.spec import schema_text
assert schema_text() and explain("unknown-key")
assert not {{"numpy", "yaml", "jsonschema"}} & sys.modules.keys()
from allocspec.spec import load
load({str(write())!r})
assert not {{"pandas", "scipy", "pyarrow"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
