"""Merges and splits, against pandas.cut and numpy's quantiles."""

import re

import numpy as np
import pandas as pd
import pytest

import allocspec


@pytest.fixture(params=["whole", "blocks"])
def sizes(request, design, in_blocks):
    if request.param == "blocks":
        in_blocks()

    def of(frame, *steps):
        spec = allocspec.load(design(frame, {"refine": steps, "pooled_variance": True}))
        return dict(zip(spec.strata.ids, spec.strata.size.tolist(), strict=True))

    return of


def numbered(values, region="a"):
    return pd.DataFrame({"firm": range(len(values)), "region": region, "x": values, "y": range(len(values))})


def test_values_are_closed_on_the_right(sizes):
    found = sizes(numbered([9, 1, 2, 2, 3, 5, None, -4]), {"split": "x", "values": [5, 2, 100]})
    assert list(found.items()) == [("a/5<x<=100", 1), ("a/x<=2", 4), ("a/2<x<=5", 2), ("a/x missing", 1)]


@pytest.mark.parametrize("key", ["quantiles", "local_quantiles"])
def test_quantiles(units, sizes, key):
    found = sizes(units, {"split": "x", key: [0.25, "60%"], "strata": ["01", "NA"]})
    assert (found["1.10"], len(found)) == ((units.region == "1.10").sum(), 8)
    for region in ("01", "NA"):
        own = units.x[units.region == region]
        cuts = np.quantile(units.x if key == "quantiles" else own, [0.25, 0.6])
        expected = pd.cut(own, [-np.inf, *cuts, np.inf]).value_counts(sort=False).tolist()
        middle = next(name for name in found if re.fullmatch(rf"{region}/.*<x<=.*", name))
        low, high = middle.split("/")[1].split("<x<=")
        assert [found[f"{region}/x<={low}"], found[middle], found[f"{region}/x>{high}"]] == expected
        assert own.between(float(low), float(high), "right").sum() == found[middle]
        assert [float(low), float(high)] == pytest.approx(cuts, rel=1e-3)


def test_a_quantile_that_falls_on_a_value_includes_it(sizes):
    assert sizes(numbered(range(101)), {"split": "x", "quantiles": [0.29]}) == {"a/x<=29": 30, "a/x>29": 71}


def test_tied_quantiles_make_no_empty_strata(sizes):
    found = sizes(numbered([0] * 8 + [1, 2]), {"split": "x", "quantiles": [0.2, 0.5, 0.7]})
    assert found == {"a/x<=0": 8, "a/x>0": 2}


def test_a_name_has_the_digits_that_the_boundary_needs(sizes):
    found = sizes(numbered(1e6 + np.arange(4) / 100), {"split": "x", "local_quantiles": [0.4]})
    assert found == {"a/x<=1000000.01": 2, "a/x>1000000.01": 2}


def test_a_stratum_without_values_to_split_by(sizes):
    found = sizes(numbered([1, 2, 3, 4, None, None], [*"aaaabb"]), {"split": "x", "local_quantiles": [0.5]})
    assert found == {"a/x<=2.5": 2, "a/x>2.5": 2, "b/x missing": 2}


def test_categories(sizes):
    found = sizes(numbered(["p", "q", "r", "r", "s", ""]), {"split": "x", "categories": ["p", "q"]})
    assert found == {"a/x=p+q": 2, "a/x!=p+q": 3, "a/x missing": 1}


def test_steps_build_on_each_other(units, sizes):
    found = sizes(
        units,
        {"merge": ["NA", "Zürich", "1.10"], "into": "rest"},
        {"split": "x", "values": [20]},
        {"merge": ["rest/x>20", "01/x>20"], "into": "large"},
        {"split": "x", "strata": "large", "local_quantiles": [0.5]},
    )
    large = units.x[units.x > 20]
    assert found.pop("01/x<=20") + found.pop("rest/x<=20") == 600 - len(large)
    assert sorted(found.values()) == sorted([(large <= large.median()).sum(), (large > large.median()).sum()])


def test_units_without_a_code_are_not_split(sizes):
    found = sizes(numbered([1, 2, 3, 4, 99], [*"aaaa", ""]), {"split": "x", "quantiles": [0.5]})
    assert found == {"a/x<=2.5": 2, "a/x>2.5": 2}


@pytest.mark.parametrize(
    ("step", "code"),
    [
        ({"merge": ["1", "NA"]}, "unknown-stratum"),
        ({"split": "x", "strata": ["north"], "local_quantiles": [0.5]}, "unknown-stratum"),
        ({"split": "x"}, "missing-key"),
        ({"split": "x", "values": [1], "quantiles": [0.5]}, "conflicting-keys"),
        ({"split": "x", "quantiles": [25]}, "out-of-range"),
        ({"split": "x", "values": ["many"]}, "wrong-type"),
        ({"split": "kind", "values": [1]}, "bad-value"),
        ({"split": "kind", "categories": ["z"]}, "unknown-level"),
        ({"split": "gone", "values": [1]}, "unknown-column"),
        ({}, "missing-key"),
        ("x", "wrong-type"),
    ],
)
def test_each_mistake_is_one_error(units, design, refused, step, code):
    assert refused(design(units, {"refine": [step]})).code == code
