"""Tries every allocation, where few are left and HiGHS's tolerances are too coarse to tell which meet everything."""

from math import prod

import numpy as np

from allocspec.arrays import Floats, Ints
from allocspec.backends.whole.search import Search
from allocspec.proof import WHOLE_TOLERANCE

MOST_VALUES = 3_000_000  # allocations times rows
MOST_OFFERS = 300
ROUNDING = 1e-14


def try_all(search: Search, strata: Ints, sizes: Floats) -> float:
    """Offers the best allocation made of the centre's sizes and these. Returns a bound on all of them."""
    centre = search.centre
    distinct, counts = np.unique(strata, return_counts=True)
    if prod((counts + 1).tolist()) * len(search.duals) > MOST_VALUES:
        return -np.inf
    values = _at_least(search.at(centre))[None]
    changes = _at_least(search.changes(strata, centre[strata], sizes).toarray().T)
    for stratum in distinct:
        moves = np.pad(changes[strata == stratum], ((1, 0), (0, 0)))  # the first stays at the centre
        values = (values[:, None] + moves).reshape(-1, values.shape[1])
    fitting = np.flatnonzero((values[:, search.tops :] <= WHOLE_TOLERANCE).all(axis=1))
    levels = values[fitting, : search.tops].max(axis=1) * search.scale
    for tried, at in enumerate(np.argsort(levels, kind="stable")):
        if tried == MOST_OFFERS or levels[at] + 1e-10 * abs(levels[at]) >= search.value:
            return float(levels[at])
        n = centre.copy()
        for stratum, move in zip(distinct, np.unravel_index(fitting[at], counts + 1), strict=True):
            n[stratum] = sizes[strata == stratum][move - 1] if move else centre[stratum]
        search.offer(n)
    return np.inf


def _at_least(terms: Floats) -> Floats:
    return terms - ROUNDING * np.abs(terms)
