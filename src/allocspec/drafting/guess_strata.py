"""The roles of the columns in a table with one row for each stratum."""

import re
from itertools import combinations

import numpy as np

from allocspec.diagnostics import Place, SpecError, some
from allocspec.drafting import vocabulary
from allocspec.drafting.draft import one_or_list
from allocspec.drafting.guess_variables import add_variables, named_variables
from allocspec.drafting.profile import Profile, Unclaimed, cells
from allocspec.drafting.proposal import MOST_DOMAINS, Proposal

_MOST_LABELS = 10  # among which an id of several columns is looked for


def propose_strata(columns: Unclaimed) -> Proposal:
    proposal = Proposal("file")
    size = _size(columns, proposal)
    columns.claim(size)
    ids = _ids(columns)
    proposal.strata = {"id": one_or_list([column.name for column in ids]), "size": size.name}
    columns.claim(*(column for column in ids if len(ids) == 1 or vocabulary.STRATUM.search(column.words)))
    if any(vocabulary.CLUSTER.search(column.words) for column in ids):
        proposal.doubts.append("the rows are taken for strata; for two stages, write `clusters` in place of `strata`")
    has_units = size.values != 0
    columns = columns.within(has_units) if has_units.any() else columns
    _add_fieldwork(columns, proposal)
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
    if size := named_size(columns, vocabulary.SIZE, *vocabulary.LOOSE_SIZE):
        return size
    others = (*vocabulary.ID, vocabulary.DOMAIN, vocabulary.COST, vocabulary.FIXED_COST, vocabulary.TAKE_ALL)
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
    for count in range(1, 5):
        if found := next((c for c in combinations(labels, count) if cells(c).max() + 1 == rows), None):
            return list(found)
    first = next(iter(columns), None)
    if first and first in filled and first.name == columns.table.columns[0] and (first.levels == rows or labels):
        return [first]
    if labels:
        return labels[:1]
    raise _lacking(columns, "the name of each stratum", "add a column called stratum")


def _is_category(column: Profile) -> bool:
    return column.is_label or (column.is_filled and column.is_whole and bool(vocabulary.DOMAIN.search(column.words)))


def _add_fieldwork(columns: Unclaimed, proposal: Proposal) -> None:
    statistics = {
        column.name
        for given in named_variables(columns).values()
        for column in given.values()
        if "proportion" not in given  # such as "response %"
    }
    roles = (
        (vocabulary.RESPONSE, proposal.strata, "response_rate", (1e-300, 1)),
        (vocabulary.FIXED_COST, proposal.cost, "fixed", (0, np.inf)),
        (vocabulary.COST, proposal.cost, "per_unit", (0, np.inf)),
    )
    for pattern, section, key, (least, most) in roles:
        if column := columns.named(pattern, where=lambda c: c.name not in statistics and not c.is_label):
            columns.claim(column)
            if fault := column.fault(least, most):
                rule = " (a rate is written 0.7 or 70%)" if most == 1 else ""
                proposal.doubts.append(f"`{key}` is left out, as {fault}{rule}")
            else:
                section[key] = column.name
    if column := columns.named(vocabulary.TAKE_ALL, where=lambda c: c.levels <= 3):
        columns.claim(column)
        if np.isnan(columns.table.flags(column.name).values[columns.rows]).any():
            proposal.doubts.append(f'`take_all` is left out, as "{column.name}" is not 1 or 0 on every row')
        else:
            proposal.bounds["take_all"] = column.name


def _lacking(columns: Unclaimed, what: str, remedy: str) -> SpecError:
    table = columns.table
    message = f"no column of {table.name} seems to hold {what}; it has {some(table.columns, 12)}"
    return SpecError.single("cannot-guess", message, Place(table.name), remedy)
