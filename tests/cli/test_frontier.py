import csv
import io

import pytest

TWO = "limits: [{cost: units, max: 100}]\nobjective: {minimize: [{variable: y}, {variable: y, domain: north}]}\n"
TWO += "domains: {north: {strata: [north]}}\n"


def records(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_csv_has_a_row_for_each_point_with_its_allocation(cli):
    ran = cli("frontier neyman.yaml --budget 5 --budget 100:200:2 --format csv")
    sizes = [[row[key] for key in ("status", "n:north", "n:south", "n:west")] for row in records(ran.out)]
    assert sizes == [["infeasible", "", "", ""], ["optimal", "5", "20", "75"], ["optimal", "10", "40", "150"]]
    assert ran.code == 0 and "2 optimal, 1 infeasible" in ran.err


def test_allocations_have_a_row_for_each_stratum(cli):
    ran = cli("frontier neyman.yaml --budget 100,200 --format csv --allocations")
    assert ran.out == "stratum,point:1,point:2\nnorth,5,10\nsouth,20,40\nwest,75,150\n"


def test_json(cli):
    document = cli("frontier neyman.yaml --budget 100 --format json").json
    assert (document["format"], document["varies"], document["strata"]) == (1, "budget", ["north", "south", "west"])
    assert document["points"][0]["allocation"] == [5, 20, 75]
    assert document["points"][0]["components"][0]["rse"] == pytest.approx(31600**0.5 / 6000)


@pytest.mark.parametrize("form", ["text", "markdown", "text --allocations"])
def test_reports_show_precision_sizes_and_infeasible_points(cli, form):
    words = cli(f"frontier neyman.yaml --budget 5,100 --format {form}").out.split()
    assert {"2.963%", "75", "infeasible"} <= set(words)


@pytest.mark.parametrize("form", ["text", "csv", "json"])
def test_a_frontier_without_a_feasible_point_exits_with_1(cli, form):
    ran = cli(f"frontier unreachable.yaml --format {form}")
    assert ran.code == 1 and ran.out.count("infeasible") >= 11


def test_a_frontiers_own_table_serves_as_weights(cli, spec_with, folder):
    spec = spec_with(TWO)
    assert cli(f"frontier {spec} --step 0.5 -o first.csv").code == 0
    assert cli(f"frontier {spec} --weights first.csv --format csv").out == (folder / "first.csv").read_text()
    listed = cli(f"frontier {spec} --weights 1,0 --weights 0.5,0.5 --weights 0,1 --format csv")
    assert listed.out == (folder / "first.csv").read_text()
    assert "output-is-input" in cli(f"frontier {spec} --weights first.csv -o first.csv").err


@pytest.mark.parametrize(
    ("content", "words"),
    [("w1;w2\n0,5;0,5\n1;x\n", "weights.csv:3"), ("1,0\n0,1\n", "needs a header"), (None, "file-not-found")],
)
def test_a_bad_table_of_weights_is_refused(cli, spec_with, folder, content, words):
    if content:
        (folder / "weights.csv").write_text(content)
    ran = cli(f"frontier {spec_with(TWO)} --weights weights.csv")
    assert ran.code == 2 and words in ran.err


def test_the_bytes_do_not_depend_on_the_number_of_jobs(process, spec_with):
    line = f"frontier {spec_with(TWO)} --step 0.02 --continuous --format json --jobs"
    one, two = process(f"{line} 1"), process(f"{line} 2")
    assert (two.returncode, two.stderr) == (0, b"")
    assert one.stdout == two.stdout
