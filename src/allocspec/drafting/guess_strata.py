"""The roles of the columns in a table with one row for each stratum."""

import re
from itertools import combinations, product

import numpy as np

from allocspec.diagnostics import Place, SpecError, some
from allocspec.drafting import vocabulary
from allocspec.drafting.draft import one_or_list
from allocspec.drafting.guess_fieldwork import add_fieldwork
from allocspec.drafting.guess_variables import add_variables, named_variables
from allocspec.drafting.profile import Profile, Unclaimed, cells
from allocspec.drafting.proposal import MOST_DOMAINS, Proposal

_MOST_LABELS = 10  # among which an id of several columns is looked for
_FIELDWORK = (vocabulary.COST, vocabulary.FIXED_COST, vocabulary.TAKE_ALL)


def propose_strata(columns: Unclaimed) -> Proposal:
    proposal = Proposal("file")
    size = _size(columns, proposal)
    columns.claim(size)
    proposal.size = size.name
    ids = _ids(columns)
    proposal.strata = {"id": one_or_list([column.name for column in ids]), "size": size.name}
    columns.claim(*(column for column in ids if len(ids) == 1 or vocabulary.STRATUM.search(column.words)))
    if any(vocabulary.CLUSTER.search(column.words) for column in ids):
        proposal.doubts.append("the rows are taken for strata; for two stages, write `clusters` in place of `strata`")
    has_units = size.values != 0
    columns = columns.within(has_units) if has_units.any() else columns
    add_fieldwork(columns, proposal)
    add_variables(columns, Profile(columns.table, size.name, columns.rows).values <= 1, proposal)
    groups = [column for column in columns if _is_category(column) and 1 < column.levels < len(columns.rows)]
    groups.sort(key=lambda column: (not vocabulary.DOMAIN.search(column.words), column.levels))
    for column in groups[:MOST_DOMAINS]:
        proposal.add_domain(column.name)
    columns.claim(*groups[:MOST_DOMAINS])
    proposal.unused = [column.name for column in columns if column.name not in {c.name for c in ids}]
    return proposal


def named_size(columns: Unclaimed, *patterns: re.Pattern[str]) -> Profile | None:
    """A small n is more often a sample size, and comes last."""
    statistics = _statistics(columns)

    def fits(column: Profile) -> bool:
        is_other = vocabulary.COST.search(column.words) or vocabulary.DOMAIN.search(column.words)
        return not column.is_label and not is_other and column.name not in statistics

    found = columns.named(*patterns, where=lambda column: fits(column) and not re.fullmatch("n_?h?", column.name))
    return found or columns.named(*patterns, where=fits)


def _statistics(columns: Unclaimed) -> set[str]:
    return {column.name for given in named_variables(columns).values() for column in given.values()}


def _size(columns: Unclaimed, proposal: Proposal) -> Profile:
    if plain := columns.table.find("N"):
        columns.table.text(plain)  # refuses a header that has it twice
    if size := named_size(columns, vocabulary.SIZE, *vocabulary.LOOSE_SIZE):
        return size
    others = (*vocabulary.ID, vocabulary.DOMAIN, *_FIELDWORK)
    statistics = _statistics(columns)
    counts = [
        column
        for column in columns
        if column.is_whole and not column.is_label and not column.fault(0) and column.name not in statistics
        if not any(pattern.search(column.words) for pattern in others)
        if not np.array_equal(column.values, np.arange(len(column.rows)) + 1)
    ]
    if not counts and columns.table.find("CV1"):
        raise _lacking(columns, "strata", "for a constraints file, use `allocspec import mauss STRATA CONSTRAINTS`")
    if not counts:
        raise _lacking(columns, "the number of units in each stratum", "call it N; or if rows are units, give --frame")
    proposal.doubts.append(f'no column is called N: "{counts[0].name}" is merely the first with whole numbers')
    return counts[0]


def _ids(columns: Unclaimed) -> list[Profile]:
    statistics, rows = _statistics(columns), len(columns.rows)
    filled = [column for column in columns if column.is_filled and column.name not in statistics]
    named = columns.named(vocabulary.STRATUM)
    if unique := columns.named(*vocabulary.ID, where=lambda column: column.is_filled and column.levels == rows):
        return [unique]
    labels = [column for column in filled if _is_category(column) and column is not named][:_MOST_LABELS]
    if named:  # its repeats or gaps are reported, unless it is numbered afresh in each of some groups
        groups = (column for column in labels if column.levels < rows and named.is_filled)
        return next(([group, named] for group in groups if cells([group, named]).max() + 1 == rows), [named])
    codes = [column for column in filled if column in labels or _may_be_codes(column)][:_MOST_LABELS]
    for candidates, count in product((labels, codes), range(1, 5)):
        if found := next((c for c in combinations(candidates, count) if cells(c).max() + 1 == rows), None):
            return list(found)
    first = next(iter(columns), None)
    if first and first in filled and first.name == columns.table.columns[0] and (first.levels == rows or labels):
        return [first]
    if labels:
        return labels[:1]
    raise _lacking(columns, "the name of each stratum", "add a column called stratum")


def _is_category(column: Profile) -> bool:
    return column.is_label or (column.is_filled and column.is_whole and bool(vocabulary.DOMAIN.search(column.words)))


def _may_be_codes(column: Profile) -> bool:
    has_role = any(pattern.search(column.words) for pattern in _FIELDWORK)
    return column.is_whole and 1 < column.levels <= len(column.rows) / 2 and not has_role


def _lacking(columns: Unclaimed, what: str, remedy: str) -> SpecError:
    table = columns.table
    message = f"no column of {table.name} seems to hold {what}; it has {some(table.columns, 12)}"
    return SpecError.single("cannot-guess", message, Place(table.name), remedy)
