"""Columns in per cent whose sign stands in the header, as in "Response rate (%)"."""

import re
from decimal import Decimal

import numpy as np

from allocspec.arrays import Floats

_WORDS = "per ?cent(?:ages?|uale)?|pct|pro[czs]ent|pourcent(?:age)?|porcentaje"

says_percent = re.compile(rf"%|(?<![^\W_])(?:{_WORDS})(?![^\W_])", re.IGNORECASE).search


def is_in_percent(header: str, values: Floats, has_signs: bool) -> bool:
    """Whether a column that must hold shares holds them times 100. A few values above 1 may just be slips."""
    if has_signs or not says_percent(header) or (values > 100).any():
        return False
    return bool(0 < 2 * np.count_nonzero(values > 1) >= np.count_nonzero(values > 0))


def as_fractions(percentages: Floats) -> Floats:
    """Moving the point makes 0.7 the very float that 0.7% is, which dividing by 100 does not."""
    distinct, codes = np.unique(percentages, return_inverse=True)
    return np.array([float(Decimal(repr(value)).scaleb(-2)) for value in distinct.tolist()])[codes]
