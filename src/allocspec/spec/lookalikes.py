"""Names that differ only by a slip. Each is a level of its own, with its own targets, and can double the sample."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from allocspec.diagnostics import Log, Place, some
from allocspec.spec.nodes import Node

_IDLE_SPACE = re.compile(r" (?:(?<!\d )|(?!\d))")  # between digits, it tells "1 11" from "11 1"


def warn_of_lookalikes(names: Sequence[str], kind: str, place: Place, log: Log) -> None:
    """`kind` says what the names are, in the plural. A slip is reported once, though ids may serve as levels too."""
    if twins := lookalikes(names):
        opening = f"{some(twins[0])} look alike"
        if not any(record.message.startswith(opening) for record in log.records):
            advice = "if they are the same, spell them the same in the table"
            log.warning("similar-levels", f"{opening}, but are different {kind}", place, advice)


def lookalikes(names: Sequence[str]) -> list[list[str]]:
    text = "\0".join(names) + "\0"  # all at once, as there may be a million
    if (plain := _plain(text)) == text or len(set(plain.split("\0"))) > len(names):
        return []
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(_plain(name + "\0"), []).append(name)
    return [alike for alike in spellings.values() if len(alike) > 1]


def _plain(text: str) -> str:
    """Without letter case, spacing, the encoding of accents, and a full stop at the end of a name."""
    spaced = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return _IDLE_SPACE.sub("", spaced).replace(".\0", "\0")


def warn_of_other_spellings(wanted: Sequence[Node], levels: Iterable[str], column: str, log: Log) -> None:
    """Where `yes` is asked for and some rows hold `Yes`, those would be left out without a word."""
    listed = {value.text for value in wanted}
    by_plain = {_plain(value.text + "\0"): value for value in wanted}
    for level in levels:
        if level not in listed and (value := by_plain.get(_plain(level + "\0"))) is not None:
            message = f'column "{column}" also holds "{level}", which does not count as "{value.text}"'
            log.warning("similar-levels", message, value.place, "if they are the same, list both, or correct the table")
