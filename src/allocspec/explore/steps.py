"""The steps of `refine` that the page's form asks for, as one line of YAML each."""

import re
from collections.abc import Sequence
from math import inf, isnan

from allocspec.drafting.tidy_yaml import one_line, scalar
from allocspec.explore.editing import CannotEdit, as_yaml
from allocspec.spec.scalars import parse_number

KINDS = {
    "local_quantiles": "quantiles within each stratum",
    "quantiles": "quantiles of the whole frame",
    "values": "values",
    "categories": "categories, against the rest",
}


def split_step(column: str, kind: str, cuts: str, strata: Sequence[str] = ()) -> str:
    """Without `strata`, all are split."""
    listed = _categories(cuts) if kind == "categories" else _numbers(cuts)
    if not column or kind not in KINDS:
        raise CannotEdit("Choose the column to split by, and the kind of split.")
    if not listed:
        raise CannotEdit(f"Give at least one {'category' if kind == 'categories' else 'cut point'}.")
    among = f", strata: {one_line(strata)}" if strata else ""
    return f"{{split: {scalar(column)}{among}, {kind}: [{', '.join(listed)}]}}"


def merge_step(strata: Sequence[str], into: str = "") -> str:
    if len(strata) < 2:
        raise CannotEdit("Choose at least two strata to merge.")
    return one_line({"merge": strata} | ({"into": into.strip()} if into.strip() else {}))


def name_order(name: str) -> list[tuple[float, str]]:
    """A sort key that keeps the parts of a stratum together, lowest first. A split names each after its upper end."""
    ends = ((parse_number(part.rpartition("<=")[2]), part.casefold()) for part in name.split("/"))
    return [(inf if end is None or isnan(end) else end, part) for end, part in ends]


def _numbers(cuts: str) -> list[str]:
    """A comma between plain digits is left in, to be refused: 1,500 could be one cut or two."""
    words = re.split(r"[;\s]+|,(?!\d)|(?<!\d),", re.sub(r"\s+%", "%", cuts))
    parts = [word.split(",") if all("." in part for part in word.split(",")) else [word] for word in words]
    return [as_yaml(number) for part in parts for number in part if number]


def _categories(cuts: str) -> list[str]:
    return [scalar(name.strip()) for name in cuts.split(";" if ";" in cuts else ",") if name.strip()]
