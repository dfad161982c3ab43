"""Valid specs that probably do not say what their writer meant."""

import pytest

import allocspec


def warned(spec):
    return [record.code for record in spec.warnings]


@pytest.mark.parametrize(
    ("sizes", "is_queried"),
    [("[2, 720, 1,200]", True), ("[2,1,000]", True), ("[2,10,200]", False), ("[2, 10,20]", False), ("[2, 200]", False)],
)
def test_a_thousands_comma_in_a_list(design, sizes, is_queried):
    assert ("comma-in-number" in warned(design(bounds=f"{{allowed: {sizes}}}"))) == is_queried


@pytest.mark.parametrize(
    ("target", "is_queried"),
    [
        ("variable: y, moe: 3%", True),
        ("variable: share, se: 3%, of: total", True),
        ("variable: y, moe: 0.03", False),
        ("variable: y, rse: 3%", False),
        ("variable: share, moe: 3%", False),
    ],
)
def test_a_percentage_as_an_absolute_error(design, target, is_queried):
    assert ("absolute-error" in warned(design(precision=f"[{{{target}}}]"))) == is_queried


@pytest.mark.parametrize(("values", "is_queried"), [("farm", True), ("[farm, Farm]", False), ("shop", False)])
def test_a_condition_that_misses_another_spelling(design, values, is_queried):
    table = "stratum,sector,N\na,farm,9\nb,Farm,9\nc,shop,9\n"
    spec = design(table=table, variables=None, domains=f"{{d: {{where: {{sector: {values}}}}}}}")
    assert ("similar-levels" in warned(spec)) == is_queried


@pytest.mark.parametrize(
    ("sections", "is_queried"),
    [({}, True), ({"bounds": "{max: 7}"}, False), ({"limits": "[{cost: units, max: 999}]"}, False)],
)
def test_precision_without_a_budget(design, sections, is_queried):
    result = allocspec.solve(design(objective="{minimize: {variable: y}}", **sections))
    assert ("no-budget" in [record.code for record in result.diagnostics]) == is_queried
