"""`check --allocation` and `allocspec.check`."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import Design
from solving.designs import design, rows

import allocspec

EXAMPLES = Path(__file__).parents[2] / "specs"


@pytest.fixture
def judge(cli):
    def call(table, options=""):
        Path("a.csv").write_text(table, encoding="utf-8")
        return cli(f"check s.yaml --allocation a.csv --format json {options}")

    return call


def sizes(*n):
    return "stratum,n\nnorth,{}\nsouth,{}\nwest,{}\n".format(*n)


def test_figures_are_those_of_the_formula(judge, cli):
    ran = judge("stratum,n\nwest,50\nnorth,10\nsouth,20\n")
    told = ran.json
    best = min(
        sum(n) for n in itertools.product(range(2, 45), repeat=3) if np.dot([1, 16, 225], np.divide(1, n)) <= 9.84
    )
    assert (ran.code, told["status"], told["holds"]) == (0, "feasible", True)
    assert told["precision"][0]["achieved"] == pytest.approx((1000 + 8000 + 45000 - 8400) ** 0.5 / 6000)
    assert told["limits"][0]["used"] == 140
    wanted = {"value": 80, "best": best, "bound": best, "gap": 1 - best / 80, "excess": 80 / best - 1}
    assert told["objective"] == pytest.approx(wanted)
    assert f"the proven optimum is {best}" in cli("check s.yaml --allocation a.csv").out


@pytest.mark.parametrize("bounds", [{"min": 2, "max": 5}, {"min": 1, "multiple_of": 2}, {"allowed": [2, 3, 6]}])
def test_verdicts_agree_with_the_oracle_on_every_allocation(bounds):
    table = rows(N=[7, 6], mean=[10, 12], sd=[3, 5])
    limits = [{"cost": "units", "min": 6, "max": 10}]
    written = design(table, precision=[{"variable": "y", "rse": 0.11}], limits=limits, bounds=bounds)
    spec, truth, seen = allocspec.load(written), Design(written), set()
    best = truth.whole_optimum()
    for n in itertools.product(range(9), range(8)):
        holds = all(x in allowed for x, allowed in zip(n, truth.sizes(), strict=True)) and truth.holds(np.array(n))
        wanted = "violated" if not holds else "optimal" if sum(n) == best else "feasible"
        assert allocspec.check(spec, n).status == wanted, n
        seen.add(wanted)
    assert len(seen) == 3


@pytest.mark.parametrize("name", ["business", "fixed-budget", "households", "trade-off", "two-stage"])
@pytest.mark.parametrize("mode", ["", "--continuous"])
def test_whatever_solve_writes_is_accepted(cli, name, mode):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    cli(f"solve {name}.yaml -o a.json {mode}")
    cli(f"solve {name}.yaml -o a.csv {mode}")
    solved = json.loads(Path("a.json").read_text())
    for source in ("a.json", f"a.csv {mode}"):
        ran = cli(f"check {name}.yaml --strict --format json --allocation {source}")
        assert (ran.code, ran.json["status"]) == (0, solved["status"])
        assert ran.json["objective"]["value"] == pytest.approx(solved["objective"]["value"], rel=1e-9)
        assert ran.json["totals"]["costs"] == pytest.approx(solved["totals"]["costs"])


@pytest.mark.parametrize(
    ("table", "code", "words"),
    [
        (sizes(2, 5, 20), "target-missed", "at most 5% is missed: a.csv gives 6.2"),
        (sizes(10, 120, 50), "limit-broken", "field at most 500 is broken: a.csv uses 540"),
        (sizes(1, 20, 90), "bound-broken", '"north" 1 unit: below the lower bound of 2'),
        (sizes(101, 20, 50), "bound-broken", "more than the 100 that it has"),
        (sizes(0, 20, 50), "target-missed", "no estimate"),
        (sizes(10.5, 20, 50), "not-whole", '"north" 10.5 units'),
    ],
)
def test_a_violation_is_named_and_exits_with_1(judge, cli, table, code, words):
    ran = judge(table)
    assert (ran.code, ran.json["status"], ran.json["objective"]["gap"]) == (1, "violated", None)
    assert code in ran.codes
    assert words in ran.err
    assert cli("check s.yaml --allocation a.csv").out.startswith("VIOLATED")


def test_fractions_pass_on_request_and_the_report_says_how(judge, cli):
    assert judge(sizes(10.5, 20, 50), "--continuous").code == 0
    assert "--continuous" in cli("check s.yaml --allocation a.csv").out


def test_a_near_miss_does_not_look_met(judge, cli, edit):
    edit("s.yaml", "rse: 5%", "var: 45599.99")
    assert judge(sizes(10, 20, 50)).code == 1
    assert "45,600  MISSED" in cli("check s.yaml --allocation a.csv").out


@pytest.mark.parametrize(
    ("table", "code", "words"),
    [
        (sizes(-1, 20, 50), "bad-value", 'is "-1" for "north"\n --> a.csv:2'),
        (sizes(10, "many", 50), "bad-value", '"many" for "south"'),
        (sizes(10, 20, "inf"), "bad-value", '"inf" for "west"'),
        (sizes(10, 20, "NaN"), "bad-value", '"NaN" for "west"'),
        (sizes(10, 20, "1e300"), "bad-value", "at most"),
        (sizes("10%", 20, 50), "bad-value", '"10%"'),
        (sizes("", 20, 50), "missing-value", '"north"'),
        (sizes(10, 20, 50) + "south,3\n", "duplicate-id", '"south" is on line 3 and again on line 5'),
        (sizes(10, 20, 50) + "east,3\n", "strata-mismatch", 'the spec has not: "east"'),
        ("stratum,n\nnorth,10\nwest,50\n", "strata-mismatch", 'lacks 1 stratum of the spec: "south"'),
        ("stratum,n\nnorth,10\nSouth,5\nwest,50\n", "strata-mismatch", 'did you mean "south"?'),
        ("stratum,N\nnorth,100\nsouth,200\nwest,300\n", "unknown-column", "holds the sizes of the strata"),
        ("name,n\nnorth,10\n", "unknown-column", 'no column "stratum"'),
        ('stratum,n\nnorth,"1,000"\nsouth,20\nwest,50\n', "ambiguous-number", "--decimal"),
    ],
)
def test_a_table_that_cannot_be_judged_exits_with_2(judge, table, code, words):
    ran = judge(table)
    assert ran.code == 2
    assert code in ran.codes
    assert words in ran.err


@pytest.mark.parametrize(
    ("table", "options", "warnings"),
    [
        ("\ufeffPlan\r\n\r\nStratum;n\r\nnorth;10\r\nsouth;20,0\r\nwest;50\r\n", "", []),
        ("STRATO\tN\tCAMP\nnorth\t100\t10\nsouth\t200\t20\nwest\t300\t50\nvoid\t0\t0\n", "", []),
        ("stratum,N,n\nnorth,100,10\nsouth,200,20\nwest,300,50\nTotal,600,80\n", "", ["total-row"]),
        ("STRATUM,N\nnorth,10\nsouth,20\nwest,50\n", "", ["guessed-column"]),
        ("stratum,n,ALLOC\nnorth,1,10\nsouth,1,20\nwest,1,50\n", "--column alloc", []),
    ],
)
def test_tables_as_people_save_them(judge, table, options, warnings):
    ran = judge(table, options)
    assert (ran.code, ran.codes) == (0, warnings)
    assert [row["n"] for row in ran.json["allocation"]] == [10, 20, 50]
    assert judge(table, f"{options} --strict").code == 2 * bool(warnings)


@pytest.mark.parametrize("form", ["csv", "mauss"])
@pytest.mark.parametrize("ids", ["stratum", "[region, stratum]"])
def test_names_that_look_like_formulas_read_back(cli, edit, form, ids):
    edit("s.yaml", "id: stratum", f"id: {ids}")
    for old, new in (("north", "=a"), ("south", "'=a"), ("west", "-9"), ("up", "@up")):
        edit("strata.csv", old, new)
    cli(f"solve s.yaml --format {form} -o a.txt")
    assert cli("check s.yaml --allocation a.txt --format json").json["status"] == "optimal"


def test_python_takes_every_shape_of_allocation():
    n = {"west": 50, "north": 10, "south": 20}
    frame = pd.DataFrame({"stratum": list(n), "n": list(n.values())})
    frame.to_excel("a.xlsx", index=False)
    frame.to_parquet("a.parquet")
    for given in (n, pd.Series(n), frame, [10, 20, 50], np.array([10.0, 20, 50]), "a.xlsx", Path("a.parquet")):
        assert allocspec.check("s.yaml", given).to_dict()["totals"]["costs"] == {"units": 80, "field": 140}
    result = allocspec.solve("s.yaml", integer=False)
    assert allocspec.check("s.yaml", result).status == allocspec.check("s.yaml", result.to_dict()).status == "optimal"
    assert not allocspec.check("s.yaml", result, integer=True)
    for wrong in ([10, 20], 7, np.ones((3, 1)), [10, None, 50], [10, np.nan, 50], [10, True, 50]):
        with pytest.raises(allocspec.SpecError):
            allocspec.check("s.yaml", wrong)


def test_two_stages_need_a_sound_number_of_clusters(cli):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    cli("solve two-stage.yaml -o a.csv")
    table = pd.read_csv("a.csv")

    def codes(changed):
        changed.to_csv("b.csv", index=False)
        return cli("check two-stage.yaml --allocation b.csv --format json").codes

    assert codes(table.drop(columns="clusters_to_draw")) == ["unknown-column"]
    assert codes(table.assign(clusters_to_draw=range(len(table)))) == ["bad-value"]
    assert codes(table.assign(clusters_to_draw=2)) == codes(table.assign(clusters_to_draw=0)) == ["bound-broken"]
    assert set(codes(table.assign(clusters_to_draw=99))) == {"bound-broken", "limit-broken"}


def test_an_infeasible_spec_has_no_optimum_to_compare_with(judge, cli, edit):
    edit("s.yaml", "max: 500", "max: 20")
    ran = judge(sizes(10, 20, 50))
    assert (ran.code, ran.json["best"]["status"], ran.json["objective"]["best"]) == (1, "infeasible", None)
    cli("solve s.yaml -o a.json")
    assert cli("check s.yaml --allocation a.json --format json").codes == ["no-allocation"]
