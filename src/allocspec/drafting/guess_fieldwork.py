"""Which columns of a table of strata hold its response rates, costs and take-all flags."""

import numpy as np

from allocspec.drafting import vocabulary
from allocspec.drafting.guess_variables import named_variables
from allocspec.drafting.profile import Unclaimed
from allocspec.drafting.proposal import Proposal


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
    if column := columns.named(vocabulary.TAKE_ALL, where=lambda c: c.levels <= 3):
        columns.claim(column)
        if np.isnan(columns.table.flags(column.name).values[columns.rows]).any():
            proposal.doubts.append(f'`take_all` is left out, as "{column.name}" is not 1 or 0 on every row')
        else:
            proposal.bounds["take_all"] = column.name
