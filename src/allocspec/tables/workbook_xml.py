"""What python-calamine does not tell: how large a workbook is before it is loaded, and which formulas failed."""

import re
import zipfile
from collections.abc import Iterator
from itertools import accumulate
from typing import IO, BinaryIO
from xml.etree import ElementTree

from allocspec.diagnostics import SpecError

MAX_UNPACKED_BYTES = 1 << 30
MAX_SHEET_CELLS = 30_000_000  # from A1 to the farthest value, as memory is taken for the empty cells between too

_CELL = re.compile(rb"""\sr=["']([A-Za-z]+)(\d{1,12})["'][^>/]{0,200}>""")  # not the empty <c r="A1"/>
_TOO_LARGE = "save the table alone in a new workbook, or as CSV or Parquet"
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_REFERENCE = re.compile(rb"([A-Za-z]+)(\d+)")
_FAILED = re.compile(rb't="e"|</f>(?:<v ?/>|<v></v>|</c>)')


def check_unpacked_size(file: BinaryIO, name: str) -> None:
    with zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            message = f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes"
            raise SpecError.single("file-too-large", message, help=_TOO_LARGE)
        for part in archive.infolist():
            with archive.open(part) as stream:  # reading to the end fails for a part that understates its size
                check_cells(_ods_extent(stream) if part.filename == "content.xml" else _xlsx_extent(stream), name)


def _xlsx_extent(stream: IO[bytes]) -> int:
    """Rows times columns up to the farthest value of an xlsx sheet; 0 for any other part."""
    rows = columns = 0
    for block in _blocks(stream):
        if cells := _CELL.findall(block):
            letters, digits = map(set, zip(*cells, strict=True))
            rows, columns = max(rows, *map(int, digits)), max(columns, *map(_column_number, letters))
    return rows * columns


def _ods_extent(stream: IO[bytes]) -> int:
    """The same measure for all the sheets of an ods file together, as they are loaded together."""
    cells = row = rows = columns = 0
    for _, element in ElementTree.iterparse(stream):
        if element.tag == f"{_ODS}table-row":
            row += int(element.get(f"{_ODS}number-rows-repeated", 1))
            ends = accumulate(int(cell.get(f"{_ODS}number-columns-repeated", 1)) for cell in element)
            if filled := [end for end, cell in zip(ends, element, strict=True) if cell.get(_ODS_TYPE) or len(cell)]:
                rows, columns = row, max(columns, *filled)
            element.clear()
        elif element.tag == f"{_ODS}table":
            cells, row, rows, columns = cells + rows * columns, 0, 0, 0
    return cells


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """The content in pieces that overlap, so that no tag is lost between two."""
    carried = b""
    while block := stream.read(1 << 20):
        yield carried + block
        carried = block[-256:]


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[:-9:-1]))


def check_cells(count: int, name: str) -> None:
    if count > MAX_SHEET_CELLS:
        message = f"a sheet of {name} spans {count:,} cells, more than the limit of {MAX_SHEET_CELLS:,}"
        raise SpecError.single("file-too-large", message, help=_TOO_LARGE)


def failed_formulas(file: BinaryIO, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Row, column (from 0) and text of each xlsx cell that holds an error or was never computed.

    python-calamine gives them as empty, and an empty cell may mean "no limit".
    """
    with zipfile.ZipFile(file) as archive:
        if (part := _sheet_part(archive, sheet)) is None:
            return
        with archive.open(part) as stream:
            if not any(map(_FAILED.search, _blocks(stream))):
                return
            stream.seek(0)
            for _, element in ElementTree.iterparse(stream):
                if element.tag.endswith("}row"):
                    yield from _failed_in(element)
                    element.clear()


def _failed_in(row: ElementTree.Element) -> Iterator[tuple[int, int, str]]:
    for cell in row:
        value, formula, kind = cell.findtext("{*}v"), cell.findtext("{*}f"), cell.get("t", "n")
        failed = kind == "e" or (kind == "n" and formula is not None and not value)
        if failed and (place := _REFERENCE.fullmatch(cell.get("r", "").encode())):
            yield int(place[2]) - 1, _column_number(place[1]) - 1, value or f"={formula}"


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str | None:
    index, relations = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    if not {index, relations} <= (parts := set(archive.namelist())):
        return None
    targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(archive.read(relations))}
    for entry in ElementTree.fromstring(archive.read(index)).iterfind(".//{*}sheet"):
        if entry.get("name") == sheet:
            target = next((targets.get(value, "") for key, value in entry.items() if key.endswith("}id")), "")
            part = "xl/" + target.removeprefix("/").removeprefix("xl/")
            return part if part in parts else None
    return None
