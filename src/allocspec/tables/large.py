"""Reading a large, regular text table with pyarrow, to the same result as the csv module gives."""

import os
import re
from collections.abc import Container, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from allocspec.arrays import Ints
from allocspec.diagnostics import Diagnostic, SpecError
from allocspec.tables.arrow_column import ArrowColumn, ParsedColumn, text_bytes
from allocspec.tables.columns import Column
from allocspec.tables.layout import Layout
from allocspec.tables.margins import SAMPLE_ROWS, Row, count_footnotes
from allocspec.tables.notation import BLANKS, MISSING
from allocspec.tables.table import Table


def read_large(path: Path, name: str, layout: Layout) -> Table | None:
    """None for a file that pyarrow might split otherwise than the csv module, or whose faults need their lines."""
    if layout.separator == " " or not layout.separator.isascii() or _may_end_in_quote(path):
        return None
    table = _read_with_floats(path, name, layout)
    return _read_as_text(path, name, layout) if table is None else table


def _read_with_floats(path: Path, name: str, layout: Layout) -> Table | None:
    """The quickest way, for a file with plain decimal numbers and neither blank rows nor notes below them."""
    stamp = _stamp(path)
    if not (floats := _decimal_fields(layout)) or (arrays := _parse(path, layout, floats)) is None:
        return None

    def read_text(position: int) -> Column:
        again = _parse(path, layout, only=position)
        if again is None or _stamp(path) != stamp:
            raise SpecError.single("unreadable-file", f"cannot read {name}: it changed while it was being read")
        return ArrowColumn(again[0])

    columns = [
        ParsedColumn(array, partial(read_text, position)) if position in floats else ArrowColumn(array)
        for position, array in enumerate(arrays)
    ]
    lines = np.arange(len(arrays[0])) + layout.skip_lines + 1
    if len(columns[0].filled()) < len(lines) or _footnotes(columns, lines, layout, name)[0]:
        return None
    return layout.table(name, columns, lines, [])


def _decimal_fields(layout: Layout) -> set[int]:
    """The fields whose first values are plain numbers with decimals. The first field stays text, as it may be an id."""
    mark = layout.decimal.settled
    if not mark or any(len(row.cells) != len(layout.names) for row in layout.sample):
        return set()
    return {
        position
        for position, cells in enumerate(zip(*(row.cells for row in layout.sample), strict=True))
        if position and layout.names[position]
        if any(mark in cell for cell in set(cells) - MISSING) and Column(cells).plain_numbers(mark) is not None
    }


def _read_as_text(path: Path, name: str, layout: Layout) -> Table | None:
    if (arrays := _parse(path, layout)) is None:
        return None
    filled = np.zeros(len(arrays[0]), dtype=np.bool_)
    for array in arrays:
        if not filled.all():
            filled[ArrowColumn(array).filled()] = True
    lines = np.flatnonzero(filled) + layout.skip_lines + 1
    if not filled.all():
        arrays = [array.filter(filled) for array in arrays]
    notes, warnings = _footnotes(list(map(ArrowColumn, arrays)), lines, layout, name)
    kept = len(lines) - notes
    return layout.table(name, [ArrowColumn(array[:kept]) for array in arrays], lines[:kept], warnings)


def _footnotes(columns: Sequence[Column], lines: Ints, layout: Layout, name: str) -> tuple[int, list[Diagnostic]]:
    rows = np.arange(max(0, len(lines) - SAMPLE_ROWS), len(lines))
    tail = zip(lines[rows].tolist(), *(column.take(rows) for column in columns), strict=True)
    return count_footnotes([Row(line, cells) for line, *cells in tail], layout.names, name)


def _parse(path: Path, layout: Layout, floats: Container[int] = (), only: int | None = None) -> list[Any] | None:
    """Trimmed text, or finite floats, for each field. Every line gives a row, so that rows can be traced to lines."""
    types = {str(field): pa.float64() if field in floats else pa.string() for field in range(len(layout.names))}
    reading = csv.ReadOptions(
        block_size=4 << 20, column_names=list(types), skip_rows=layout.skip_lines, encoding=layout.encoding.name
    )
    parsing = csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False)
    converting = csv.ConvertOptions(
        column_types=types,
        null_values=list(MISSING),
        decimal_point=layout.decimal.settled or ".",
        include_columns=[] if only is None else [str(only)],
    )
    try:
        with pa.OSFile(str(path.absolute())) as file:
            arrays = csv.read_csv(file, reading, parsing, converting).columns
    except (pa.ArrowException, OSError, UnicodeError):
        return None
    arrays = [_trimmed(array) if array.type == pa.string() else _finite(array) for array in arrays]
    return None if any(array is None for array in arrays) else arrays


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _finite(array: Any) -> Any:
    return array if pc.all(pc.is_finite(array), min_count=0).as_py() else None


def _may_end_in_quote(path: Path) -> bool:
    """pyarrow accepts a file that is cut off inside a quoted cell."""
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 65_536))
        last_line = re.split(rb"[\r\n]", file.read())[-1]
    return last_line.count(b'"') % 2 == 1


def _trimmed(array: Any) -> Any:
    """The cells without padding, or None if one spans lines or has padding before its opening quote."""
    # Read as signed bytes, every kind of blank and the quote lie at or below '"'. Columns of numbers have none.
    if all(block.min(initial=127) > ord('"') for block in text_bytes(array)):
        return array
    if pc.any(pc.match_substring_regex(array, r'[\r\n\x00]|^ +"')).as_py():
        return None
    return pc.utf8_trim(array, BLANKS)
