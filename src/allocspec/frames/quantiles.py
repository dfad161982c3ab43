"""The cuts of a split at quantiles."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from allocspec.arrays import Floats, Ints

_LEAST_DIGITS = 4


def quantile_cuts(values: Floats, shares: Sequence[float]) -> list[float]:
    """Linear interpolation between order statistics (type 7 in R). Quantiles that divide alike give one cut."""
    ordered = np.sort(values)
    cuts: dict[int, float] = {}
    for share in sorted(shares) if len(ordered) else ():
        # Exact, since in floating point 0.29 · 100 falls short of 29, which would move a unit across the cut.
        at, rest = divmod(Fraction(repr(float(share))) * (len(ordered) - 1), 1)
        low = float(ordered[at])
        above = int(np.searchsorted(ordered, low, side="right"))
        high = float(ordered[above]) if above < len(ordered) else np.inf
        cut = low + float(rest) * (float(ordered[at + 1]) - low) if rest else low
        cuts.setdefault(above, _short(cut, low, high))
    return list(cuts.values())


def cuts_by_stratum(
    values: Floats, codes: Ints, names: Sequence[str], shares: Sequence[float]
) -> dict[str, list[float]]:
    parts = np.split(values[np.argsort(codes)], np.cumsum(np.bincount(codes, minlength=len(names))))
    return {name: quantile_cuts(part, shares) for name, part in zip(names, parts, strict=False)}


def _short(cut: float, low: float, high: float) -> float:
    """The cut with as few digits as divide the units in the same way, so that a stratum's name is short and true."""
    rounded = (float(f"{cut:.{digits}g}") for digits in range(_LEAST_DIGITS, 18))
    return next((short for short in rounded if low <= short < high), low) + 0.0
