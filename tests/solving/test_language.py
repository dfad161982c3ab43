"""What each key of the language means, through the compiler and a continuous solve."""

import numpy as np
import pytest
from oracle import Design
from solving.designs import (
    BUDGET,
    CONTINUOUS_BACKENDS,
    EVERY_VARIABLE,
    LEAST_VARIANCE,
    design,
    rows,
    solve_continuous,
    survey,
    units,
)

import allocspec

TARGETS = {
    "rse": {"variable": "y", "rse": 0.02},
    "rse of a known total": {"variable": "y", "rse": 0.02, "total": 80000},
    "var": {"variable": "y", "var": 4e6},
    "var of the mean": {"variable": "y", "var": 0.1, "of": "mean"},
    "se": {"variable": "y", "se": 0.3},
    "se of the total": {"variable": "y", "se": 2000, "of": "total"},
    "moe": {"variable": "p", "moe": 0.04},
    "moe at 90%": {"variable": "p", "moe": 0.04, "confidence": 0.9},
    "moe of the total": {"variable": "p", "moe": 200, "of": "total"},
    "moe in levels": {"variable": "p", "domain": "region", "moe": 0.08},
    "one level": {"variable": "z", "domain": "region", "level": "south", "rse": 0.03},
    "crossed domains": {"variable": ["y", "z"], "domain": ["region", "kind", "picked", "towns"], "rse": 0.05},
}
OBJECTIVES = {
    "min-max": {"minimize": EVERY_VARIABLE},
    "weighted min-max": {"minimize": [{"variable": "y", "weight": 3}, {"variable": "p", "domain": "region"}]},
    "sum": {"minimize": [{"variable": "y", "weight": 3}, {"variable": ["z", "p"]}], "combine": "sum"},
    "norm": {"minimize": EVERY_VARIABLE | {"domain": "region"}, "combine": "norm", "p": 5},
    "variance": {"minimize": {"variable": "y", "domain": "region", "measure": "var"}},
    "gradation": {"minimize": {"variable": "y", "domain": "region", "measure": 0.3}, "combine": "sum"},
    "aims": {"minimize": [{"variable": "y", "aim": 0.02}, {"variable": "p", "domain": "region", "aim": 0.1}]},
    "loss": {"minimize": EVERY_VARIABLE | {"measure": "loss"}},
    "a power of a column": {"proportional_to": "N", "power": 0.5},
}
LIMITS = {
    "a floor in a domain": [BUDGET, {"cost": "money", "domain": "picked", "min": 4500}],
    "a floor in each level": [BUDGET, *units(domain="region", min=200)],
    "equal sizes by level": units(domain="region", equals=180),
    "an equal cost": [{"cost": "money", "equals": 7000}],
    "a range": [BUDGET, *units(domain="kind", min=250, max=330)],
    "no overhead in a domain": [{"cost": "money", "domain": "region", "max": 2000}],
}


def on_every_backend(spec):
    problem, best = allocspec.compile(spec), solve_continuous(spec)
    truth = Design(spec)
    for backend in CONTINUOUS_BACKENDS:
        if backend.declines(problem) is None:
            result = allocspec.solve(problem, integer=False, backend=backend.name)
            assert result.status == "optimal", backend.name
            assert truth.holds(result.n, 1e-8), backend.name
            assert result.value == pytest.approx(best.value, rel=1e-6), backend.name


@pytest.mark.parametrize("fpc", [True, False])
@pytest.mark.parametrize("name", TARGETS)
def test_targets(name, fpc):
    result = solve_continuous(survey(precision=[TARGETS[name]], fpc=fpc))
    targets = result.to_dict()["precision"]
    assert max(target["achieved"] / target["target"] for target in targets) == pytest.approx(1)
    for target in targets:
        assert target["target"] == pytest.approx(TARGETS[name][target["measure"]])


@pytest.mark.parametrize("name", OBJECTIVES)
def test_objectives(name):
    on_every_backend(survey(limits=[BUDGET], objective=OBJECTIVES[name]))


@pytest.mark.parametrize("name", LIMITS)
def test_limits(name):
    on_every_backend(survey(limits=LIMITS[name], objective=LEAST_VARIANCE))


@pytest.mark.parametrize("combine", [{}, {"combine": "sum"}, {"combine": "norm", "p": 3}], ids=str)
def test_costs_of_domains_as_the_objective(combine):
    objective = {"minimize": {"cost": "money", "domain": "region"}} | combine
    on_every_backend(survey(precision=[TARGETS["rse"], TARGETS["moe"]], objective=objective))


def test_the_textbook_size_for_a_margin_of_error():
    """1.96²·0.25/0.03² = 1067.07, doubled by the design effect, and divided by the response rate."""
    spec = design(rows(N=[10**9]), variables={"p": {"proportion": 0.5, "deff": 2}}, fpc=False)
    spec["strata"]["response_rate"] = 0.8
    result = allocspec.solve(spec | {"precision": [{"variable": "p", "moe": "3%"}]}, integer=False)
    assert result.n == pytest.approx([1067.07 * 2 / 0.8], rel=1e-5)


def test_a_census_with_nonresponse_still_has_variance():
    spec = design(rows(N=[100], mean=[1], sd=[2]), objective=LEAST_VARIANCE)
    spec["strata"]["response_rate"] = 0.5
    assert allocspec.solve(spec, integer=False).value == pytest.approx(100**2 * 4 * (1 / 50 - 1 / 100))


@pytest.mark.parametrize(
    ("rule", "n"),
    [({"proportional_to": "N"}, [10, 40, 160]), ({"proportional_to": "N", "power": 0.5}, [30, 60, 120])],
)
def test_proportional_rules(rule, n):
    spec = design(rows(N=[100, 400, 1600], mean=[1] * 3, sd=[1] * 3), limits=units(max=210), objective=rule)
    assert solve_continuous(spec).n == pytest.approx(n)
    assert solve_continuous(spec | {"objective": {"proportional_to": 1}}).n == pytest.approx([70, 70, 70])


def test_aims_keep_their_ratio():
    table = rows(N=[5000, 5000], mean=[10, 20], sd=[5, 30])
    aims = [{"variable": "y", "domain": "each", "level": h, "aim": aim} for h, aim in (("s1", 0.02), ("s2", 0.06))]
    spec = design(table, domains={"each": {"by": "h"}}, limits=units(max=400), objective={"minimize": aims})
    n = solve_continuous(spec).n
    rse = np.array([0.5, 1.5]) * np.sqrt(1 / n - 1 / 5000)
    assert rse[1] / rse[0] == pytest.approx(3)


def test_units_of_earlier_waves_stay_in_the_sample():
    table = rows(N=[100] * 3, mean=[1] * 3, sd=[1, 1, 2], drawn=[40, 0, 5], most=[30, 100, 100])
    spec = design(table, bounds={"sampled": "drawn", "max": "most"}, limits=units(max=100), objective=LEAST_VARIANCE)
    result = solve_continuous(spec)
    assert result.n == pytest.approx([40, 20, 40])
    assert [row["to_draw"] for row in result.to_dict()["allocation"]] == pytest.approx([0, 20, 35])


def with_zero_total(mean, sd, **sections):
    table = rows(N=[50, 50, 50], mean=[10, *mean], sd=[3, *sd], group=["rich", "empty", "empty"])
    return design(table, domains={"group": {"by": "group"}}, **sections)


RELATIVE = [
    {"precision": [{"variable": "y", "domain": "group", "rse": 0.05}]},
    {"objective": {"minimize": {"variable": "y", "domain": "group"}}, "limits": units(max=30)},
]


@pytest.mark.parametrize("sections", RELATIVE, ids=["target", "objective"])
def test_a_variable_that_is_zero_throughout_a_domain_is_dropped_there(sections):
    result = allocspec.solve(with_zero_total([0, 0], [0, 0], **sections), integer=False).to_dict()
    assert result["status"] == "optimal"
    assert [row["level"] for row in result["precision"] or result["objective"]["components"]] == ["rich"]
    assert [(note["severity"], note["code"]) for note in result["diagnostics"]] == [("warning", "zero-variable")]


@pytest.mark.parametrize("sections", RELATIVE, ids=["target", "objective"])
@pytest.mark.parametrize("mean", [[0, 0], [0.1 + 0.2, -0.3]], ids=["zero", "cancelling"])
def test_a_relative_error_of_a_zero_total_is_refused(mean, sections):
    with pytest.raises(allocspec.SpecError, match="empty"):
        allocspec.compile(with_zero_total(mean, [1, 1], **sections))


def test_an_absolute_target_needs_no_total():
    solve_continuous(with_zero_total([0, 0], [1, 1], precision=[{"variable": "y", "domain": "group", "se": 0.2}]))


def test_only_a_stratum_without_variance_may_be_left_empty():
    spec = design(rows(N=[50, 50], mean=[5, 5], sd=[2, 0], least=[2, 0]), precision=[{"variable": "y", "rse": 0.05}])
    assert solve_continuous(spec | {"bounds": {"min": "least"}}).n[1] == 0
    with pytest.raises(allocspec.SpecError, match="s1"):
        allocspec.compile(spec | {"bounds": {"min": 0}})
