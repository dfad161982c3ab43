"""From text to rows of cells, and which separator does that best."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from allocspec.diagnostics import Place, SpecError
from allocspec.tables.margins import SAMPLE_ROWS, Row, find_header, has_numbers, matches
from allocspec.tables.notation import BLANKS, is_number

_SEPARATORS = "\t;|,"  # in a tie the comma loses, as it also occurs in numbers and prose
_END = "\0"  # a last line that no text holds; only an open quote can swallow it


def split_rows(text: str, name: str, separator: str, skip: int) -> Iterator[Row]:
    """The rows after the first `skip` lines, without the blank ones."""
    reader = csv.reader(chain(lines_after(text, skip), [_END]), delimiter=separator, skipinitialspace=True)
    line = skip + 1
    with suppress(csv.Error):  # a cell past the module's size limit, which an open quote causes
        for cells in reader:
            if cells == [_END]:
                return
            end = skip + reader.line_num
            if end > line and any(_swallows_rows(cell, separator, len(cells)) for cell in cells):
                break
            if any(trimmed := [cell.strip(BLANKS) for cell in cells]):
                yield Row(line, trimmed)
            line = end + 1
    message = f"a cell of {name} does not end: its opening quote is not closed on this row, or it is far too long"
    help = 'close or remove the quote; inside a quoted cell, a quote is written twice: ""'
    raise SpecError.single("unclosed-quote", message, Place(name, line), help)


def lines_after(text: str, skip: int) -> Iterator[str]:
    return islice(io.StringIO(text, newline=""), skip, None)


def _swallows_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines runs to the end of the file, or from one stray quote to the next."""
    first, *rest = re.split(r"[\r\n]", cell)
    holds_rows = cell.count(separator) >= max(width - 1, 1) and any(map(is_number, first.split(separator)[1:]))
    return cell.endswith(_END) or (bool(rest) and holds_rows)


def first_rows(text: str, name: str, separator: str, skip: int) -> list[Row]:
    rows: list[Row] = []
    with suppress(SpecError):  # the separator may be the wrong one; if not, reading the rows reports it
        rows.extend(islice(split_rows(text, name, separator, skip), SAMPLE_ROWS))
    return rows


def detect_separator(text: str, name: str, expect: Sequence[str]) -> str:
    def table(separator: str) -> list[Row]:
        rows = first_rows(text, name, separator, 0)
        return rows and rows[find_header(rows, expect) :]

    tables = {sign: table(sign) for sign in [sign for sign in _SEPARATORS if sign in text] or [","]}
    best = max(tables, key=lambda sign: _fit(tables[sign], expect))
    header = tables[best][0] if tables[best] else Row(1, [])
    if (len(header.cells) > 1 and not has_numbers(header)) or matches(header.cells, expect):
        return best
    return " " if _is_spaced_table(table(" ")) else best  # spaces are everywhere, so they are the last resort


def _fit(table: list[Row], expect: Sequence[str]) -> tuple[float, ...]:
    """How much like a table the rows are, from the header down; greater is better."""
    if not table:
        return ()
    width = len(table[0].cells)
    numbers = sum(is_number(cell) for row in table[1:20] for cell in row.cells)
    regular = sum(len(row.cells) - width in (0, 1) for row in table)
    return matches(table[0].cells, expect), width > 1, numbers > 0, regular, numbers


def _is_spaced_table(table: list[Row]) -> bool:
    """Whether these rows, split at spaces, are what R's write.table gives by default."""
    if len(table) < 2 or has_numbers(table[0]) or set(_SEPARATORS) & set("".join(table[0].cells)):
        return False
    width = len(list(filter(None, table[0].cells)))
    return width > 1 and all(has_numbers(row) and len(row.cells) >= width for row in table[1:])
