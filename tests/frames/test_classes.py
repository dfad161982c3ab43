"""The classes of a split as a domain, and strata that `take_all` picks."""

import json
from pathlib import Path

import numpy as np
import pytest

import allocspec

SPLIT = {"split": "x", "values": [10, 90]}
CLASSES = {"domains": {"size": {"by": "x_class"}}, "bounds": {"take_all": {"where": {"x_class": "x>90"}}}}


def population_by_level(spec):
    domain = spec.domains["size"]
    return dict(zip(domain.levels, np.bincount(domain.codes, spec.strata.size[domain.members]), strict=True))


@pytest.mark.parametrize("streamed", [False, True])
def test_classes_equal_those_worked_out_beforehand(units, design, in_blocks, streamed):
    units["band"] = np.select([units.x <= 10, units.x <= 90], ["x<=10", "10<x<=90"], "x>90")
    units.assign(large=units.x > 90).to_csv("units.csv", index=False)
    if streamed:
        in_blocks()
    strata = {"refine": [SPLIT], "pooled_variance": True}
    spec = allocspec.load(design("units.csv", strata, **CLASSES))
    by_hand = allocspec.load(design("units.csv", strata, bounds={"take_all": "large"}))
    assert population_by_level(spec) == units.band.value_counts().to_dict()
    assert spec.bounds.lower.tolist() == by_hand.bounds.lower.tolist()


def test_classes_follow_the_steps(units, design):
    steps = [
        {"split": "x", "values": [20]},
        {"merge": ["01/x>20", "NA/x>20"], "into": "big"},
        {"split": "x", "values": [40], "strata": "big"},
        {"split": "kind", "categories": "a"},
    ]
    domains = {"size": {"by": "X_class", "where": {"kind_class": "kind=a"}}}
    spec = allocspec.load(design(units, {"refine": steps, "pooled_variance": True}, domains=domains))
    labels = np.where(units.x[units.kind == "a"] <= 20, "x<=20", "x>20")
    assert population_by_level(spec) == dict(zip(*np.unique(labels, return_counts=True), strict=True))


def test_missing_values_are_a_class_and_the_frames_own_column_wins(units, design):
    strata, sections = {"refine": [{"split": "y", "local_quantiles": [0.5]}]}, {"variables": {"y": {"column": "x"}}}
    sections["domains"] = {"size": {"by": "y_class"}}
    assert population_by_level(allocspec.load(design(units, strata, **sections)))["y missing"] == units.y.isna().sum()
    assert population_by_level(allocspec.load(design(units.assign(y_class="own"), strata, **sections))) == {"own": 600}


@pytest.mark.parametrize(
    ("more", "sections", "code", "help"),
    [
        ([], {"domains": {"size": {"by": "x"}}}, "not-constant", 'name the column "x_class"'),
        ([], {"domains": {"size": {"by": "w"}}}, "not-constant", "split by it under `refine`"),
        ([], {"bounds": {"take_all": "x >= 90"}}, "unknown-column", "{where: "),
        ([], {"bounds": {"take_all": {"where": {"x_class": ">90"}}}}, "unknown-level", '"x>90"'),
        ([], {"bounds": {"take_all": {"strata": "01"}}}, "unknown-stratum", '"01/'),
        ([], {"bounds": {"take_all": ["01"]}}, "wrong-type", ""),
        ([], {"bounds": {"take_all": {}}}, "missing-key", ""),
        ([], {"bounds": {"take_all": {"where": {"cost": 8, "region": "01"}}}}, "empty-domain", ""),
        ([], {"variables": {"y": {"column": "later"}}}, "unknown-column", "wave next --dry-run"),
        ([{"merge": ["01/x>90", "01/10<x<=90"]}], CLASSES, "not-constant", "within a class"),
    ],
)
def test_mistakes(units, design, refused, more, sections, code, help):
    error = refused(design(units, {"refine": [SPLIT, *more], "pooled_variance": True}, **sections))
    assert (error.code, help in (error.help or "")) == (code, True)


@pytest.mark.parametrize("picked", [{"strata": ["b", "c"]}, {"where": {"kind": "large"}}])
def test_take_all_picks_strata_of_a_table(picked):
    rows = [{"h": h, "N": n, "kind": "large" if n < 20 else "small"} for h, n in zip("abc", (90, 12, 7), strict=True)]
    strata, objective = {"rows": rows, "id": "h", "size": "N"}, {"minimize": {"cost": "units"}}
    spec = {"version": 1, "strata": strata, "bounds": {"take_all": picked}, "objective": objective}
    assert list(allocspec.solve(spec).n) == [2, 12, 7]


def test_classes_hold_in_a_table_spec_a_lock_and_a_wave(units, design, cli):
    units.to_csv("units.csv", index=False)
    sections = CLASSES | {"variables": {"y": {"column": "x"}}, "limits": [{"cost": "units", "max": 120}]}
    sections["precision"] = [{"variable": "y", "domain": "size", "level": "x<=10", "rse": "8%"}]
    Path("s.yaml").write_text(json.dumps(design("units.csv", {"refine": [SPLIT]}, **sections)))
    assert cli("strata s.yaml -o t.csv --spec t.yaml").code == 0
    assert list(allocspec.solve("t.yaml").n) == list(allocspec.solve("s.yaml").n)
    assert (cli("lock s.yaml").code, cli("check s.yaml").code) == (0, 0)
    assert cli("wave next s.yaml --n 120 --seed 1 -o wave.csv").code == 0
    drawn = {line.split(",")[0] for line in Path("wave.csv").read_text().splitlines()}
    assert set(units.firm[units.x > 90]) < drawn
    Path("s.yaml").write_text(Path("s.yaml").read_text().replace('"x>90"', '"10<x<=90"'))
    assert cli("check s.yaml").code == 1


def test_a_second_split_takes_no_stratum_out_of_take_all(units, design):
    steps = [{"split": "x", "values": [50]}, {"split": "x", "values": [90], "strata": "01/x>50"}]
    bounds = {"min": 1, "take_all": {"where": {"x_class": "x>50"}}}
    spec = allocspec.load(design(units, {"refine": steps, "pooled_variance": True}, bounds=bounds))
    assert spec.strata.size[spec.bounds.lower == spec.strata.size].sum() == (units.x > 50).sum()
