"""The fields of a stored result. A dict stands for an object, a list for a table, and a `Kind` for a value.

A JSON Schema validator would take minutes over the rows of a large design.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from allocspec.analysis.wording import MEASURES
from allocspec.review.requirements import KINDS


class ShapeError(Exception):
    pass


class Kind(NamedTuple):
    words: str
    fits: Callable[[Any], bool]


class Maybe(NamedTuple):
    """A field that may be null or absent. It then becomes None, or an empty table."""

    shape: Any


def _one_of(*names: str) -> Kind:
    return Kind(f"one of {', '.join(names)}", lambda value: isinstance(value, str) and value in names)


TEXT = Kind("text", lambda value: isinstance(value, str))
NUMBER = Kind("a number", lambda value: type(value) in (int, float) and abs(value) < 1e300)
COUNT = Kind("a number of at least 0", lambda value: NUMBER.fits(value) and value >= 0)
FLAG = Kind("true or false", lambda value: isinstance(value, bool))
WORD = Kind("text or a number", lambda value: TEXT.fits(value) or NUMBER.fits(value))
SCALAR = Kind("a single value", lambda value: WORD.fits(value) or FLAG.fits(value))
DIGEST = Kind("a digest", lambda value: TEXT.fits(value) and bool(re.fullmatch("[0-9a-f]{6,16}", value)))
AMOUNTS = Kind("amounts by name", lambda value: isinstance(value, dict) and all(map(NUMBER.fits, value.values())))

_text, _number = Maybe(TEXT), Maybe(NUMBER)
_SCOPE = {"domain": TEXT, "level": _text}
_PLACE = {"file": _text, "line": _number}
_COMPONENT = _SCOPE | {"variable": _text, "cost": _text, "measure": Maybe(WORD), "weight": NUMBER, "value": _number}
_OBJECTIVE = {"value": NUMBER, "bound": _number, "gap": _number, "combine": _text, "components": Maybe([_COMPONENT])}
_TARGET = {"variable": TEXT, "measure": _one_of(*MEASURES), "of": _text, "confidence": _number, "target": NUMBER}
_STRATUM = {"stratum": TEXT, "size": Maybe(COUNT), "n": COUNT}

RESULT: dict[str, Any] = {
    "allocation": [_STRATUM],
    "clusters": Maybe([_STRATUM | {"stratum": _text}]),
    "format": Maybe(Kind("1", lambda value: type(value) is int and value == 1)),
    "name": _text,
    "scenario": _text,
    "status": _text,
    "integer": Maybe(FLAG),
    "objective": Maybe(_OBJECTIVE),
    "totals": Maybe({"n": NUMBER, "costs": AMOUNTS}),
    "precision": Maybe([_TARGET | _SCOPE | _PLACE | {"achieved": _number}]),
    "limits": Maybe([{"cost": TEXT, "min": _number, "max": _number, "used": NUMBER} | _SCOPE | _PLACE]),
    "estimates": Maybe([{"variable": TEXT, "rse": _number, "se": _number} | _SCOPE]),
    "conflict": Maybe([{"description": TEXT}]),
}

_REQUIREMENT = {"kind": _one_of(*KINDS), "name": TEXT, "domain": _text, "level": _text, "measure": _text}
_TERMS = {"value": Maybe(SCALAR), "of": _text} | dict.fromkeys(
    ("confidence", "total", "aim", "gradation", "weight", "p"), _number
)
LOCKED = RESULT | {
    "allocation": [_STRATUM | {"size": COUNT, "lower": COUNT, "upper": COUNT, "digest": DIGEST}],
    "integer": FLAG,
    "objective": _OBJECTIVE,
    "inputs": {"requirements": [_REQUIREMENT | _TERMS], "data": [{"name": TEXT, "source": _text, "digest": DIGEST}]},
}


def checked(value: Any, shape: Any, where: str) -> Any:
    """The value with just the fields of the shape, all of them present. Raises ShapeError."""
    if isinstance(shape, Maybe):
        if value is None:
            return [] if isinstance(shape.shape, list) else None
        shape = shape.shape
    if isinstance(shape, Kind):
        if shape.fits(value):
            return value
        wanted = shape.words
    elif isinstance(shape, list):
        if isinstance(value, list):
            return [checked(row, shape[0], f"{where}[{at}]") for at, row in enumerate(value)]
        wanted = "a list"
    elif isinstance(value, Mapping):
        return {key: checked(value.get(key), part, f"{where}.{key}" if where else key) for key, part in shape.items()}
    else:
        wanted = "an object"
    raise ShapeError(f"{where} is missing" if value is None else f"{where} must be {wanted}, not {value!r:.40}")
