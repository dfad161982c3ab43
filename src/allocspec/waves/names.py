"""Column names. Those that describe the design are always ours, and the user's columns give way with a prefix."""

import re
from collections.abc import Collection, Iterable, Sequence

from allocspec.tables.table import fold

RESPONDED = "responded"
FRAME, MEASURED = "frame_", "measured_"

_OURS = re.compile(r"stratum|stratum_size|sampled|wave|wave_\d+|responded|weight")


def is_ours(column: str) -> bool:
    return bool(_OURS.fullmatch(column))


def kept_apart(column: str, taken: Collection[str], prefix: str = MEASURED) -> str:
    while column in taken:
        column = prefix + column
    return column


def among(name: str, names: Iterable[str]) -> str | None:
    """As columns are found everywhere: by the name itself, or else by one that differs only in letter case."""
    near = [other for other in names if fold(other) == fold(name)]
    return name if name in near else near[0] if near else None


def free_names(wanted: Sequence[str], taken: Iterable[str]) -> dict[str, str]:
    """For columns that no user sees: names that cannot be mistaken for one of theirs."""
    folded, names = set(map(fold, taken)), {}
    for name in wanted:
        names[name] = name
        while fold(names[name]) in folded:
            names[name] += "_"
    return names
