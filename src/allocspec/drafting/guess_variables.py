"""Which columns of a table of strata are the mean and the spread of the same variable."""

import numpy as np

from allocspec.arrays import Mask
from allocspec.drafting import vocabulary
from allocspec.drafting.profile import Profile, Unclaimed
from allocspec.drafting.proposal import Proposal

Statistics = dict[str, Profile]  # by the key that the column gets in the spec

_SHORT = {"m": "mean", "avg": "mean", "s": "sd", "std": "sd", "stdev": "sd", "var": "variance", "p": "proportion"}
_RANGES = {"sd": (0, np.inf), "variance": (0, np.inf), "proportion": (0, 1), "deff": (1e-300, np.inf)}


def named_variables(columns: Unclaimed) -> dict[str, Statistics]:
    """By what the names share: `rev_mean` and `SD rev` make the variable `rev`. Only those with a spread are kept."""
    found: dict[str, Statistics] = {}
    names = {column.words.replace(" ", "") for column in columns}
    for column in columns:
        is_design_figure = vocabulary.NOT_A_SHARE.search(column.words) and column.is_in_percent  # "CV (%)"
        if not column.is_label and not is_design_figure and (reading := _statistic(column.words, names)):
            found.setdefault(reading[1], {}).setdefault(reading[0], column)
    variables = {stem: given for stem, given in found.items() if _spread(given)}
    spare = {stem: given for stem, given in found.items() if stem not in variables and _level(given)}
    for stem, given in variables.items():
        if not _level(given) and _spread(given) != "proportion":
            given |= _lone_level(stem, columns, spare if len(variables) == 1 else {})
        if "deff" in found.get("", {}):
            given.setdefault("deff", found[""]["deff"])
    return {stem: _needed(given) for stem, given in variables.items()}


def add_variables(columns: Unclaimed, single: Mask, proposal: Proposal) -> None:
    """`single` marks the strata of one unit, which need no spread."""
    variables = named_variables(columns)
    deff = next(filter(_is_general_deff, columns), None)
    columns.claim(*(column for given in variables.values() for column in given.values()))
    for column in filter(_is_share, columns):
        stem = (_statistic(column.words, set()) or ("", column.words))[1]
        variables.setdefault(stem, {"proportion": column} | ({"deff": deff} if deff else {}))
        columns.claim(*variables[stem].values())
    for stem, given in variables.items():
        name = f"y{stem}" if stem.isdigit() else stem.replace(" ", "_") or "y"
        if fault := next(filter(None, (_fault(key, column, single) for key, column in given.items())), None):
            proposal.doubts.append(f"the variable {name} is left out, as {fault}")
        else:
            proposal.add_variable(name, {key: column.name for key, column in given.items()}, "proportion" in given)


def _is_general_deff(column: Profile) -> bool:
    return _statistic(column.words, set()) == ("deff", "")


def _statistic(words: str, names: set[str]) -> tuple[str, str] | None:
    """The statistic that a column's name speaks of, and the rest of the name."""
    # S2 is a variance, unless it is one of a numbered series.
    if (match := vocabulary.NUMBERED.fullmatch(words)) and (words != "s2" or names & {"s1", "m2", "s3"}):
        return _SHORT.get(match[1], match[1]), match[2]
    for key, pattern in (*vocabulary.STATISTICS.items(), *vocabulary.LETTERS.items()):
        if pattern.search(words):
            return key, " ".join(word for word in pattern.sub("", words, 1).split() if word not in ("of", "h"))
    if match := vocabulary.GLUED.search(words):
        stem = vocabulary.GLUED.sub("", words, 1)
        if sum(vocabulary.GLUED.sub("", name, 1) == stem.replace(" ", "") != name for name in names) > 1:
            return _SHORT.get(match[0], match[0]), stem
    return None


def _spread(given: Statistics) -> str | None:
    return next((key for key in ("sd", "variance", "proportion") if key in given), None)


def _level(given: Statistics) -> str | None:
    return next((key for key in ("mean", "total") if key in given), None)


def _lone_level(stem: str, columns: Unclaimed, spare: dict[str, Statistics]) -> Statistics:
    """`income` beside `income_sd`; or else the only mean or total in a table with only one spread."""
    if plain := next((column for column in columns if column.words == stem and column.is_numeric), None):
        return {"mean": plain}
    return next(iter(spare.values())) if len(spare) == 1 and (not stem or "" in spare) else {}


def _needed(given: Statistics) -> Statistics:
    spread = _spread(given)
    keys = (None if spread == "proportion" else _level(given), spread, "deff")
    return {key: given[key] for key in keys if key in given}


def _is_share(column: Profile) -> bool:
    if not column.is_numeric or column.is_whole or vocabulary.NOT_A_SHARE.search(column.words):
        return False
    reading = _statistic(column.words, set())
    return not column.fault(0, 1) and (reading is None or reading[0] == "mean")


def _fault(key: str, column: Profile, single: Mask) -> str | None:
    if key in ("total", "variance", "deff") and column.has_percent_signs:
        return f'"{column.name}" holds percentages'
    fault = column.fault(*_RANGES.get(key, (-np.inf, np.inf)), single if key in ("sd", "variance") else False)
    return f"{fault} (a share is written 0.4 or 40%)" if fault and key == "proportion" else fault
