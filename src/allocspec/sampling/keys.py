"""The random order of units and of clusters. Published samples depend on it, so it must never change.

Units are taken in ascending order of the SHA-256 digest of the UTF-8 text `SEED:unit:ID`, and clusters in that of
`SEED:cluster:ID`, where SEED is written in decimal.
"""

from collections.abc import Iterable
from hashlib import sha256
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from allocspec.diagnostics import SpecError

Stage = Literal["unit", "cluster"]


def checked_seed(seed: object) -> int:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**128:
        raise SpecError.single("invalid-option", "the seed must be a whole number from 0 to 2^128 − 1")
    return int(seed)


def digests(seed: int, stage: Stage, ids: Iterable[str]) -> list[bytes]:
    prefix = f"{seed}:{stage}:"
    return [sha256((prefix + name).encode(errors="surrogatepass")).digest() for name in ids]


def keys(seed: int, stage: Stage, ids: Iterable[str]) -> NDArray[np.uint64]:
    """The first eight bytes of each digest, which settle the order of all but one pair in 2^64."""
    return np.frombuffer(b"".join(digests(seed, stage, ids)), dtype=">u8")[::4].astype(np.uint64)
