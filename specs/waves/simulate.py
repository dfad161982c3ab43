"""Writes patients.csv and truth.csv, the simulated data of the examples in this folder."""

import numpy as np
import pandas as pd
from influence import influence

rng = np.random.default_rng(2024)
count = 1500
clinic = rng.choice(["city", "coast", "hills"], count, p=[0.55, 0.35, 0.1])
age = rng.integers(40, 86, count)
sbp = 100 + 0.5 * age + rng.gamma(4, 7, count) - 28
stroke = rng.random(count) < 1 / (1 + np.exp(2 - 0.04 * (sbp - 130) - 0.02 * (age - 60)))
# The charts from the hills are far less accurate, which only the first wave can reveal.
chart = sbp + rng.normal(2, np.where(clinic == "hills", 20, 5))

patients = pd.DataFrame({"id": [f"{number:04}" for number in range(1, count + 1)], "clinic": clinic, "age": age})
patients = patients.assign(stroke=stroke.astype(int), sbp_chart=chart.round().astype(int))
patients["naive_influence"] = influence(patients, "sbp_chart", np.ones(count)).round(5)
patients.to_csv("patients.csv", index=False, lineterminator="\n")
truth = pd.DataFrame({"id": patients["id"], "sbp": sbp.round(1)})
truth[rng.random(count) > 0.04].to_csv("truth.csv", index=False, lineterminator="\n")  # the others do not respond
