"""Means and variances by stratum, accurate however large the mean is beside the spread.

Values are summed as differences from a pivot, which is one of the stratum's own values. Blocks are joined by the
update of Chan, Golub and LeVeque (1983).
"""

from dataclasses import dataclass

import numpy as np

from allocspec.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Moments:
    """Of one variable's observed values, for each stratum."""

    count: Floats
    weight: Floats  # their sum of weights; the count in an unweighted frame
    pivot: Floats
    offset: Floats  # the mean less the pivot
    squares: Floats  # Σ w·(y − mean)²

    @classmethod
    def empty(cls, strata: int) -> "Moments":
        return cls(*np.zeros((5, strata)))

    @classmethod
    def from_sums(cls, count: Floats, weight: Floats, pivot: Floats, first: Floats, second: Floats) -> "Moments":
        """`first` and `second` are Σ w·(y − pivot) and Σ w·(y − pivot)²."""
        offset = _ratio(first, weight, weight > 0, 0.0)
        return cls(count, weight, pivot, offset, np.maximum(second - first * offset, 0.0))

    @property
    def mean(self) -> Floats:
        """NaN without an observation."""
        return np.where(self.count > 0, self.pivot + self.offset, np.nan)

    @property
    def has_variance(self) -> Mask:
        return (self.count > 1) & (self.weight > 1)

    @property
    def variance(self) -> Floats:
        """With divisor `weight` − 1; NaN where there are too few observations."""
        return _ratio(self.squares, self.weight - 1, self.has_variance, np.nan)

    @property
    def pooled_variance(self) -> float:
        """The variance within strata, over all that have one; NaN if none has."""
        known = self.has_variance
        return float(self.squares[known].sum() / (self.weight[known] - 1).sum()) if known.any() else np.nan

    @property
    def overall_mean(self) -> float:
        return float(np.average(self.pivot + self.offset, weights=self.weight)) if self.count.any() else np.nan

    def take(self, at: Ints) -> "Moments":
        return Moments(self.count[at], self.weight[at], self.pivot[at], self.offset[at], self.squares[at])

    def add(self, at: Ints, more: "Moments") -> None:
        """Takes in further observations of the strata `at`."""
        old = self.take(at)
        pivot = np.where(old.count > 0, old.pivot, more.pivot)
        weight = old.weight + more.weight
        share = _ratio(more.weight, weight, weight > 0, 0.0)
        gap = (more.pivot - pivot) + (more.offset - old.offset)
        self.count[at] += more.count
        self.weight[at], self.pivot[at] = weight, pivot
        self.offset[at] += gap * share
        self.squares[at] += more.squares + old.weight * share * gap**2


def _ratio(above: Floats, below: Floats, defined: Mask, otherwise: float) -> Floats:
    return np.divide(above, below, out=np.full(len(above), otherwise), where=defined)
