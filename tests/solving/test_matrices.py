"""The matrix form: as compiled from a spec, and as given from Python."""

import numpy as np
import pytest
from scipy import optimize, sparse
from solving.designs import BUDGET, EVERY_VARIABLE, design, rows, survey, units

import allocspec
from allocspec import Function, Problem, SpecError

# N²S² = 400 and 3600; N·S² = 40 and 180; Y = 50 + 150.
TWO = design(
    rows(N=[10, 20], mean=[5, 7.5], sd=[2, 3], cost=[4, 9], response=[0.5, 0.8], census=[1, 0]),
    domains={"each": {"by": "h"}},
    costs={"money": {"per_unit": "cost", "fixed": 3, "overhead": 100}},
)


def same(actual, expected):
    np.testing.assert_allclose(actual.toarray() if sparse.issparse(actual) else actual, expected, rtol=1e-13)


def test_only_opposite_rows_make_an_equality():
    # The first two rows have opposite values at the point (√2, √3, …).
    C = np.zeros((4, 17))
    C[0, [0, 16]], C[1, [0, 6]], C[2, [0, 1]], C[3, [0, 1]] = (4, -1), (-3, 1), (1, 1), (-1, -1)
    problem = allocspec.Problem(D=np.ones(17), C=C, c=[0, 0, 9, -9], u=20)
    assert [rows.tolist() for rows in problem.equalities] == [[3], [4]]


def test_a_precision_objective_and_limits():
    limits = [{"cost": "money", "min": 150, "max": 200}, {"cost": "money", "domain": "each", "max": 90}]
    problem = allocspec.compile(TWO | {"objective": {"minimize": {"variable": "y"}}, "limits": limits})
    assert problem.sense == "max_precision"
    same(problem.D, [[400 / 200**2, 3600 / 200**2]])
    same(problem.d, [220 / 200**2])
    same(problem.C, [[4, 9], [-4, -9], [4, 0], [0, 9]])
    same(problem.c, [94, -44, 87, 87])
    assert (problem.A.shape, problem.a.shape) == ((0, 2), (0,))


def test_a_cost_objective_and_targets():
    precision = [{"variable": "y", "rse": 0.1}, {"variable": "y", "domain": "each", "se": 1}]
    problem = allocspec.compile(TWO | {"objective": {"minimize": {"cost": "money"}}, "precision": precision})
    assert problem.sense == "min_cost"
    same(problem.D, [[4, 9]])
    same(problem.d, [106])
    same(problem.A, [[400, 3600], [400, 0], [0, 3600]])
    same(problem.a, [400 + 220, 100 + 40, 400 + 180])


@pytest.mark.parametrize(("fpc", "a"), [(True, 1000 + 2 * 220), (False, 1000)])
def test_response_rates_and_design_effects(fpc, a):
    spec = TWO | {
        "strata": TWO["strata"] | {"response_rate": "response"},
        "variables": {"y": {"sd": "sd", "deff": 2}},
        "precision": [{"variable": "y", "var": 1000}],
        "fpc": fpc,
    }
    problem = allocspec.compile(spec)
    same(problem.A, [[2 * 400 / 0.5, 2 * 3600 / 0.8]])
    same(problem.a, [a])


@pytest.mark.parametrize(
    ("bounds", "l", "u"),
    [
        ({}, [2, 2], [10, 20]),
        ({"min": 15}, [10, 15], [10, 20]),
        ({"min_fraction": 0.35, "max_fraction": 0.55}, [4, 7], [5, 11]),
        ({"max_weight": 3}, [4, 7], [10, 20]),
        ({"max": 6, "take_all": "census"}, [10, 2], [10, 6]),
        ({"max_fraction": 0.15}, [2, 2], [2, 3]),
    ],
    ids=str,
)
def test_bounds(bounds, l, u):
    problem = allocspec.compile(TWO | {"bounds": bounds})
    assert (problem.l.tolist(), problem.u.tolist()) == (l, u)


@pytest.mark.parametrize(
    "objective", [{"cost": "money", "domain": "region"}, EVERY_VARIABLE], ids=["cost", "precision"]
)
def test_the_exported_matrices_are_the_same_problem(objective):
    precision = [{"variable": "p", "domain": "kind", "moe": 0.06}]
    limits = [BUDGET, *units(domain="region", min=100)]
    compiled = allocspec.compile(survey(objective={"minimize": objective}, precision=precision, limits=limits))
    raw = Problem(**{name: getattr(compiled, name) for name in (*"DdAaCclu", "sense")})
    first, second = (allocspec.solve(problem, integer=False) for problem in (compiled, raw))
    assert (first.status, second.status) == ("optimal", "optimal")
    assert second.value == pytest.approx(first.value, rel=1e-6)


@pytest.mark.parametrize("form", [list, np.array, sparse.csr_array, sparse.coo_matrix, sparse.csc_array])
def test_raw_matrices_dense_or_sparse(form):
    budget = allocspec.solve(Problem(D=form([[1, 4, 9]]), d=0.1, C=form([[1, 1, 1]]), c=[60]), integer=False)
    assert budget.n == pytest.approx([10, 20, 30])
    assert budget.value == pytest.approx(0.6 - 0.1)
    cheapest = Problem(D=form([[1, 1, 1]]), d=5, A=form([[1, 4, 9]]), a=[0.6], u=[50, 50, 50], sense="min_cost")
    assert allocspec.solve(cheapest, integer=False).value == pytest.approx(65)
    assert allocspec.solve(cheapest).to_dict()["objective"]["value"] == 65


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sense": "min"}, "sense is"),
        ({"D": [[]]}, "at least one row"),
        ({"D": [[1, -4]]}, "not convex"),
        ({"D": [[1, np.nan]]}, "NaN"),
        ({"D": [["a", "b"]]}, "array of numbers"),
        ({"D": np.ones((1, 2, 2))}, "two dimensions"),
        ({"d": [1, 2]}, "d has 2 values"),
        ({"C": [[1, 1]]}, "together"),
        ({"a": [1]}, "together"),
        ({"C": [[1, 1, 1]], "c": 9}, "3 columns"),
        ({"C": [[1, 1]], "c": np.inf}, "infinity"),
        ({"l": -1}, "negative"),
        ({"l": [0, 2]}, "l is 0 in column 0"),
        ({"l": 5, "u": [9, 4]}, "exceeds u in column 1"),
    ],
)
def test_raw_matrices_are_checked(given, message):
    with pytest.raises(SpecError, match=message):
        Problem(**{"D": [[1, 4]]} | given)


RIVALS = Problem(D=[[90, 10], [10, 160]], C=[[1, 1]], c=50, u=50)
SMOOTH_MAXIMUM = Function(lambda z: np.exp(z).sum(), np.exp, lambda z: np.diag(np.exp(z)))


@pytest.mark.parametrize(
    ("objective", "combined"),
    [
        ({}, max),
        ({"weights": [2, 1]}, lambda J: max(2 * J[0], J[1])),
        ({"weights": [1, 0]}, lambda J: J[0]),
        ({"combine": "sum"}, sum),
        ({"p": 3}, lambda J: (J**3).sum() ** (1 / 3)),
        ({"combine": SMOOTH_MAXIMUM, "weights": [1, 0.5]}, lambda J: np.exp(J[0]) + np.exp(J[1] / 2)),
    ],
)
def test_with_objective(objective, combined):
    def value(first):
        return combined(np.array([90 / first + 10 / (50 - first), 10 / first + 160 / (50 - first)]))

    problem = RIVALS.with_objective(**objective)
    best = optimize.minimize_scalar(value, bounds=(2, 48), options={"xatol": 1e-10})
    result = allocspec.solve(problem, integer=False)
    assert (result.status, result.value) == ("optimal", pytest.approx(best.fun, rel=1e-6))
    whole = allocspec.solve(problem)
    assert (whole.status, whole.value) == ("optimal", pytest.approx(min(map(value, range(2, 49))), rel=1e-9))


@pytest.mark.parametrize(
    "objective",
    [
        {"weights": [1, -1]},
        {"weights": [0, 0]},
        {"weights": [1, 2, 3]},
        {"combine": "mean"},
        {"combine": "norm"},
        {"p": 0.5},
        {"combine": "sum", "p": 2},
    ],
    ids=str,
)
def test_with_objective_is_checked(objective):
    with pytest.raises(SpecError):
        RIVALS.with_objective(**objective)
