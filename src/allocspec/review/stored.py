"""Reads results and locks, and trusts nothing in them: every field that is used later is checked here."""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from allocspec.diagnostics import Place, SpecError, did_you_mean, some
from allocspec.result import FORMAT
from allocspec.review import shapes
from allocspec.review.inputs import IN_FULL
from allocspec.spec.sources import shown_path
from allocspec.tables import decode, read_bytes
from allocspec.tables.files import open_input

LOCK_FORMAT = 1
MOST_STORED_BYTES = 2 << 30
_OPENS_AN_OBJECT = re.compile(rb'[\s\0\xef\xbb\xbf\xff\xfe]*\{[\s\0]*"')


@dataclass(frozen=True, eq=False)
class Stored:
    """The results in one file, by scenario. The design as it stands is under None."""

    name: str
    is_lock: bool
    results: Mapping[str | None, dict[str, Any]]

    def result(self, scenario: str | None) -> dict[str, Any]:
        """Without a scenario, a lone result serves whatever its own scenario is."""
        if scenario is None:
            return self.results.get(None) or next(iter(self.results.values()))
        if scenario not in self.results:
            advice = did_you_mean(scenario, filter(None, self.results)) or "it holds no scenarios"
            message = f'{self.name} has no result for the scenario "{scenario}"'
            raise SpecError.single("unknown-scenario", message, Place(self.name), advice)
        return self.results[scenario]


def is_json(path: Path) -> bool:
    """By its content too, since `git show` is often sent to a file of any name."""
    if path.suffix.lower() == ".json":
        return True
    with open_input(path, shown_path(path)) as file:
        return bool(_OPENS_AN_OBJECT.match(file.read(256)))


def read_stored(path: Path) -> Stored:
    return stored(read_json(path), shown_path(path), path.name.lower().endswith(".lock.json"))


def read_json(path: Path) -> Any:
    name = shown_path(path)
    text = decode(read_bytes(path, name, MOST_STORED_BYTES), name)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause, place = error.msg.removesuffix(" at").lower(), Place(name, error.lineno, error.colno)
        if re.search("^<{7} ", text, re.MULTILINE):
            cause = "it holds the marks of a merge conflict"
        raise _corrupt(name, f"it is not valid JSON ({cause if text.strip() else 'it is empty'})", place) from None
    except (RecursionError, ValueError):
        raise _corrupt(name, "it is nested too deeply, or a number in it is too long") from None


def stored(document: Any, name: str, must_be_lock: bool = False) -> Stored:
    if not isinstance(document, Mapping):
        raise _corrupt(name, "it is not a JSON object")
    is_lock = must_be_lock or document.get("kind") == "lock"
    refuse_newer(document, name, LOCK_FORMAT if is_lock else FORMAT)
    shape = shapes.LOCKED if is_lock else shapes.RESULT
    try:
        own = [] if document.get("kind") == "scenarios" else [shapes.checked(document, shape, "")]
        listed = is_lock or not own
        results = own + (shapes.checked(document.get("scenarios"), [shape], "scenarios") if listed else [])
    except shapes.ShapeError as error:
        raise _corrupt(name, str(error)) from None
    if not results or len({result["scenario"] for result in results}) < len(results):
        raise _corrupt(name, "it does not have one result for each scenario")
    for result in results:
        _require_sound(result, name, is_lock)
    return Stored(name, is_lock, {result["scenario"]: result for result in results})


def refuse_newer(document: Mapping[str, Any], name: str, known: int) -> None:
    version = document.get("format")
    if isinstance(version, int | float) and known < version < math.inf:
        message = f"{name} has format {version}, and this allocspec reads format {known}"
        raise SpecError.single("newer-format", message, Place(name), "upgrade allocspec")


def _require_sound(result: dict[str, Any], name: str, is_lock: bool) -> None:
    counts = Counter(row["stratum"] for row in result["allocation"])
    if repeated := [stratum for stratum, count in counts.items() if count > 1]:
        raise SpecError.single("duplicate-id", f"{name} lists {some(repeated)} more than once", Place(name))
    if not is_lock:
        result.pop("inputs", None)
    elif not counts or not IN_FULL.keys() <= {column["name"] for column in result["inputs"]["data"]}:
        raise _corrupt(name, "its allocation or its digests are missing")


def _corrupt(name: str, cause: str, place: Place | None = None) -> SpecError:
    advice = "restore it, or write it anew with `allocspec lock` or `allocspec solve --format json`"
    message = f"{name} is not a sound result or lock: {cause}"
    return SpecError.single("corrupt-result", message, place or Place(name), advice)
