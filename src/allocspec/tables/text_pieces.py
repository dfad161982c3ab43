"""Cuts a large text table into pieces of whole rows, without parsing it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from allocspec.arrays import Ints
from allocspec.diagnostics import SpecError
from allocspec.tables.batches import Irregular
from allocspec.tables.files import open_input
from allocspec.tables.layout import HEAD_BYTES, Layout
from allocspec.tables.margins import count_footnotes
from allocspec.tables.splitting import split_rows

PIECE_BYTES = 4 << 20
_TAIL_BYTES = 1 << 15
_MOST_LINES_IN_A_CELL = 50


def body_span(path: Path, name: str, layout: Layout) -> tuple[int, int]:
    """Where the rows begin, below the header, and where they end, above any notes."""
    with open_input(path, name) as file:
        start = sum(map(len, file.read(HEAD_BYTES).splitlines(keepends=True)[: layout.skip_lines]))
        end = file.seek(0, 2)
        file.seek(max(start, end - _TAIL_BYTES))
        tail = file.read().splitlines(keepends=True)[1:]
    try:
        rows = list(split_rows(b"".join(tail).decode(layout.encoding.name, "replace"), name, layout.separator, 0))
    except SpecError:  # the tail starts inside a quoted cell; notes, if any, will not pass for rows
        return start, end
    notes, warnings = count_footnotes(rows, layout.names, name)
    if warnings:  # which need their lines
        raise Irregular
    return start, end - sum(map(len, tail[rows[-notes].line - 1 :] if notes else ()))


def pieces(path: Path, name: str, start: int, end: int) -> Iterator[bytes]:
    with open_input(path, name) as file:
        while start < end:
            file.seek(start)
            piece = file.read(min(PIECE_BYTES, end - start))
            if start + len(piece) < end:
                piece = piece[: _last_row_end(piece)]
            if not piece:
                raise Irregular
            start += len(piece)
            yield piece


def _last_row_end(piece: bytes) -> int:
    """After the last line end outside quotes. If a stray quote hides that, `record_starts` judges the cut."""
    last = cut = piece.rfind(b"\n") + 1
    quotes = _count(piece, '"') - piece.count(b'"', cut) if b'"' in piece else 0
    for _ in range(_MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0 or not cut:
            return cut or last
        earlier = piece.rfind(b"\n", 0, cut - 1) + 1
        cut, quotes = earlier, quotes - piece.count(b'"', earlier, cut)
    return last


def record_starts(piece: bytes, rows: int) -> tuple[Ints, int]:
    """The line, from 0, on which each of the piece's rows starts, and the number of its lines."""
    lines = _count(piece, "\n") + (not piece.endswith(b"\n"))
    if lines == rows and piece.count(b'"', piece.rfind(b"\n", 0, -1) + 1) % 2 == 0:
        return np.arange(rows), lines
    data = np.frombuffer(piece, dtype=np.uint8)
    quotes, ends = np.flatnonzero(data == ord('"')), np.flatnonzero(data[:-1] == ord("\n"))
    starts = np.append(0, np.flatnonzero(np.searchsorted(quotes, ends) % 2 == 0) + 1)
    if len(quotes) % 2 or len(starts) != rows:
        raise Irregular
    return starts, lines


def _count(piece: bytes, character: str) -> int:
    """Several times quicker than `bytes.count`, and other threads run meanwhile."""
    return int(np.count_nonzero(np.frombuffer(piece, dtype=np.uint8) == ord(character)))
