"""With hundreds of clusters, each number of clusters lies in hundreds of rows, and is factorised apart."""

import numpy as np
import pandas as pd
import pytest

import allocspec


@pytest.mark.parametrize("spread", [1.0, 0.01], ids=["clusters differ", "clusters are alike"])
def test_the_interior_point_method_agrees_with_a_conic_solver(spread):
    rng, count = np.random.default_rng(1), 240
    size = rng.integers(2, 60, count) if spread == 1 else np.full(count, 40)
    table = {"id": range(count), "N": size, "mean": rng.normal(10, spread, count), "s2": rng.lognormal(3, 1, count)}
    spec = {
        "version": 1,
        "clusters": {
            "file": pd.DataFrame(table).assign(half=lambda t: t.id % 2),
            "id": "id",
            "size": "N",
            "stratum": "half",
        },
        "variables": {"y": {"mean": "mean", "variance": "s2"}},
        "costs": {"money": {"per_cluster": 120, "per_unit": 10}},
        "limits": [{"cost": "money", "max": 9000}],
        "objective": {"minimize": {"variable": "y"}},
    }
    ours, conic = (allocspec.solve(spec, integer=False, backend=name) for name in ("interior-point", "clarabel"))
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(conic.value, rel=1e-6)


@pytest.mark.parametrize(("centre", "codes"), [(500, ["cluster-sizes"]), (0, [])])
def test_a_mean_whose_variance_comes_from_cluster_sizes_draws_a_warning(centre, codes):
    rows = [{"id": j, "N": 60 + 10 * j, "mean": centre + 30 * (-1) ** j} for j in range(9)]
    spec = {
        "version": 1,
        "clusters": {"rows": rows, "id": "id", "size": "N"},
        "variables": {"score": {"mean": "mean", "sd": 85}},
        "precision": [{"variable": "score", "moe": 30}],
        "objective": {"minimize": {"cost": "units"}},
    }
    result = allocspec.solve(spec, integer=False)
    assert [diagnostic.code for diagnostic in result.diagnostics] == codes
    assert str(result).startswith("OPTIMAL")


def test_a_number_of_clusters_that_only_just_suffices_is_not_lost_to_rounding():
    clusters = [
        ("s", "b", 1, 120, 4, 0.9),
        ("w", "b", 1, 0.8, 0.7, 1),
        ("w", "a", 40, 10, 25, 0.75),
        ("n", "b", 40, 0.8, 25, 1),
    ]
    table = pd.DataFrame(clusters, columns=["region", "kind", "N", "mean", "sd", "response"]).assign(id=range(4))
    spec = {
        "version": 1,
        "clusters": {"file": table, "id": "id", "size": "N", "response_rate": "response", "stratum": "kind"},
        "variables": {"y": {"mean": "mean", "sd": "sd"}},
        "domains": {"region": {"by": "region"}, "kind": {"by": "kind"}},
        "precision": [{"variable": "y", "domain": "kind", "rse": 0.3}],
        "objective": {"minimize": {"cost": "units", "domain": "region"}},
    }
    assert allocspec.solve(spec, integer=False).status == "optimal"
