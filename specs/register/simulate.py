"""Writes firms.csv, a made-up business register. Run `python specs/register/simulate.py`."""

from pathlib import Path

import numpy as np
import pandas as pd

rng, count = np.random.default_rng(2027), 1200
region = rng.choice(["north", "south", "coast", "islands"], count, p=[0.45, 0.35, 0.17, 0.03])
staff = np.ceil(rng.lognormal(1.8, 1.1, count)).astype(int)
turnover = np.round(staff * rng.lognormal(4.8, 0.5, count))
firms = {
    "firm": [f"F{number:04}" for number in range(1, count + 1)],
    "region": region,
    "staff": staff,
    "turnover": pd.Series(turnover, dtype="Int64").mask(rng.random(count) < 0.04),
    "trade": np.where(rng.random(count) < 0.2 + 0.4 * (staff > 20), "exporter", "domestic"),
    "visit": np.where(np.isin(region, ["coast", "islands"]), 90, 60),
}
pd.DataFrame(firms).to_csv(Path(__file__).with_name("firms.csv"), index=False, lineterminator="\n")
