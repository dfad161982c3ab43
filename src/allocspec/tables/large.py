"""Reading a large, regular text table with pyarrow, to the same result as the csv module gives."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from allocspec.tables.arrow_column import ArrowColumn, text_bytes
from allocspec.tables.layout import Layout
from allocspec.tables.margins import SAMPLE_ROWS, Row, count_footnotes
from allocspec.tables.notation import BLANKS
from allocspec.tables.table import Table


def read_large(path: Path, name: str, layout: Layout) -> Table | None:
    """None for a file that pyarrow might split otherwise than the csv module, or whose faults need their lines."""
    if layout.separator == " " or not layout.separator.isascii():
        return None
    try:
        arrays = [_trimmed(array) for array in _parse(path, layout).columns]
    except (pa.ArrowException, OSError, UnicodeError):
        return None
    if any(array is None for array in arrays) or _may_end_in_quote(path):
        return None
    filled = np.zeros(len(arrays[0]), dtype=np.bool_)
    for array in arrays:
        if not filled.all():
            filled[ArrowColumn(array).filled()] = True
    lines = np.flatnonzero(filled) + layout.skip_lines + 1
    if not filled.all():
        arrays = [array.filter(filled) for array in arrays]
    start = max(0, len(lines) - SAMPLE_ROWS)
    tail = zip(lines[start:].tolist(), *(array[start:].to_pylist() for array in arrays), strict=True)
    notes, warnings = count_footnotes([Row(line, cells) for line, *cells in tail], layout.names, name)
    kept = len(lines) - notes
    return layout.table(name, [ArrowColumn(array[:kept]) for array in arrays], lines[:kept], warnings)


def _parse(path: Path, layout: Layout) -> Any:
    """Every field as text, and a row for every line, so that rows can be traced to their lines."""
    fields = [str(position) for position in range(len(layout.names))]
    with pa.OSFile(str(path.absolute())) as file:
        return csv.read_csv(
            file,
            csv.ReadOptions(column_names=fields, skip_rows=layout.skip_lines, encoding=layout.encoding.name),
            csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(fields, pa.string())),
        )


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
