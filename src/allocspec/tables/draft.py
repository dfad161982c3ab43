"""Plain CSV tables."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from allocspec.arrays import Floats, Ints, Mask
from allocspec.diagnostics import Diagnostic
from allocspec.tables.files import read_bytes
from allocspec.tables.options import ReadOptions


@dataclass(frozen=True)
class Numbers:
    values: Floats
    bad: Ints
    percent: Mask | None = None


class Table:
    def __init__(self, name: str, cells: dict[str, list[str]], lines: Sequence[int]) -> None:
        self.name, self.columns, self._cells, self._lines = name, tuple(cells), cells, lines
        self.warnings: tuple[Diagnostic, ...] = ()

    def __len__(self) -> int:
        return len(self._lines)

    def find(self, name: str) -> str | None:
        near = [column for column in self.columns if column.casefold() == name.casefold()]
        return name if name in self._cells else near[0] if len(near) == 1 else None

    def text(self, column: str) -> Sequence[str]:
        return self._cells[column]

    def levels(self, column: str) -> tuple[list[str], Ints]:
        seen: dict[str, int] = {}
        codes = np.array([seen.setdefault(text, len(seen)) for text in self.text(column)], dtype=np.intp)
        return list(seen), codes

    def numbers(self, column: str) -> Numbers:
        values, bad, texts = np.full(len(self), np.nan), [], self.text(column)
        for row, text in enumerate(texts):
            if text not in ("", "NA", "."):
                try:
                    value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
                except ValueError:
                    value = math.nan
                if math.isfinite(value):
                    values[row] = value
                else:
                    bad.append(row)
        percent = np.array([text.endswith("%") for text in texts])
        return Numbers(values, np.array(bad, dtype=np.intp), percent if percent.any() else None)

    def flags(self, column: str) -> Numbers:
        known = {"true": 1.0, "yes": 1.0, "1": 1.0, "false": 0.0, "no": 0.0, "0": 0.0, "": math.nan}
        texts = [text.lower() for text in self.text(column)]
        bad = np.flatnonzero([text not in known for text in texts])
        return Numbers(np.array([known.get(text, math.nan) for text in texts]), bad)

    def line(self, row: int) -> int:
        return self._lines[row]

    def total_row(self) -> int | None:
        return len(self) - 1 if any(c and c[-1].lower() == "total" for c in self._cells.values()) else None


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    return data.decode(encoding or "utf-8-sig")


def table_from_columns(
    columns: Mapping[str, Sequence[str | None]], name: str, lines: Sequence[int] | None = None
) -> Table:
    cells = {key: [(text or "").strip() for text in texts] for key, texts in columns.items()}
    return Table(name, cells, lines or range(1, len(next(iter(cells.values()), [])) + 1))


def table_from_dataframe(frame: Any, name: str) -> Table:
    frame = frame.reset_index() if frame.index.name else frame
    return table_from_columns({str(key): [str(cell) for cell in frame[key]] for key in frame}, name)


def read_table(path: Path, name: str, options: ReadOptions = ReadOptions(), expect: Sequence[str] = ()) -> Table:
    text = decode(read_bytes(path, name), name, options.encoding)
    separator = options.separator or max(",;\t|", key=text.partition("\n")[0].count)
    header, *rows = filter(None, csv.reader(io.StringIO(text, newline=""), delimiter=separator))
    return table_from_columns(dict(zip(header, zip(*rows))), name, range(2, len(rows) + 2))
