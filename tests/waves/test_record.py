"""Taking in values."""

from pathlib import Path

import pandas as pd
import pytest

import allocspec


@pytest.fixture
def ids(survey):
    return survey.first()["ids"]


def test_nothing_is_recorded_before_a_wave(survey):
    survey.refuses([{"id": "001", "y": 1}], "no-wave")
    assert survey.status()["status"] == "empty"


def test_a_list_is_recorded_in_parts_and_again(survey, ids):
    rows = survey.run("export", "--wave 1").rows
    for row in rows[:10]:
        row["y"] = survey.truth[row["id"]]
    rows[10] |= {"responded": "no", "reason": "moved away"}
    rows[11]["interviewer"] = "7"
    part = survey.record(rows)
    assert (part["measured"], part["nonresponse"], part["pending"]) == (10, 1, 19)
    assert [record["code"] for record in part["diagnostics"]] == ["pending-units"]
    before = survey.record_files()
    assert survey.record(rows)["status"] == "unchanged"
    assert survey.record_files() == before
    assert survey.measure(ids[:10] + ids[11:-1])["measured"] == 18
    status = survey.status()
    assert (status["pending"], status["nonresponse"]) == ([ids[-1]], [ids[10]])
    survey.run("record", "--close --note 'end of June'")
    status = survey.status()
    assert status["totals"] == {"sampled": 30, "measured": 28, "nonresponse": 2, "pending": 0}
    assert (status["status"], status["entries"][-1]["note"]) == ("complete", "end of June")
    assert before.items() < survey.record_files().items()


def test_bad_rows_refuse_the_whole_table(survey, ids):
    good, undrawn = {"id": ids[0], "y": 1}, min(survey.truth.keys() - ids)
    assert "values.csv:3" in survey.refuses([good, {"id": "999", "y": 2}], "unknown-unit")
    assert f'the frame has "{ids[1]}"' in survey.refuses([good, {"id": int(ids[1]), "y": 2}], "unknown-unit")
    survey.refuses([good, {"id": undrawn, "y": 2}], "undrawn-unit")
    survey.refuses([good, {"id": undrawn, "responded": 0}], "undrawn-unit")
    survey.refuses([good, good], "duplicate-id")
    survey.refuses([good, {"id": "", "y": 2}, {"id": ids[1], "y": 5}], "missing-value")
    survey.refuses([good, {"id": ids[1], "y": "refused"}], "bad-value")
    survey.refuses([good, {"id": ids[1], "y": "1e200"}], "bad-value")
    survey.refuses([good | {"responded": "maybe"}], "bad-value")
    survey.refuses([good | {"responded": 0}], "conflicting-value")
    survey.refuses([good | {"note": "z" * 120_000}], "too-large")
    survey.refuses([{"number": ids[0], "y": 1}], "unknown-column")
    survey.refuses([good], "unknown-column", "--revise z")
    survey.refuses([good | {"group": "b"}], "invalid-option", "--column group")
    survey.refuses([{"id": ids[0], "x": 3}], "nothing-to-record")


def test_a_value_changes_only_on_request_and_the_old_one_stays(survey, ids):
    survey.record([{"id": ids[0], "y": 0.1 + 0.2}, {"id": ids[1], "y": 2}])
    before = survey.record_files()
    assert survey.record([{"id": ids[0], "y": "0.3"}, {"id": ids[1], "Y": ""}], "--column y")["status"] == "unchanged"
    assert survey.record([{"id": ids[1], "Y": "2.0"}])["status"] == "unchanged"
    survey.refuses([{"id": ids[0], "y": 0.3000001}], "conflicting-value")
    survey.refuses([{"id": ids[0], "y": 4, "z": 1}], "conflicting-value", "--revise z")
    assert survey.record([{"id": ids[0], "y": 4}], "--revise y")["revised"] == 1
    assert [survey.export()[unit]["y"] for unit in ids[:2]] == ["4", "2"]
    assert before.items() < survey.record_files().items()


def test_a_response_may_come_late_but_is_taken_back_only_on_request(survey, ids):
    survey.measure(ids[1:], "--close")
    late = survey.measure(ids[:1])
    assert (late["measured"], late["diagnostics"][0]["code"]) == (1, "late-response")
    with_it = survey.next("--n 5 --seed 2 --dry-run")["allocation"][0]
    survey.refuses([{"id": ids[0], "responded": 0}], "conflicting-value")
    survey.record([{"id": ids[0], "responded": 0}], "--revise responded")
    without = survey.next("--n 5 --seed 2 --dry-run")["allocation"][0]
    assert (with_it["measured"], without["measured"]) == (5, 4) and with_it["sd"] != without["sd"]
    assert survey.export()[ids[0]]["weight"] == ""


def test_a_mistyped_heading_makes_no_unit_measured(survey, ids):
    taken = survey.record([{"id": unit, "yy": 1} for unit in ids])
    assert taken["measured"] == 0 and "--column" in taken["diagnostics"][0]["help"]
    assert survey.record([{"id": unit, "yy": 1} for unit in ids], "--column yy")["measured"] == 30


def test_a_further_column_does_not_revive_a_nonrespondent(survey, ids):
    survey.measure(ids[1:], "--close")
    assert survey.record([{"id": unit, "visits": 2} for unit in ids])["measured"] == 0
    assert survey.status()["nonresponse"] == ids[:1]


def test_a_changed_column_of_the_frame_is_reported(survey, ids):
    taken = survey.record([{"id": ids[0], "x": 99, "y": 1}])
    assert (taken["columns"], taken["diagnostics"][0]["code"]) == (["y"], "not-recorded")


def test_an_export_can_come_back_with_a_further_column(survey, ids):
    survey.measure(ids)
    rows = [row | {"fit": row["y"] and -float(row["y"])} for row in survey.export().values()]
    taken = survey.record(rows)
    assert (taken["columns"], taken["values"], taken["diagnostics"]) == (["fit"], 30, [])
    by_fit, by_y = (survey.next(f"--n 9 --seed 2 --dry-run {rest}") for rest in ("--auxiliary fit", ""))
    assert by_fit["allocation"] == by_y["allocation"]


@pytest.mark.parametrize("kind", ["semicolons", "xlsx", "parquet"])
def test_any_format(survey, ids, kind):
    table = pd.DataFrame({"id": ids[:2], "y": [-1.25, 1234.5], "code": ["007", "1.10"]})
    name = f"values.{kind}"
    if kind == "semicolons":
        Path(name).write_text(f"id;y;code\r\n{ids[0]};-1,25;007\r\n{ids[1]};1.234,5;A1.10\r\n", encoding="utf-16")
    else:
        getattr(table, "to_excel" if kind == "xlsx" else "to_parquet")(name, index=False)
    survey.run("record", name)
    data = survey.export()
    assert [(data[unit]["y"], data[unit]["code"].lstrip("A")) for unit in ids[:2]] == [
        ("-1.25", "007"),
        ("1234.5", "1.10"),
    ]


def test_texts_that_look_like_formulas_come_back_as_they_were(survey):
    odd = ["=1+1", "-5", "+31 6", "@a", "'=b", 'c,"d"', "007", "7", "NA", "é\x1b[0m"]
    survey.write("frame.csv", [{"id": unit, "group": "=g", "x": at} for at, unit in enumerate(odd)])
    assert survey.first(10)["ids"] == odd
    rows = survey.run("export", "--wave 1").rows
    assert rows[0]["id"] == "'=1+1"
    survey.record([row | {"y": -at, "-say": "=x\r\ny"} for at, row in enumerate(rows)])
    assert survey.status()["totals"]["measured"] == 10
    assert survey.record(survey.run("export").rows)["status"] == "unchanged"
    assert [(row["y"], row["'-say"]) for row in survey.run("export").rows] == [(str(-at), "'=x\ny") for at in range(10)]


@pytest.mark.parametrize("name", ["weight", "stratum", "wave", "responded", "unit", "sampled"])
def test_a_study_variable_may_have_the_name_of_one_of_our_columns(survey, name):
    survey.spec(column=name)
    survey.first()
    rows = survey.run("export", "--wave 1").rows
    heading = f"measured_{name}" if f"measured_{name}" in rows[0] else name
    assert survey.record([row | {heading: survey.truth[row["id"]]} for row in rows])["measured"] == 30
    data = survey.run("export", "--sampled").rows
    assert [float(row.get(f"measured_{name}", row[name])) for row in data] == [survey.truth[r["id"]] for r in rows]
    assert sum(float(row["weight"]) for row in data) == pytest.approx(120)
    assert survey.record(data)["status"] == "unchanged"
    assert survey.next("--n 5 --seed 2")["drawn"] == 5


def test_a_table_without_rows_does_not_write_off_the_wave(survey):
    survey.first()
    Path("values.csv").write_text("id,y\n")
    assert "ids are text" in survey.refused("record", "values.csv --close", "empty-table")
    with pytest.raises(allocspec.SpecError, match="has no rows"):
        allocspec.Study("s.yaml").record(pd.DataFrame({"id": [], "y": []}), close=True)
    assert survey.run("record", "--close --format json").json["nonresponse"] == 30


def test_a_misnamed_study_column_draws_a_warning(survey):
    told = survey.record([{"id": unit, "why": 3, "responded": 1} for unit in survey.first()["ids"]])
    assert [record["code"] for record in told["diagnostics"]] == ["missing-item"]
