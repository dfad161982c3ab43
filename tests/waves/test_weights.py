"""The export, and its weights when strata change between waves."""

from collections import Counter

import pytest


def check_weights(survey, cell_of):
    """Each measured unit has N/n of its cell, and the exported strata are those cells."""
    rows = list(survey.export().values())
    size, measured = Counter(map(cell_of, rows)), Counter(cell_of(row) for row in rows if row["responded"] == "1")
    for row in rows:
        expected = size[cell_of(row)] / measured[cell_of(row)] if row["responded"] == "1" else ""
        assert (row["weight"] and float(row["weight"])) == expected
        assert int(row["stratum_size"]) == size[cell_of(row)]
    assert len({(cell_of(row), row["stratum"]) for row in rows}) == len({row["stratum"] for row in rows}) == len(size)


def two_waves(survey, before, after):
    survey.spec(before)
    survey.measure(survey.first(60)["ids"])
    survey.spec(after)
    survey.measure(survey.next("--n 30 --seed 2")["ids"])


def test_indicators_and_nonresponse(survey):
    first = survey.first()["ids"]
    survey.measure(first[1:], "--close")
    second = survey.next("--n 10 --seed 2")["ids"]
    assert "not final" in survey.run("export").err
    survey.measure(second)
    assert survey.run("export").err == ""
    data = survey.export()
    for unit, row in data.items():
        flags = [str(int(unit in ids)) for ids in (first + second, first, second)]
        assert [row["sampled"], row["wave_1"], row["wave_2"]] == flags
        assert row["wave"] == ("1" if unit in first else "2" if unit in second else "")
        assert row["y"] == (str(survey.truth[unit]) if unit in first[1:] + second else "")
    assert data[first[0]]["responded"] == "0"
    assert [row["id"] for row in survey.run("export", "--sampled").rows] == sorted(first + second)
    check_weights(survey, lambda row: row["group"])


def test_a_split_gives_weights_in_the_new_strata(survey):
    two_waves(survey, "", "refine: [{split: x, values: [10]}]")
    check_weights(survey, lambda row: (row["group"], float(row["x"]) > 10))


def test_a_merge_keeps_the_parts_apart(survey):
    two_waves(survey, "", "refine: [{merge: [a, c]}]")
    check_weights(survey, lambda row: row["group"])
    assert {row["stratum"] for row in survey.export().values()} == {"a+c [a]", "b", "a+c [c]"}


def test_other_cuts_give_the_overlaps(survey):
    two_waves(survey, *(f"refine: [{{split: x, strata: [c], values: [{cut}]}}]" for cut in (8, 11)))
    check_weights(survey, lambda row: row["group"].replace("c", str([float(row["x"]) > cut for cut in (8, 11)])))


@pytest.mark.parametrize("answers", [0, 1])
def test_a_part_with_too_few_values_joins_the_most_thinly_sampled(survey, answers):
    survey.measure(survey.first()["ids"][5 - answers :], "--close")
    assert ("leave out 40 units" in survey.run("export").err) == (answers == 0)
    survey.spec("refine: [{merge: [a, b, c]}]")
    assert "collapsed-cells" in survey.run("export").err
    check_weights(survey, lambda row: row["group"] == "c")


def test_units_without_a_stratum_are_exported_but_never_drawn(survey):
    survey.write("frame.csv", [survey.frame[0] | {"group": ""}, *survey.frame[1:]])
    survey.refused("next", "--n 120 --seed 1 --auxiliary x", "invalid-option")
    survey.measure(survey.first(119)["ids"])
    assert "no-stratum-code" in survey.run("export").err
    assert [row["weight"] for row in survey.export().values()] == ["", *["1"] * 119]


def test_a_sample_drawn_before_is_wave_0(survey):
    earlier = [row["id"] for row in survey.frame[::8]]
    frame = [row | {"done": int(row["id"] in earlier)} for row in survey.frame]
    survey.write(
        "frame.csv", [row | ({"y": survey.truth[row["id"]]} if row["id"] in earlier[1:] else {}) for row in frame]
    )
    survey.spec(rest="bounds: {sampled: done}\nobjective: {minimize: {variable: y, measure: var}}\n")
    assert survey.status()["pending"] == earlier[:1]
    survey.refuses([{"id": earlier[1], "y": 99}], "conflicting-value")
    survey.measure(earlier)
    ids = survey.next("--n 20 --seed 1")["ids"]
    survey.measure(ids)
    assert [unit for unit, row in survey.export().items() if row["wave_0"] == "1"] == earlier
    assert survey.status()["totals"]["measured"] == 35
    check_weights(survey, lambda row: row["group"])
    survey.spec()
    assert "marked 15 units" in survey.refused("status", "", "changed-frame")


def test_the_frames_own_weight_and_stratum_give_way(survey):
    survey.write("frame.csv", [row | {"weight": 70, "stratum": "old", "wave": 9} for row in survey.frame])
    survey.first()
    rows = survey.run("export", "--wave 1").rows
    assert survey.record([row | {"y": 1} for row in rows])["columns"] == ["y"]
    row = survey.run("export", "--sampled").rows[0]
    assert [row[name] for name in ("frame_weight", "weight", "frame_stratum", "stratum")] == ["70", "8", "old", "a"]
    assert survey.record([row])["status"] == "unchanged"
