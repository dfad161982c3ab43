"""Published allocations, on every backend that accepts the problem."""

import numpy as np
import pytest
from oracle import Design
from solving.designs import LEAST_VARIANCE, design, rows, units

import allocspec
from allocspec.backends.registry import BUILT_IN

# Valliant, Dever and Kreuter (2013), Practical Tools for Designing and Weighting Survey Samples, Example 5.2.
# The optima are those in the manual of the R package MOSAlloc.
ESTABLISHMENTS = design(
    rows(
        N=[6221, 11738, 4333, 22809, 5467],
        cost=[120, 80, 80, 90, 150],
        revenue=[85, 11, 23, 17, 126],
        revenue_sd=[170, 8.8, 23, 25.5, 315],
        staff=[511, 21, 70, 32, 157],
        staff_sd=[255.5, 5.25, 35, 32, 471],
        research=[0.8, 0.2, 0.5, 0.3, 0.9],
        offshore=[0.06, 0.03, 0.03, 0.21, 0.77],
    ),
    variables={
        "revenue": {"mean": "revenue", "sd": "revenue_sd"},
        "staff": {"mean": "staff", "sd": "staff_sd"},
        "research": {"proportion": "research"},
        "offshore": {"proportion": "offshore"},
    },
    domains={"first_three": {"strata": ["s1", "s2", "s3"]}},
    costs={"fieldwork": {"per_unit": "cost"}},
    bounds={"min": 100},
)
BUDGET = {"cost": "fieldwork", "max": 300000}
FOUR_TARGETS = ESTABLISHMENTS | {
    "precision": [
        {"variable": "revenue", "rse": 0.0466},
        {"variable": "staff", "rse": 0.05},
        {"variable": ["research", "offshore"], "rse": 0.03},
    ]
}

# The FillStrata example of the R package struktuR (Statistics Norway).
FIVE = design(
    rows(N=[100, 100, 500, 50, 150], s2=[35, 3, 2, 30, 7], total=[8800, 900, 5500, 400, 300], group=list("AABBB")),
    variables={"y": {"total": "total", "variance": "s2"}},
    domains={"group": {"by": "group"}},
)


def solutions(spec, integer=False):
    """The result of `auto`, and of each backend that accepts the problem."""
    problem = allocspec.compile(spec)
    names = [b.name for b in BUILT_IN if b.integer == integer and b.declines(problem) is None]
    assert len(names) >= (1 if integer else 2)
    for name in ["auto", *names]:
        result = allocspec.solve(problem, integer=integer, backend=name)
        assert result.status == "optimal", name
        assert name in ("auto", result.backend)
        assert Design(spec).holds(result.n, 1e-12 if integer else 1e-8), name
        yield result


def in_group(level, **target):
    return {"variable": "y", "domain": "group", "level": level, **target}


def test_least_size_under_four_targets():
    for result in solutions(FOUR_TARGETS):
        assert result.value == pytest.approx(2843.219, abs=1e-3), result.backend


def test_least_whole_size_is_the_published_size_rounded_up():
    for result in solutions(FOUR_TARGETS, integer=True):
        assert result.n.sum() == 2844


def test_worst_relative_variance():
    spec = ESTABLISHMENTS | {
        "limits": [BUDGET, {"cost": "fieldwork", "domain": "first_three", "min": 150000}],
        "objective": {"minimize": {"variable": list(ESTABLISHMENTS["variables"])}},
    }
    for result in solutions(spec):
        assert result.value == pytest.approx(0.0017058896, abs=2e-10), result.backend


def test_weighted_sum_of_relative_variances():
    components = [{"variable": ["revenue", "staff"]}, {"variable": ["research", "offshore"], "weight": 0.5}]
    for result in solutions(
        ESTABLISHMENTS | {"limits": [BUDGET], "objective": {"minimize": components, "combine": "sum"}}
    ):
        assert result.n == pytest.approx([582.82, 236.65, 116.79, 839.60, 841.48], abs=0.05), result.backend


def test_fixed_total():
    for result in solutions(FIVE | {"limits": units(equals=200), "objective": LEAST_VARIANCE}, integer=True):
        assert result.n.tolist() == [55, 16, 66, 26, 37]


@pytest.mark.parametrize(
    ("precision", "size"),
    [
        ([in_group("A", var=5000), in_group("B", var=1e4)], 208),
        ([in_group("A", rse=0.02, total=10000), in_group("B", rse=0.03, total=5000)], 87),
        ([in_group("A", rse=0.02), in_group("B", rse=0.03), {"variable": "y", "rse": 0.01}], 141),
    ],
    ids=["variances", "known totals", "overlapping"],
)
def test_group_targets_take_as_many_units_as_fillstrata(precision, size):
    for result in solutions(FIVE | {"precision": precision}, integer=True):
        assert result.n.sum() == size


def test_sepal_widths_of_three_iris_species():
    """Anderson's iris data, allocated as in the R package optimall."""
    table = rows(N=[50, 50, 50], sd=[0.3791, 0.3138, 0.3225])
    spec = design(table, variables={"y": {"sd": "sd"}}, limits=units(max=40), objective=LEAST_VARIANCE)
    for result in solutions(spec, integer=True):
        assert result.n.tolist() == [15, 12, 13]


def test_spreads_six_orders_of_magnitude_apart_use_the_whole_budget():
    """MOSAlloc, Example 10: all strata are taken whole, but for the one with next to no spread."""
    N = [2, 1000, 800, 1200, 950, 1100, 700, 600, 500, 400, 300, 200, 150, 100, 50]
    sd = [100, 0.0001, 0.2, 0.4, 0.5, 0.7, 1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6]
    spec = design(rows(N=N, sd=sd), variables={"y": {"sd": "sd"}}, limits=units(max=7246.8), objective=LEAST_VARIANCE)
    result = allocspec.solve(spec | {"bounds": {"min": 1}}, integer=False)
    assert result.status == "optimal"
    assert result.n == pytest.approx(np.array([2, 194.8, *N[2:]]), rel=1e-9)


@pytest.mark.parametrize("integer", [False, True])
def test_proportional_allocation_keeps_its_minimum(integer):
    spec = design(rows(N=[1000, 10, 10]), limits=units(equals=20), objective={"proportional_to": "N"})
    del spec["variables"]
    for result in solutions(spec, integer):
        assert result.n == pytest.approx([16, 2, 2], abs=1e-4)
