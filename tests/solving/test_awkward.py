"""Ordinary awkward designs, whole and continuous, against the oracle."""

import pytest
from solving.designs import LEAST_VARIANCE, design, rows, solve_continuous, solve_whole, units

import allocspec

TARGET = {"variable": "y", "rse": 0.06}
IN_GROUPS = {"variable": "y", "domain": "group", "rse": 0.1}


def strata(**columns):
    return rows(**{"N": [12, 20, 16], "mean": [10, 14, 8], "sd": [4, 7, 2.5], "group": list("aab")} | columns)


TABLES = {
    "N of 1 and 2": (strata(N=[1, 2, 16]), {}),
    "every N is 1 or 2": (strata(N=[1, 2, 2]), {}),
    "a stratum with no spread": (strata(sd=[4, 0, 2.5]), {}),
    "a domain with no spread": (strata(sd=[4, 7, 0]), {}),
    "no spread anywhere": (strata(sd=[0, 0, 0]), {}),
    "domains of one stratum": (strata(group=list("abc")), {}),
    "one stratum": (strata()[:1], {}),
    "a take-all domain": (strata(census=[0, 0, 1]), {"take_all": "census"}),
    "min equal to max": (strata(low=[5, 2, 2], high=[5, 20, 16]), {"min": "low", "max": "high"}),
    "min equal to max everywhere": (strata(N=[11, 12, 10]), {"min": 10, "max": 10}),
    "Neyman sizes above N": (strata(N=[4, 20, 16], sd=[90, 7, 2.5]), {}),
    "negative means": (strata(mean=[-10, -14, -8]), {}),
    "means of both signs": (strata(mean=[-10, 14, -3]), {}),
}
GOALS = {
    "one target": {"precision": [TARGET]},
    "several targets": {"precision": [TARGET, IN_GROUPS]},
    "budget": {"limits": units(max=31), "objective": LEAST_VARIANCE},
    "min-max": {"limits": units(max=31), "objective": {"minimize": {"variable": "y", "domain": "group"}}},
}
REQUIREMENTS = {
    "a budget above a census": ({"limits": units(max=1000), "objective": LEAST_VARIANCE}, [12, 20, 16]),
    "a budget of exactly a census": ({"limits": units(equals=48), "objective": LEAST_VARIANCE}, [12, 20, 16]),
    "min-max with a budget above a census": (GOALS["min-max"] | {"limits": units(max=1000)}, [12, 20, 16]),
    "at most 2 per stratum": ({"limits": units(max=6), "objective": LEAST_VARIANCE}, [2, 2, 2]),
    "exactly 2 per stratum": ({"limits": units(equals=6), "objective": LEAST_VARIANCE}, [2, 2, 2]),
    "min-max with 2 per stratum": (GOALS["min-max"] | {"limits": units(equals=6)}, [2, 2, 2]),
    "targets that the minimum meets": ({"precision": [TARGET | {"rse": 0.9}, IN_GROUPS | {"rse": 0.9}]}, [2, 2, 2]),
    "no requirement at all": ({}, [2, 2, 2]),
}

whole_and_continuous = pytest.mark.parametrize("solve", [solve_continuous, solve_whole])


def spec_of(table, **sections):
    return design(table, domains={"group": {"by": "group"}}, **sections)


@whole_and_continuous
@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("name", TABLES)
def test_awkward_strata(name, goal, solve):
    table, bounds = TABLES[name]
    solve(spec_of(table, bounds=bounds, **GOALS[goal]))


@whole_and_continuous
@pytest.mark.parametrize("name", REQUIREMENTS)
def test_awkward_requirements(name, solve):
    sections, n = REQUIREMENTS[name]
    assert solve(spec_of(strata(), **sections)).n == pytest.approx(n, abs=1e-6)


@whole_and_continuous
def test_duplicate_targets_change_nothing(solve):
    once = solve(spec_of(strata(), precision=[TARGET, IN_GROUPS]))
    twice = solve(spec_of(strata(), precision=[TARGET, IN_GROUPS] * 2))
    assert twice.value == pytest.approx(once.value, rel=1e-7)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    "sections",
    [
        {"limits": units(max=5)},
        {"limits": units(min=49)},
        {"limits": units(max=8), "precision": [TARGET]},
        {"bounds": {"max": 3}, "precision": [TARGET]},
        {"limits": [*units(max=20), *units(domain="group", min=11)]},
    ],
    ids=["below the minimum", "above a census", "budget against target", "bound against target", "two limits"],
)
def test_impossible_designs_are_proven_so(sections, integer):
    result = allocspec.solve(spec_of(strata(), **sections), integer=integer)
    assert (result.status, result.n, result.value) == ("infeasible", None, None)
