"""Detecting how a text table is laid out, from the first part of the file."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

from allocspec.diagnostics import Diagnostic, Place, SpecError
from allocspec.tables.decoding import Encoding, decode_as, detect_encoding, line_at
from allocspec.tables.margins import SAMPLE_ROWS, Row, empty_table, find_header, matches
from allocspec.tables.notation import BLANKS, is_number, shown_marks
from allocspec.tables.numbers import DecimalMark
from allocspec.tables.options import ReadOptions

HEAD_BYTES = 1 << 20  # enough of a file for `detect_layout`

_SEPARATORS = "\t;|,"  # in a tie the comma loses, as it also occurs in numbers and prose
_DECLARATION = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_END = "\0"  # a last line that no text holds; only an open quote can swallow it


@dataclass(frozen=True)
class Layout:
    encoding: Encoding
    separator: str
    header_line: int
    skip_lines: int  # lines before the data, the header's included
    names: tuple[str, ...]  # one per field; empty for an unnamed column
    decimal: DecimalMark
    warnings: tuple[Diagnostic, ...]


def detect_layout(
    data: bytes, name: str, options: ReadOptions, expect: Sequence[str] = (), whole: bool = False
) -> Layout:
    """The layout of a file that begins with `data`, or consists of it if `whole`."""
    encoding = detect_encoding(data, name, options.encoding, whole)
    complete = whole and len(data) <= HEAD_BYTES
    text = decode_as(data[:HEAD_BYTES], name, encoding.name, complete)
    if not complete:
        text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1] or text
    declared = _DECLARATION.match(text)
    skip = 1 if declared else 0
    choices = options.separator or (declared[1] if declared else _SEPARATORS)
    present = [choice for choice in choices if choice in text] or [choices[-1]]
    samples = {separator: _sample(text, name, separator, skip) for separator in present}
    separator = max(samples, key=lambda choice: _fit(samples[choice], expect)) if len(samples) > 1 else present[0]
    if not (rows := samples[separator]):
        next(split_rows(text, name, separator, skip), None)  # an open quote may be the cause
        raise empty_table(name)
    header, *body = rows[find_header(rows, expect) :]
    names = [" ".join(cell.splitlines()) for cell in header.cells]
    reader = csv.reader(_lines(text, header.line - 1), delimiter=separator, skipinitialspace=True)
    next(reader)
    if _lacks_row_name(next(_lines(text, header.line - 1)), separator, len(names), body):
        names.insert(0, "")
    shown = shown_marks(row.cells for row in body if len(row.cells) >= len(names))
    decimal = DecimalMark(options.decimal, shown, point_is_usual=separator == ",")
    warnings = (_guess_warning(data, name, encoding.name),) if encoding.guessed else ()
    return Layout(encoding, separator, header.line, header.line - 1 + reader.line_num, tuple(names), decimal, warnings)


def split_rows(text: str, name: str, separator: str, skip: int) -> Iterator[Row]:
    """The rows after the first `skip` lines, without the blank ones."""
    reader = csv.reader(chain(_lines(text, skip), [_END]), delimiter=separator, skipinitialspace=True)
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


def _lines(text: str, skip: int) -> Iterator[str]:
    return islice(io.StringIO(text, newline=""), skip, None)


def _swallows_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines runs to the end of the file, or from one stray quote to the next."""
    first, *rest = re.split(r"[\r\n]", cell)
    holds_rows = cell.count(separator) >= max(width - 1, 1) and any(map(is_number, first.split(separator)[1:]))
    return cell.endswith(_END) or (bool(rest) and holds_rows)


def _sample(text: str, name: str, separator: str, skip: int) -> list[Row]:
    rows: list[Row] = []
    with suppress(SpecError):  # the separator may be the wrong one; if not, reading the rows reports it
        rows.extend(islice(split_rows(text, name, separator, skip), SAMPLE_ROWS))
    return rows


def _fit(rows: list[Row], expect: Sequence[str]) -> tuple[float, ...]:
    """How much like a table the rows are; greater is better."""
    if not rows:
        return ()
    table = rows[find_header(rows, expect) :]
    width = len(table[0].cells)
    numbers = sum(is_number(cell) for row in table[1:20] for cell in row.cells)
    regular = sum(len(row.cells) - width in (0, 1) for row in table)
    return matches(table[0].cells, expect), width > 1, numbers > 0, regular, numbers


def _lacks_row_name(header: str, separator: str, width: int, body: list[Row]) -> bool:
    """R's write.table gives the header one field fewer than the rows. Unquoted decimal commas must not pass for it."""
    if not body or any(len(row.cells) != width + 1 for row in body) or not any(row.cells[-1] for row in body):
        return False
    firsts = {row.cells[0] for row in body}
    return len(firsts) == len(body) and (header.startswith('"') or (separator != "," and "".join(firsts).isdigit()))


def _guess_warning(data: bytes, name: str, encoding: str) -> Diagnostic:
    text = data.decode(encoding, "replace")
    start = found.start() if (found := re.search(r"[^\0-\x7f]", text)) else 0
    before, after = (re.split(r'[,;|"\t\r\n]', part) for part in (text[max(0, start - 20) : start], text[start:][:20]))
    message = f'{name} is not UTF-8, and is read as {encoding}, which gives "{before[-1]}{after[0]}"'
    help = f"if that is right, set `encoding: {encoding}` beside the file's name; if not, name the right one"
    return Diagnostic("warning", "guessed-encoding", message, Place(name, line_at(text, start)), help)
