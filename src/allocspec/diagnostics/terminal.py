"""Users' text on a terminal."""

import re
import shlex
import sys
import unicodedata

# Control characters, line separators, marks that reorder a line, and halves of characters that cannot be encoded.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_MOST_SHOWN = 160  # characters of a source line


def printable(text: str) -> str:
    r"""One line of text, with whatever a terminal would obey spelt out as `\x1b`, `\n` and so on."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)


def shell_word(text: str) -> str:
    """An argument of a command that the user can copy. To Windows' cmd, single quotes are ordinary signs."""
    if sys.platform == "win32":
        return text if re.fullmatch(r"[\w./\\:-]+", text) else '"' + text.replace('"', '""') + '"'
    return shlex.quote(text)


def underlined(line: str, column: int, width: int) -> tuple[str, str]:
    """The line, cut to the part around the span if it is long, and the carets that go below it."""
    start = 0 if len(line) <= _MOST_SHOWN else max(0, column - 1 - _MOST_SHOWN // 2)
    end, at = start + _MOST_SHOWN, column - 1
    before, span, after = (
        printable(part.replace("\t", " "))
        for part in (line[start:at], line[at : min(at + width, end)], line[at + width : end])
    )
    before, after = "..." * (start > 0) + before, after + "..." * (end < len(line))
    return before + span + after, " " * _cells(before) + "^" * max(_cells(span), 1)


def _cells(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(sign) in "WF") for sign in text if not unicodedata.combining(sign))
