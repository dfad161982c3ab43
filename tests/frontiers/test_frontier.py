from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import Design
from solving.designs import BUDGET, EVERY_VARIABLE, LEAST_VARIANCE, design, rows, survey, units

import allocspec
from allocspec.progress import listener

SPECS = Path(__file__).parents[2] / "specs"
TABLE = rows(N=[100, 200, 300], mean=[10, 10, 10], sd=[1, 2, 5])
TARGET = [{"variable": "y", "rse": 0.02}]


def neyman_variance(n):
    return 2000**2 / n - 8400  # (Σ NS)²/n − Σ NS²


def three(weights=(1, 1, 1), **combination):
    components = [{"variable": name, "weight": float(w)} for name, w in zip("yzp", weights, strict=True) if w]
    return survey(objective={"minimize": components, **combination}, limits=[BUDGET])


@pytest.mark.parametrize("combination", [{"combine": "max"}, {"combine": "sum"}, {"combine": "norm", "p": 1.5}])
def test_the_default_grid_has_66_optimal_points_that_do_not_dominate_each_other(combination):
    traced = allocspec.frontier(three(**combination), integer=False)
    assert len({tuple(point.weights) for point in traced}) == 66
    assert {point.status for point in traced} == {"optimal"}
    for point in list(traced)[::9]:
        assert point.weights.sum() == pytest.approx(1)
        truth = Design(three(point.weights, **combination))
        assert truth.value(point.result.n) == pytest.approx(truth.continuous_optimum(), rel=1e-5)
    values = traced.points.filter(like="value:").to_numpy()
    for value in values:
        assert not ((values <= value).all(axis=1) & (values < value * 0.999).any(axis=1)).any()


@pytest.mark.parametrize("combine", ["max", "sum"])
def test_whole_number_points_are_pareto_optimal_among_all_allocations(combine):
    random = np.random.default_rng(2)
    every = np.array(list(product(range(1, 6), repeat=4)))
    for _ in range(6):
        D, cost = random.integers(0, 3, (3, 4)) * 60.0, random.integers(1, 3, 4)
        budget = int(cost.sum() * 3)
        problem = allocspec.Problem(D=D, C=cost, c=budget, l=1, u=5)
        values = (1 / every[every @ cost <= budget]) @ D.T
        for point in allocspec.frontier(problem, step=0.5, combine=combine):
            own = D @ (1 / point.result.n)
            assert point.result.value == pytest.approx(getattr(np, combine)(values * point.weights, axis=1).min())
            assert not ((values <= own + 1e-9).all(axis=1) & (values < own - 1e-9).any(axis=1)).any()


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("copies", [1, 20])
def test_a_component_with_weight_zero_gets_what_the_others_cannot_use(integer, copies):
    D = np.tile([[1, 0, 0], [0, 1, 9]], copies)
    problem = allocspec.Problem(D=D, C=np.ones(3 * copies), c=50 * copies, u=np.tile([10, 99, 99], copies))
    point = allocspec.frontier(problem, weights=[1, 0], integer=integer)[0]
    assert point.status == "optimal"
    assert point.result.n == pytest.approx(np.tile([10, 10, 30], copies))


@pytest.mark.parametrize("integer", [False, True])
def test_a_cost_with_weight_zero_is_not_wasted(integer):
    problem = allocspec.Problem(D=np.eye(2), A=[[1, 1]], a=0.15, u=[99, 20], sense="min_cost")
    ends = allocspec.frontier(problem, step=1, integer=integer)
    assert ends[0].result.n == pytest.approx([10, 20])
    problem = allocspec.Problem(D=np.eye(2), A=np.eye(2), a=[0.1, 0.2], u=99, sense="min_cost")
    for point in allocspec.frontier(problem, step=1, integer=integer):
        assert point.result.n == pytest.approx([10, 5])


def test_the_budget_curve_is_neymans():
    spec = design(TABLE, objective=LEAST_VARIANCE, limits=units(max=100))
    traced = allocspec.frontier(spec, budget=[5, 100, 200], integer=False)
    table, n = traced.points, np.array([100, 200])
    assert table["status"].tolist() == ["infeasible", "optimal", "optimal"]
    assert table["value:y"][1:].tolist() == pytest.approx(neyman_variance(n))
    assert table["rse:y"][1:].tolist() == pytest.approx(np.sqrt(neyman_variance(n)) / 6000)
    assert table["shadow_price"][1:].tolist() == pytest.approx(2000**2 / n**2)
    assert traced.allocations["point:3"].tolist() == pytest.approx([10, 40, 150])
    assert traced[2].result.limits["max"].tolist() == [200]
    assert traced.to_dict()["points"][0]["allocation"] is None
    assert [point.budget for point in allocspec.frontier(spec)] == list(range(50, 151, 10))


def test_both_sides_of_equals_move():
    spec = design(TABLE, objective=LEAST_VARIANCE, limits=units(equals=100))
    assert allocspec.frontier(spec, budget="40:200:3").points["n"].tolist() == [40, 120, 200]


def test_a_least_cost_spec_has_its_targets_scaled():
    traced = allocspec.frontier(design(TABLE, precision=TARGET), scale=[1, 2], integer=False)
    for point, rse in zip(traced, (0.02, 0.04), strict=True):
        assert neyman_variance(point.result.n.sum()) == pytest.approx((6000 * rse) ** 2)
        assert point.result.precision[["target", "achieved"]].to_numpy().ravel() == pytest.approx([rse, rse])


@pytest.mark.parametrize("integer", [False, True])
def test_a_budget_buys_a_factor_on_the_targets(integer):
    traced = allocspec.frontier(design(TABLE, precision=TARGET), budget=[5, 100, 900], integer=integer)
    assert [point.status for point in traced][:2] == ["infeasible", "optimal"]
    assert traced[1].scale == pytest.approx(np.sqrt(neyman_variance(100)) / 6000 / 0.02)
    assert traced[1].result.n == pytest.approx([5, 20, 75])
    assert traced[2].result.n == pytest.approx([100, 200, 300])


def test_the_factor_that_a_budget_buys_costs_that_budget():
    def spec(factor):
        return survey(precision=[{**EVERY_VARIABLE, "domain": "kind", "rse": 0.1 * factor}])

    point = allocspec.frontier(spec(1), budget=9000, integer=False)[0]
    assert Design(spec(point.scale)).continuous_optimum() == pytest.approx(9000, rel=1e-5)


@pytest.mark.parametrize("measure", [{"measure": "var"}, {"measure": "loss"}, {"aim": 0.03}])
def test_the_rse_does_not_depend_on_the_measure(measure):
    spec = design(TABLE, objective={"minimize": {"variable": "y", **measure}}, limits=units(max=100))
    assert allocspec.frontier(spec, budget=100).points["rse:y"][0] == pytest.approx(np.sqrt(31600) / 6000)


def test_levels_share_the_weight_of_their_entry_when_components_are_many():
    spec = survey(objective={"minimize": {"variable": ["y", "z"], "domain": "region"}}, limits=[BUDGET])
    traced = allocspec.frontier(spec, step=0.25, integer=False)
    assert traced.to_dict()["varied"] == ["y:region", "z:region"]
    assert traced[1].result.problem.weights.tolist() == [0.75] * 3 + [0.25] * 3
    assert allocspec.frontier(spec, weights=range(1, 7), integer=False)[0].result.problem.weights[-1] == 6


def test_a_data_frame_of_weights_is_read_by_name():
    traced = allocspec.frontier(three(), weights=pd.DataFrame({"p": [3], "y": [1], "z": [2]}), integer=False)
    assert traced[0].weights.tolist() == [1, 2, 3]


def test_one_of_several_limits_is_chosen_by_name_or_number():
    spec = survey(objective=LEAST_VARIANCE, limits=[BUDGET, *units(max=300)])
    for limit in ("units", 2):
        assert allocspec.frontier(spec, budget=100, limit=limit, integer=False).points["n"][0] == pytest.approx(100)
    with pytest.raises(allocspec.SpecError, match='any of the limits "money", "units"'):
        allocspec.frontier(spec, budget=100)


def test_the_middle_of_a_two_stage_curve_is_the_spec_itself():
    spec = allocspec.load(SPECS / "two-stage.yaml")
    traced = allocspec.frontier(spec, integer=False)
    assert "optimal" in {point.status for point in traced}
    assert traced.to_dict()["points"][-1]["clusters"]
    assert traced[5].result.value == pytest.approx(allocspec.solve(spec, integer=False).value)


def test_progress_counts_points_and_nothing_else():
    problem, heard = allocspec.compile(three()), []
    token = listener.set(lambda *said: heard.append(said))
    allocspec.frontier(problem, step=1, integer=False)
    listener.reset(token)
    assert heard == [("solving points", done, 3) for done in range(4)]


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"step": 1e-9}, "too-many-points"),
        ({"budget": "1:2:1e15"}, "too-many-points"),
        ({"scale": 2}, "nothing-to-vary"),
        *(({"step": step}, "invalid-option") for step in (0, 0.3, 2, float("nan"))),
        *(({"weights": w}, "invalid-option") for w in ([], [1, 2], [0, 0, 0], [1, -1, 1], ["a,b,c"], 3)),
        *(({"budget": b}, "invalid-option") for b in ([], "1:2", "1:2:1", "1:inf:3", -1, "x", [[1]])),
        ({"limit": "time"}, "invalid-option"),
        ({"step": 0.5, "budget": 1}, "invalid-option"),
        ({"jobs": 0}, "invalid-option"),
    ],
)
def test_refusals(options, code):
    with pytest.raises(allocspec.SpecError) as caught:
        allocspec.frontier(three(), **options)
    assert caught.value.diagnostics[0].code == code


def test_a_budget_that_buys_nothing_is_named_in_the_conflict():
    result = allocspec.frontier(design(TABLE, precision=TARGET), budget=5)[0].result
    assert result.problem.c.tolist() == [5]
    assert result.to_dict()["conflict"]


@pytest.mark.parametrize("integer", [False, True])
def test_two_stages_turn_a_budget_into_the_precision_that_it_buys(integer, monkeypatch):
    monkeypatch.chdir(SPECS)
    spec = dict(allocspec.load("two-stage.yaml").data)
    rse = allocspec.solve(spec, integer=integer).value ** 0.5
    del spec["limits"]
    spec |= {"precision": [{"variable": "score", "rse": 0.02}], "objective": {"minimize": {"cost": "fieldwork"}}}
    point = allocspec.frontier(spec, budget=8000, integer=integer)[0]
    assert point.scale == pytest.approx(rse / 0.02, rel=1e-3 if integer else 1e-6)
    assert point.result.value <= 8000 * (1 + 1e-9)


def test_a_budget_with_a_thousands_point_is_refused():
    with pytest.raises(allocspec.SpecError, match="write 200000"):
        allocspec.frontier(design(TABLE, precision=TARGET), budget="100,200.000")
