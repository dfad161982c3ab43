"""The order of a frame's rows decides nothing, not even between equally good allocations."""

import numpy as np
import pandas as pd
import pytest

import allocspec

RNG = np.random.default_rng(4)
UNITS = pd.DataFrame({"cell": np.arange(4000) % 80, "y": RNG.lognormal(2, 1, 4000), "z": RNG.gamma(2, 3, 4000)})
UNITS = UNITS.assign(region=UNITS.cell % 5, sector=UNITS.cell % 7, price=10 + UNITS.cell % 13)
COMMON = {
    "version": 1,
    "solver": {"gap": 0.01},  # leaves the search a choice
    "variables": {"y": {"column": "y"}, "z": {"column": "z"}},
    "domains": {"region": {"by": "region"}, "sector": {"by": "sector"}},
    "costs": {"money": {"per_unit": "price"}},
}
TARGETS = {
    "precision": [{"variable": ["y", "z"], "domain": ["region", "sector"], "rse": 0.1}],
    "objective": {"minimize": {"cost": "money"}},
}
DESIGNS = {
    "ties": ("strata", {}, {"limits": [{"cost": "units", "equals": 333}], "objective": {"proportional_to": "N"}}),
    "search": ("strata", {}, TARGETS),
    "clusters": ("clusters", {"stratum": "region"}, TARGETS | {"precision": [{"variable": "y", "rse": 0.06}]}),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_shuffled_rows_give_the_same_sizes_and_figures(name):
    section, keys, sections = DESIGNS[name]
    answers = []
    for seed in range(3):
        frame = {"frame": UNITS.sample(frac=1, random_state=seed), "id": "cell"} | keys
        result = allocspec.solve(COMMON | sections | {section: frame})
        answers.append(
            [
                sorted(zip(result.allocation.stratum, result.n, strict=True)),
                sorted(map(tuple, result.clusters.to_numpy())),
                sorted(
                    (r["variable"], r["domain"], r["level"], round(r["achieved"], 10))
                    for r in result.to_dict()["precision"]
                ),
            ]
        )
        assert allocspec.check(COMMON | sections | {section: frame}, result).to_dict()["status"] in (
            "optimal",
            "feasible",
        )
    assert answers[0] == answers[1] == answers[2]
