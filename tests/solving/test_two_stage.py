"""Two-stage designs, against every possible sample, brute force and a published optimum."""

import itertools

import numpy as np
import pytest
from oracle import two_stage_variance
from solving.designs import LEAST_VARIANCE, rows

import allocspec

POPULATION = [[1, 4, 9], [2, 3, 11, 20], [5, 6, 8, 15]]


def clustered(table, clusters=None, **sections):
    return {
        "version": 1,
        "clusters": {"rows": table, "id": "h", "size": "N"} | (clusters or {}),
        "variables": {"y": {"mean": "mean", "variance": "variance"}},
        "objective": LEAST_VARIANCE,
    } | sections


def variance_over_all_samples(k, m):
    variance, draws = 0, list(itertools.combinations(range(len(POPULATION)), k))
    for drawn in draws:
        expanded = [
            [len(POPULATION[j]) * np.mean(sample) for sample in itertools.combinations(POPULATION[j], m[j])]
            for j in drawn
        ]
        estimates = np.array([len(POPULATION) * np.mean(totals) for totals in itertools.product(*expanded)])
        variance += np.mean((estimates - sum(map(sum, POPULATION))) ** 2) / len(draws)
    return variance


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(("k", "m"), [(2, [2, 2, 2]), (2, [3, 2, 3]), (3, [2, 3, 2]), (2, [3, 4, 4]), (1, [1, 2, 3])])
def test_the_variance_is_that_over_all_possible_samples(k, m, integer):
    table = rows(
        N=[len(units) for units in POPULATION],
        mean=[float(np.mean(units)) for units in POPULATION],
        variance=[float(np.var(units, ddof=1)) for units in POPULATION],
        m=m,
    )
    spec = clustered(table, {"draw": {"min": k, "max": k}}, bounds={"min": "m", "max": "m"})
    assert allocspec.solve(spec, integer=integer).value == pytest.approx(variance_over_all_samples(k, m))


def test_the_published_optimum():
    """Example 9 in the manual of the R package MOSAlloc. Its figures match the closed form to five digits."""
    table = rows(
        N=[26, 21, 29, 24],
        mean=[97.459044054446, 99.441109039828, 87.683366457252, 95.263243289191],
        variance=[992.36356273389, 1385.23363962592, 1359.25872918542, 1290.04355839098],
    )
    costs = {"money": {"per_cluster": 36, "per_unit": 10}}
    result = allocspec.solve(clustered(table, costs=costs, limits=[{"cost": "money", "max": 500}]), integer=False)
    assert result.status == "optimal"
    assert result.to_dict()["clusters"] == [{"stratum": None, "size": 4, "n": pytest.approx(2.991551, rel=1e-5)}]
    assert result.n == pytest.approx([12.1645, 11.6083, 15.8795, 12.8027], rel=2e-5)
    N, mean, S2 = (np.array([row[key] for row in table]) for key in ("N", "mean", "variance"))
    between = 4 * np.var(N * mean, ddof=1) - N @ S2
    assert result.n == pytest.approx(N * np.sqrt(S2 / between * 36 / (10 / 4)), rel=1e-7)


@pytest.mark.parametrize("goal", ["budget", "target"])
@pytest.mark.parametrize("districts", [[4], [3, 3]], ids=["one stratum", "two strata"])
@pytest.mark.parametrize("seed", range(5))
def test_whole_numbers_agree_with_brute_force(seed, districts, goal):
    random, district = np.random.default_rng(seed), np.repeat(range(len(districts)), districts)
    count = len(district)
    N, price = random.integers(3, 30 // count + 1, count), random.integers(1, 5, count)
    mean, S2 = random.uniform(8, 12, count), random.uniform(5, 90, count)
    m = np.array(list(itertools.product(*(range(2, size + 1) for size in N))))
    variances, costs = [], []
    for draws in itertools.product(*(range(2, M + 1) for M in districts)):
        parts = [(district == d, k) for d, k in enumerate(draws)]
        variances.extend(sum(two_stage_variance(N[j], (N * mean)[j], S2[j], k, m[:, j]) for j, k in parts))
        costs.extend(sum(6 * k + k / j.sum() * (m[:, j] @ price[j]) for j, k in parts))
    variances, costs = np.array(variances), np.array(costs)

    columns = {"N": N, "mean": mean, "variance": S2, "price": price, "district": district}
    table = rows(**{name: values.tolist() for name, values in columns.items()})
    spec = clustered(table, {"stratum": "district"}, costs={"money": {"per_cluster": 6, "per_unit": "price"}})
    if goal == "budget":
        budget = float(np.quantile(costs, random.uniform(0.1, 0.9))) + 0.01
        spec, best = spec | {"limits": [{"cost": "money", "max": budget}]}, variances[costs <= budget].min()
    else:
        target = float(np.quantile(variances, random.uniform(0.1, 0.9))) + 0.01
        spec |= {"precision": [{"variable": "y", "var": target}], "objective": {"minimize": {"cost": "money"}}}
        best = costs[variances <= target].min()
    result = allocspec.solve(spec)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-9))
    assert allocspec.solve(spec, integer=False).value <= best * (1 + 1e-7)


@pytest.mark.parametrize("integer", [False, True])
def test_a_lower_limit_out_of_reach_is_infeasible_although_the_clusters_are_alike(integer):
    table = rows(N=[10, 10, 10], mean=[5, 5, 5], variance=[9, 9, 9])
    spec = clustered(table, limits=[{"cost": "units", "min": 31}])
    assert allocspec.solve(spec, integer=integer).status == "infeasible"
