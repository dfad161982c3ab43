"""Reading a text table: with the csv module, or with pyarrow when it is large and regular."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from allocspec.arrays import Ints
from allocspec.diagnostics import Diagnostic, Place, SpecError
from allocspec.tables.columns import ArrowColumn, Column
from allocspec.tables.decoding import decode_as
from allocspec.tables.files import read_bytes
from allocspec.tables.layout import Layout, detect_layout, split_rows
from allocspec.tables.margins import SAMPLE_ROWS, Row, count_footnotes, named_columns
from allocspec.tables.notation import BLANKS
from allocspec.tables.options import ReadOptions
from allocspec.tables.table import Table

ARROW_BYTES = 4 << 20  # below this, the csv module is done before pyarrow has loaded
_MOST_REPORTED = 10


def read_delimited(path: Path, head: bytes, size: int, name: str, options: ReadOptions, expect: Sequence[str]) -> Table:
    if size >= ARROW_BYTES:
        table = _read_with_arrow(path, name, detect_layout(head, name, options, expect, whole=size == len(head)))
        if table is not None:
            return table
    data = head if size == len(head) else read_bytes(path, name)
    layout = detect_layout(data, name, options, expect, whole=True)
    rows = list(split_rows(decode_as(data, name, layout.encoding.name), name, layout.separator, layout.skip_lines))
    notes, warnings = count_footnotes(rows, layout.names, name)
    del rows[len(rows) - notes :]
    _square(rows, layout, name)
    columns = [Column([row.cells[position] for row in rows]) for position in range(len(layout.names))]
    return _table(name, layout, columns, [row.line for row in rows], warnings)


def _table(
    name: str, layout: Layout, columns: Sequence[Column], lines: Sequence[int] | Ints, warnings: list[Diagnostic]
) -> Table:
    named, unnamed = named_columns(layout.names, columns, lines, name)
    return Table(name, named, lines, layout.decimal, [*layout.warnings, *unnamed, *warnings])


def _square(rows: list[Row], layout: Layout, name: str) -> None:
    """Give every row a cell per column. Only empty cells after the last named column may be missing or extra."""
    width = len(layout.names)
    needed = max(position for position, heading in enumerate(layout.names, start=1) if heading)
    uneven = [row for row in rows if len(row.cells) != width]
    if ragged := [row for row in uneven if len(row.cells) < needed or any(row.cells[width:])]:
        raise SpecError(_ragged(row, layout, name, len(ragged)) for row in ragged[:_MOST_REPORTED])
    for row in uneven:
        row.cells.extend([""] * (width - len(row.cells)))


def _ragged(row: Row, layout: Layout, name: str, count: int) -> Diagnostic:
    cells, width = len(row.cells), len(layout.names)
    message = f"this row has {cells} cell{'s' * (cells != 1)}, but the header on line {layout.header_line} has {width}"
    if count > _MOST_REPORTED:
        message += f" ({count:,} rows are ragged)"
    separator = layout.separator.replace("\t", "\\t")
    mend = f'quote any cell that holds a "{separator}"' if cells > width else "give every column a cell, even if empty"
    help = f'{mend}; if "{separator}" is not the separator, set `separator`'
    place = Place(name, row.line, source=" ".join(layout.separator.join(row.cells)[:200].splitlines()))
    return Diagnostic("error", "ragged-row", message, place, help)


def _read_with_arrow(path: Path, name: str, layout: Layout) -> Table | None:
    """None for a file that pyarrow might split otherwise than the csv module, or whose faults need their lines."""
    import pyarrow as pa

    if layout.separator == " " or not layout.separator.isascii():
        return None
    try:
        arrays = [_trimmed(array) for array in _parse(path, layout).columns]
    except (pa.ArrowException, OSError, UnicodeError):
        return None
    if any(array is None for array in arrays):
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
    return _table(name, layout, [ArrowColumn(array[:kept]) for array in arrays], lines[:kept], warnings)


def _parse(path: Path, layout: Layout) -> Any:
    """Every field as text, and a row for every line, so that rows can be traced to their lines."""
    import pyarrow as pa
    from pyarrow import csv

    fields = [str(position) for position in range(len(layout.names))]
    with pa.OSFile(str(path.absolute())) as file:
        return csv.read_csv(
            file,
            csv.ReadOptions(column_names=fields, skip_rows=layout.skip_lines, encoding=layout.encoding.name),
            csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(fields, pa.string())),
        )


def _trimmed(array: Any) -> Any:
    """The cells without padding, or None if one spans lines or has padding before its opening quote."""
    import pyarrow.compute as pc

    # Read as signed bytes, every kind of blank and the quote lie at or below '"'. Columns of numbers have none.
    buffers = (np.frombuffer(chunk.buffers()[2] or b"", dtype=np.int8) for chunk in array.chunks)
    if all(buffer.min(initial=127) > ord('"') for buffer in buffers):
        return array
    if pc.any(pc.match_substring_regex(array, r'[\r\n\x00]|^ +"')).as_py():
        return None
    return pc.utf8_trim(array, BLANKS)
