"""The cost of tighter targets and the shadow prices of limits, against finite differences."""

import copy

import pytest
from solving.designs import BUDGET, EVERY_VARIABLE, LEAST_VARIANCE, survey, units

import allocspec

STEP = 1e-3
TARGETS = [
    {"variable": "y", "rse": 0.02},
    {"variable": "p", "domain": "region", "level": "north", "moe": 0.04},
    {"variable": "z", "domain": "region", "level": "west", "var": 2e5},
    {"variable": "z", "domain": "region", "level": "south", "se": 0.4},
    {"variable": "p", "rse": 0.5},
]
FLOOR = units(domain="picked", min=450)
DESIGNS = {
    "one target": survey(precision=TARGETS[:1]),
    "targets": survey(precision=TARGETS),
    "targets without fpc": survey(precision=TARGETS, fpc=False),
    "targets and a floor": survey(precision=TARGETS[:1], limits=FLOOR),
    "one budget": survey(limits=[BUDGET], objective=LEAST_VARIANCE),
    "budget, floor and room": survey(limits=[BUDGET, *FLOOR, *units(max=5000)], objective=LEAST_VARIANCE),
    "budget and target": survey(limits=[BUDGET], precision=TARGETS[3:], objective=LEAST_VARIANCE),
    "min-max": survey(limits=[BUDGET], objective={"minimize": EVERY_VARIABLE | {"weight": 3}}),
    "norm": survey(limits=[BUDGET], objective={"minimize": EVERY_VARIABLE, "combine": "norm", "p": 3}),
    "equal size": survey(limits=units(equals=600), objective=LEAST_VARIANCE),
}


def slope(spec, section, index, key):
    """The rise of the optimum per unit of this number, by a central difference."""

    def optimum(factor):
        changed = copy.deepcopy(spec)
        changed[section][index][key] *= factor
        return allocspec.solve(changed, integer=False).value

    return (optimum(1 + STEP) - optimum(1 - STEP)) / (2 * STEP * spec[section][index][key])


@pytest.mark.parametrize("name", DESIGNS)
def test_sensitivities_are_the_derivatives(name):
    spec = DESIGNS[name]
    result = allocspec.solve(spec, integer=False).to_dict()
    noise = 1e-5 * result["objective"]["value"]
    for index, target in enumerate(result["precision"]):
        rise = -slope(spec, "precision", index, target["measure"]) * target["target"] / 10
        assert target["cost_of_10pct_tighter"] == pytest.approx(rise, rel=1e-3, abs=noise)
        assert target["binding"] == (rise > noise)
    for index, limit in enumerate(result["limits"]):
        (key,) = spec["limits"][index].keys() & {"min", "max", "equals"}
        price = abs(slope(spec, "limits", index, key))
        assert limit["shadow_price"] == pytest.approx(price, rel=1e-3, abs=noise / limit["used"])
        assert limit["binding"] == (price > noise / limit["used"])


@pytest.mark.parametrize("name", ["targets", "budget and target", "min-max"])
def test_a_whole_number_result_reports_those_of_the_continuous_problem(name):
    whole, continuous = (allocspec.solve(DESIGNS[name], integer=integer).to_dict() for integer in (True, False))
    for table, field in (("precision", "cost_of_10pct_tighter"), ("limits", "shadow_price")):
        assert [row[field] for row in whole[table]] == pytest.approx(
            [row[field] for row in continuous[table]], rel=1e-4
        )


def test_each_copy_of_a_duplicate_target_carries_the_whole_cost():
    once, twice = (allocspec.solve(survey(precision=TARGETS * copies), integer=False) for copies in (1, 2))
    costs = once.precision["cost_of_10pct_tighter"].tolist()
    assert twice.precision["cost_of_10pct_tighter"].tolist() == pytest.approx(costs * 2, rel=1e-4)
