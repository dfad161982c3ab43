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
