"""The counterparts of MAUSS's reports."""

import allocspec
from allocspec.report.document import Table
from allocspec.report.formats import Detail
from allocspec.report.outline import report

ROWS = [
    {"id": "a", "area": "x", "N": 100, "sd": 1, "all": 0},
    {"id": "b", "area": "x", "N": 200, "sd": 2, "all": 0},
    {"id": "c", "area": "z", "N": 300, "sd": 5, "all": 0},
]


def sections(all_rows=False, rows=ROWS, **changes):
    spec = {
        "version": 1,
        "strata": {"rows": rows, "id": "id", "size": "N"},
        "fpc": False,
        "variables": {"y": {"mean": 10, "sd": "sd"}},
        "domains": {"area": {"by": "area"}, "each": {"by": "id"}},
        "precision": [{"variable": "y", "se": 5}, {"variable": "y", "var": 2000**2 / 120}],  # 120 units: 6, 24 and 90
        "bounds": {"take_all": "all"},
        "objective": {"minimize": {"cost": "units"}},
    }
    result = allocspec.solve(spec | changes, integer=False)
    return {section.title: section.blocks for section in report(result, Detail(all_rows)).sections}


def cells(blocks):
    [table] = [block for block in blocks if isinstance(block, Table)]
    return {column.heading: list(column.cells) for column in table.columns}


def test_domains_that_group_strata_are_summed_up():
    assert cells(sections()["Sample by domain"]) == {
        "domain": ["area = x", "area = z"],
        "strata": ["2", "1"],
        "N": ["300", "300"],
        "n": ["30.00", "90.00"],
        "if proportional": ["60.0", "60.0"],
        "if equal": ["80.0", "40.0"],
    }
    assert "Sample by domain" not in sections(domains={"each": {"by": "id"}})


def test_the_full_report_has_every_size_and_sensitivity():
    full = sections(all_rows=True)
    assert cells(full["Allocation"])["if proportional"] == ["20.0", "40.0", "60.0"]
    assert cells(full["Allocation"])["if equal"] == ["40.0"] * 3
    assert cells(full["Sample by domain"])["strata"] == ["3", "2", "1", "1", "1", "1"]
    assert cells(full["Targets"])["10% tighter adds"] == ["0", "12"]  # n is inversely proportional to the variance


def test_strata_taken_whole_are_counted():
    blocks = sections(rows=[ROWS[0] | {"all": 1}, *ROWS[1:]])["Sample by domain"]
    assert blocks[-1] == "Taken whole: 1 stratum with 100 units. Sampled: 2 strata with 500 units."
