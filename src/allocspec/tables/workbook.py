"""Reading a sheet of an xlsx, xlsb, xls or ods workbook."""

import re
import zipfile
from collections.abc import Sequence
from typing import IO, Any, BinaryIO

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from allocspec.diagnostics import Diagnostic, SpecError, did_you_mean, some
from allocspec.tables.columns import CellColumn, TypedNumber, cell_text
from allocspec.tables.margins import SAMPLE_ROWS, Row, count_footnotes, empty_table, find_header, matches, named_columns
from allocspec.tables.notation import shown_marks
from allocspec.tables.numbers import DecimalMark
from allocspec.tables.options import ReadOptions
from allocspec.tables.table import Table, fold

MAX_UNPACKED_BYTES = 1 << 30
MAX_SHEET_CELLS = 30_000_000  # from A1 to the farthest value, as memory is taken for the empty cells between too

_CELL = re.compile(rb"""\sr=["']([A-Za-z]+)(\d{1,12})["'][^>/]{0,200}>""")  # not the empty <c r="A1"/>
_TOO_LARGE = "save the table alone in a new workbook, or as CSV or Parquet"


def read_workbook(file: BinaryIO, name: str, options: ReadOptions, expect: Sequence[str]) -> Table:
    if file.read(2) == b"PK":
        _check_unpacked_size(file, name)
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)
    sheet, warnings = _choose_sheet(book, name, options.sheet, expect)
    if not (rows := _rows(book, sheet, name)):
        raise empty_table(f'sheet "{sheet}" of {name}')
    header, *body = rows[find_header(rows[:SAMPLE_ROWS], expect) :]
    names = [" ".join(cell.splitlines()) for cell in header.cells]
    notes, noted = count_footnotes(body, names, name)
    del body[len(body) - notes :]
    lines = [row.line for row in body]
    columns = [CellColumn([row.cells[position] for row in body]) for position in range(len(names))]
    named, unnamed = named_columns(names, columns, lines, name)
    # A stored number says nothing of the mark in numbers that were typed as text.
    written = (["0" if isinstance(cell, TypedNumber) else cell for cell in row.cells] for row in body[:SAMPLE_ROWS])
    return Table(name, named, lines, DecimalMark(options.decimal, shown_marks(written)), warnings + unnamed + noted)


def _rows(book: CalamineWorkbook, sheet: str, name: str, most: int | None = None) -> list[Row]:
    content = book.get_sheet_by_name(sheet)
    last_row, last_column = content.end or (0, 0)
    _check_cells((last_row + 1) * (last_column + 1), name)
    grid: list[list[Any]] = content.to_python(skip_empty_area=False, nrows=most)
    rows = (Row(line, list(map(cell_text, cells))) for line, cells in enumerate(grid, start=1))
    return [row for row in rows if any(row.cells)]


def _choose_sheet(
    book: CalamineWorkbook, name: str, wanted: str | None, expect: Sequence[str]
) -> tuple[str, list[Diagnostic]]:
    """The sheet asked for, or the visible one with most of the expected columns."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None:
        names = [sheet.name for sheet in sheets]
        if found := [sheet for sheet in names if fold(sheet) == fold(wanted)]:
            return wanted if wanted in found else found[0], []
        raise SpecError.single("unknown-sheet", f'{name} has no sheet "{wanted}"', help=did_you_mean(wanted, names))
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if len(visible) == 1:
        return visible[0], []
    tops = {sheet: _rows(book, sheet, name, SAMPLE_ROWS) for sheet in visible}
    fits = {
        sheet: (max(matches(row.cells, expect) for row in rows), len(rows) > 1 and len(rows[0].cells) > 1)
        for sheet, rows in tops.items()
        if rows
    }
    if not fits:
        raise empty_table(name)
    first, *others = (sheet for sheet, fit in fits.items() if fit == max(fits.values()))
    message = f'sheet "{first}" of {name} is read, though the table could also be on {some(others)}'
    help = f'say which one beside the file\'s name, as in `sheet: "{first}"`'
    return first, [Diagnostic("warning", "guessed-sheet", message, help=help)] if others else []


def _check_unpacked_size(file: BinaryIO, name: str) -> None:
    with zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            message = f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes"
            raise SpecError.single("file-too-large", message, help=_TOO_LARGE)
        for part in archive.infolist():
            with archive.open(part) as stream:  # reading to the end fails for a part that understates its size
                _check_cells(_extent(stream), name)


def _extent(stream: IO[bytes]) -> int:
    """Rows times columns up to the farthest value of an xlsx sheet; 0 for any other part."""
    rows, columns, carried = 0, 0, b""
    while block := stream.read(1 << 20):
        if cells := _CELL.findall(carried + block):
            letters, digits = map(set, zip(*cells, strict=True))
            rows, columns = max(rows, *map(int, digits)), max(columns, *map(_column_number, letters))
        carried = block[-256:]
    return rows * columns


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[:-9:-1]))


def _check_cells(count: int, name: str) -> None:
    if count > MAX_SHEET_CELLS:
        message = f"a sheet of {name} spans {count:,} cells, more than the limit of {MAX_SHEET_CELLS:,}"
        raise SpecError.single("file-too-large", message, help=_TOO_LARGE)
