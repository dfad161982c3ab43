"""Frames as they come: mixed spellings, repeated ids and decimal commas."""

import io
from pathlib import Path

import pandas as pd
import pytest
import yaml

import allocspec


@pytest.mark.parametrize(("equals", "is_queried"), [("a", True), (["a", "A"], False), ("b", False)])
def test_an_indicator_that_misses_another_spelling(units, design, equals, is_queried):
    units.loc[:5, "kind"] = "A"
    spec = allocspec.load(design(units, variables={"y": {"column": "kind", "equals": equals}}))
    assert ("similar-levels" in [record.code for record in spec.warnings]) == is_queried


@pytest.mark.parametrize("streamed", [False, True])
def test_validate_finds_a_repeated_id_but_takes_no_empty_one_for_it(units, design, cli, in_blocks, streamed):
    if streamed:
        in_blocks()
    Path("s.yaml").write_text(yaml.safe_dump(design("units.csv")))
    units.loc[[3, 400], "firm"] = ""
    units.to_csv("units.csv", index=False)
    assert cli("validate s.yaml").code == 0
    units.loc[500, "firm"] = "0007"
    units.to_csv("units.csv", index=False)
    ran = cli("validate s.yaml")
    assert ran.code == 2 and 'the unit "0007" is in row 9 of units.csv and again in row 502' in ran.err


def test_a_sample_has_one_decimal_mark(units, design, cli):
    units.assign(note="a,b").to_csv("units.csv", index=False, sep=";", decimal=",")
    Path("s.yaml").write_text(yaml.safe_dump(design("units.csv")))
    sample = pd.read_csv(io.StringIO(cli("draw s.yaml --seed 1").out), dtype={"firm": str}).set_index("firm")
    columns = ["x", "y", "w"]
    pd.testing.assert_frame_equal(sample[columns], units.set_index("firm").loc[sample.index, columns])
    assert set(sample["note"]) == {"a,b"}


def test_a_workbook_of_two_stages_is_read_back(units, design, cli):
    units["school"] = units.index // 30
    Path("s.yaml").write_text(yaml.safe_dump(design("units.csv", {"id": "school"}, "clusters")))
    units.to_csv("units.csv", index=False)
    assert cli("solve s.yaml -o a.xlsx -o a.csv").code == 0
    ran = cli("draw s.yaml --seed 1 --allocation a.xlsx")
    assert ran.out == cli("draw s.yaml --seed 1 --allocation a.csv").out != "" and "guessed-sheet" not in ran.err
