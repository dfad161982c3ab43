"""A large text table, read a few megabytes at a time, to the same cells and lines as `read_table` gives."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from allocspec.arrays import Ints
from allocspec.tables.arrow_column import ArrowColumn, text_bytes
from allocspec.tables.batches import Batch, Irregular
from allocspec.tables.columns import Column
from allocspec.tables.layout import Layout
from allocspec.tables.notation import BLANKS, MISSING
from allocspec.tables.text_pieces import body_span, pieces, record_starts
from allocspec.tables.threads import in_order


class TextStream:
    def __init__(self, path: Path, name: str, layout: Layout) -> None:
        named = list(filter(None, layout.names))
        if layout.separator == " " or not layout.separator.isascii() or len(set(named)) < len(named):
            raise Irregular
        if layout.encoding.name.startswith(("utf-16", "utf-32")):
            raise Irregular
        self._path, self._layout, self._span = path, layout, body_span(path, name, layout)
        self.decimal = layout.decimal
        self.header = layout.table(name, [Column([]) for _ in layout.names], (), ())

    def batches(self, columns: Sequence[str], floats: Collection[str]) -> Iterator[Batch]:
        line, floats = self._layout.skip_lines + 1, floats if self.decimal.settled else ()
        parts = pieces(self._path, self.header.name, *self._span)
        for (cells, lines), count in in_order(lambda piece: self._parse(piece, columns, floats), parts):
            yield Batch(cells, lines + line)
            line += count

    def column(self, array: Any) -> Column:
        return ArrowColumn(array)

    def _parse(self, piece: bytes, columns: Sequence[str], floats: Collection[str]) -> tuple[Batch, int]:
        """The rows of a piece with their lines counted from 0, and how many lines it has."""
        try:
            if self._layout.encoding.name != "utf-8":
                piece = piece.decode(self._layout.encoding.name).encode()
            arrays = self._read(piece, columns, floats)
        except (pa.ArrowException, UnicodeError):
            raise Irregular from None
        cells = pa.table(
            [_trimmed(array) if array.type == pa.string() else _finite(array) for array in arrays], columns
        )
        lines, count = record_starts(piece, len(cells))
        if len(blank := self._blank_rows(piece, cells, lines)):
            kept = np.delete(np.arange(len(lines)), blank)
            cells, lines = cells.take(kept), lines[kept]
        return Batch(cells, lines), count

    def _read(self, piece: bytes, columns: Sequence[str], floats: Collection[str]) -> list[Any]:
        names = self._layout.names
        types = {str(names.index(name)): pa.float64() if name in floats else pa.string() for name in columns}
        reading = csv.ReadOptions(use_threads=False, block_size=1 << 20, column_names=list(map(str, range(len(names)))))
        parsing = csv.ParseOptions(
            delimiter=self._layout.separator, ignore_empty_lines=False, newlines_in_values=b'"' in piece
        )
        converting = csv.ConvertOptions(
            column_types=types,
            null_values=list(MISSING),
            decimal_point=self.decimal.settled or ".",
            include_columns=list(types),
        )
        return csv.read_csv(pa.BufferReader(piece), reading, parsing, converting).columns

    def _blank_rows(self, piece: bytes, cells: Any, lines: Ints) -> list[int]:
        """A row that is empty in the columns read may still have cells in others, which only its line shows."""
        empty = None
        for array in sorted(cells.columns, key=lambda array: array.type == pa.string()):
            own = pc.equal(array, "") if array.type == pa.string() else array.is_null()
            if not pc.any(empty := own if empty is None else pc.and_(empty, own)).as_py():
                return []
        written, padding = piece.split(b"\n"), f'{BLANKS}"{self._layout.separator}'
        rows = pc.indices_nonzero(empty).to_pylist()
        return [row for row in rows if not written[lines[row]].decode(errors="replace").strip(padding)]


def _finite(array: Any) -> Any:
    if not pc.all(pc.is_finite(array), min_count=0).as_py():  # pyarrow takes `nan` and `inf` for numbers
        raise Irregular
    return array


def _trimmed(array: Any) -> Any:
    # Read as signed bytes, every kind of blank and the quote lie at or below '"'. Most codes have none.
    if all(block.min(initial=127) > ord('"') for block in text_bytes(array)):
        return array
    if pc.any(pc.match_substring_regex(array, r'\x00|^ +"')).as_py():
        raise Irregular
    return pc.utf8_trim(array, BLANKS)
