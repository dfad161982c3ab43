"""Which columns of a table hold its response rates, costs and take-all flags."""

import numpy as np

from allocspec.arrays import Ints
from allocspec.drafting import vocabulary
from allocspec.drafting.guess_variables import named_variables
from allocspec.drafting.profile import Profile, Unclaimed
from allocspec.drafting.proposal import Proposal
from allocspec.drafting.vocabulary import words


def add_fieldwork(columns: Unclaimed, proposal: Proposal) -> None:
    spoken_for = {
        column.name
        for given in named_variables(columns).values()
        for column in given.values()
        if "proportion" not in given  # such as "response %"
    }
    spoken_for |= {column.name for column in columns if vocabulary.NOT_PER_UNIT.search(column.words)}
    roles = (
        (vocabulary.RESPONSE, proposal.strata, "response_rate", (1e-300, 1)),
        (vocabulary.FIXED_COST, proposal.cost, "fixed", (0, np.inf)),
        (vocabulary.COST, proposal.cost, "per_unit", (0, np.inf)),
    )
    for pattern, section, key, (least, most) in roles:
        if column := columns.named(pattern, where=lambda c: c.name not in spoken_for and not c.is_label):
            columns.claim(column)
            if fault := column.fault(least, most):
                rule = " (a rate is written 0.7 or 70%)" if most == 1 else ""
                proposal.doubts.append(f"`{key}` is left out, as {fault}{rule}")
            else:
                section[key] = column.name
    if "response_rate" in proposal.strata and vocabulary.PER_RESPONDENT.search(
        words(proposal.cost.get("per_unit", ""))
    ):
        proposal.doubts.append(f'"{proposal.cost["per_unit"]}" is charged for each selected unit, respondent or not')
    if column := columns.named(vocabulary.TAKE_ALL, where=lambda c: c.levels <= 3):
        columns.claim(column)
        if np.isnan(columns.table.flags(column.name).values[columns.rows]).any():
            proposal.doubts.append(f'`take_all` is left out, as "{column.name}" is not 1 or 0 on every row')
        else:
            proposal.bounds["take_all"] = column.name


def is_fieldwork(column: Profile) -> bool:
    """Whether a column of a frame is, by its name alone, about the survey and not about the unit."""
    if vocabulary.TAKE_ALL.search(column.words):
        return column.levels <= 3
    return bool(vocabulary.UNIT_COST.search(column.words) or vocabulary.RESPONSE_RATE.search(column.words))


def add_frame_fieldwork(found: list[Profile], stratum: Ints, proposal: Proposal) -> None:
    """Only a column with one value in each stratum can serve."""
    first = np.unique(stratum, return_index=True)[1]
    constant = [column for column in found if np.array_equal(column.codes, column.codes[first][stratum])]
    for column in found:
        if column not in constant:
            proposal.doubts.append(f'"{column.name}" is left out, as it varies within strata: refine them to use it')
    if constant:
        usable = Unclaimed(constant[0].table, constant[0].rows[first], [column.name for column in constant])
        add_fieldwork(usable, proposal)
        proposal.unused += [column.name for column in usable]
