"""The roles of the columns in a table with one row for each unit."""

from collections.abc import Sequence

import numpy as np

from allocspec.arrays import Ints
from allocspec.diagnostics import Place, SpecError
from allocspec.drafting import vocabulary
from allocspec.drafting.draft import one_or_list
from allocspec.drafting.guess_strata import named_size
from allocspec.drafting.guess_variables import named_variables
from allocspec.drafting.profile import Profile, Unclaimed, cells
from allocspec.drafting.proposal import MOST_DOMAINS, Proposal

_FEWEST_UNITS = 20
_MOST_PLAIN_STRATA = 100  # rows of a table that has something like a size, and nothing else to mark it as strata
_UNITS_PER_STRATUM = 10
_MOST_STRATA = 300
_MOST_VARIABLES = 6


def looks_like_a_frame(columns: Unclaimed) -> bool:
    rows = len(columns.rows)
    if rows < _FEWEST_UNITS or named_size(columns, vocabulary.SIZE):
        return False
    if columns.named(vocabulary.STRATUM, where=lambda column: 2 * column.levels > rows):
        return False
    if any("proportion" not in given for given in named_variables(columns).values()):
        return False
    is_short = rows <= _MOST_PLAIN_STRATA and named_size(columns, *vocabulary.LOOSE_SIZE)
    return not is_short and bool(_categories(columns) or rows > _MOST_PLAIN_STRATA)


def propose_frame(columns: Unclaimed) -> Proposal:
    proposal = Proposal("frame")
    if any(name.upper() == "N" for name in columns.table.columns):
        proposal.size = 1  # that column hides the count of units, so the fallback is equal allocation
    ids = _ids(columns)
    stratum = cells(ids)
    proposal.strata["id"] = one_or_list([column.name for column in ids])
    unit = _unit(columns, ids)
    weight = columns.named(vocabulary.WEIGHT, where=lambda column: column.is_numeric and not column.fault(1))
    proposal.strata |= {key: column.name for key, column in (("unit", unit), ("weight", weight)) if column}
    if weight:
        proposal.doubts.append(f'"{weight.name}" is taken for the design weight of an earlier sample')
    categories = _categories(columns)
    nested = [c for c in categories if cells([*ids, c]).max() == stratum.max()][:MOST_DOMAINS]
    for column in sorted(nested, key=lambda column: column.levels):
        proposal.add_domain(column.name)
    columns.claim(*ids, *nested, unit, weight)
    if sampled := columns.named(vocabulary.SAMPLED, where=lambda column: column.levels == 2):
        columns.claim(sampled)
        proposal.doubts.append(f'if "{sampled.name}" marks the units drawn earlier, name it under `bounds.sampled`')
    measured = [c for c in columns if c.is_numeric and c not in categories and _is_measured(c, stratum)]
    measured = [column for column in measured if not any(_subdivides(column, part.codes) for part in ids)]
    for column in measured[:_MOST_VARIABLES]:
        is_binary = column.levels <= 3 and bool(np.isin(column.values[np.isfinite(column.values)], (0, 1)).all())
        proposal.add_variable(column.name, {"column": column.name}, is_share=is_binary)
        columns.claim(column)
    proposal.unused = [column.name for column in columns]
    return proposal


def _categories(columns: Unclaimed) -> list[Profile]:
    """Columns that divide the units into groups, those with a telling name first."""
    most = min(_MOST_STRATA, max(2, len(columns.rows) // 5))
    named = [c for c in columns if vocabulary.DOMAIN.search(c.words) and c.is_filled and (c.is_label or c.is_whole)]
    found = dict.fromkeys([*named, *(column for column in columns if column.is_label)])
    return [c for c in found if 1 < c.levels <= most and (c.is_label or _are_codes(c))]


def _are_codes(column: Profile) -> bool:
    """`area` may as well be measured in hectares."""
    return column.levels * _UNITS_PER_STRATUM <= len(column.rows) and column.words != "area"


def _ids(columns: Unclaimed) -> Sequence[Profile]:
    if named := columns.named(vocabulary.STRATUM):
        return [named]
    ids: list[Profile] = []
    most = min(_MOST_STRATA, len(columns.rows) // _UNITS_PER_STRATUM)
    for column in _categories(columns):
        if not ids or (len(ids) < 2 and cells(ids).max() < cells([*ids, column]).max() < most):
            ids.append(column)
    few = [c for c in columns if c.is_filled and c.is_whole and 1 < c.levels <= most and not c.fault()]
    if not (ids := ids or few[:1]):
        message = f"{columns.table.name} seems to list units, but no column divides them into strata"
        advice = "add a column called stratum; or if rows are strata, give --strata"
        raise SpecError.single("cannot-guess", message, Place(columns.table.name), advice)
    return ids


def _unit(columns: Unclaimed, ids: Sequence[Profile]) -> Profile | None:
    def is_key(column: Profile) -> bool:
        is_code = column.is_filled and (column.is_label or column.is_whole)
        return is_code and column.levels == len(column.rows) and column not in ids

    first = next(iter(columns))
    return columns.named(vocabulary.UNIT, where=is_key) or (first if is_key(first) else None)


def _subdivides(column: Profile, group: Ints) -> bool:
    """Whole numbers that each occur in one group only, and many times: the codes of districts within regions."""
    pairs = np.unique(group * (column.codes.max() + 1) + column.codes)
    return column.is_whole and len(pairs) == column.levels and _are_codes(column) and bool(group.any())


def _is_measured(column: Profile, stratum: Ints) -> bool:
    """Not a code, and with enough values in each stratum for a mean and a variance."""
    if column.is_label or column.levels < 2 or vocabulary.UNIT.search(column.words):
        return False
    return bool((np.bincount(stratum, np.isfinite(column.values)) >= np.minimum(np.bincount(stratum), 2)).all())
