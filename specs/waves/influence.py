"""python influence.py EXPORT OUTPUT: each measured unit's influence on the effect of blood pressure on stroke."""

import sys

import numpy as np
import pandas as pd


def influence(data, exposure, weights):
    """On the coefficient of `exposure` in a weighted logistic regression of stroke on it and on age."""
    x = np.column_stack([np.ones(len(data)), data[exposure], data["age"]])
    y, beta = data["stroke"].to_numpy(), np.zeros(3)
    for _ in range(25):
        p = 1 / (1 + np.exp(-x @ beta))
        information = x.T @ (x * (weights * p * (1 - p))[:, None]) / weights.sum()
        each = np.linalg.solve(information, (x * (y - p)[:, None]).T).T
        beta += np.average(each, axis=0, weights=weights)
    return each[:, 1]


if __name__ == "__main__":
    measured = pd.read_csv(sys.argv[1], dtype={"id": str}).query("responded == 1")
    values = influence(measured, "sbp", measured["weight"].to_numpy())
    measured[["id"]].assign(influence=values).to_csv(sys.argv[2], index=False)
