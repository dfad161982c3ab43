"""A column of texts held by pyarrow. Only the readers of large and Parquet files import this."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from allocspec.arrays import Floats, Ints
from allocspec.tables.columns import Column
from allocspec.tables.notation import MISSING

_BLOCK_ROWS = 50_000  # fewer are not worth a thread


class ArrowColumn(Column):
    """Trimmed texts in a pyarrow array without nulls: no Python object per cell until one is asked for."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def texts(self) -> Sequence[str]:
        return self._array.to_pylist()

    def take(self, rows: Ints) -> list[str]:
        if len(rows) < 100:  # pyarrow would join the whole column's chunks first
            return [self._array[row].as_py() for row in rows.tolist()]
        return self._array.take(rows).to_pylist()

    def filled(self) -> Ints:
        return np.flatnonzero(pc.binary_length(self._array).to_numpy())

    def levels(self) -> tuple[list[str], Ints]:
        encoded = self._array.combine_chunks().dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)

    def plain_numbers(self, mark: str) -> Floats | None:
        values = np.empty(len(self._array))
        step = max(_BLOCK_ROWS, -(-len(values) // pa.cpu_count()))

        def convert(start: int) -> bool:
            block = _arrow_numbers(self._array[start : start + step], mark)
            if block is not None:
                np.concatenate([chunk.to_numpy() for chunk in block.chunks], out=values[start : start + step])
            return block is not None

        with ThreadPoolExecutor() as pool:
            return values if all(pool.map(convert, range(0, len(values), step))) else None


def _arrow_numbers(texts: Any, mark: str) -> Any:
    """The texts as floats, with NaN for the missing; None unless all are plain numbers."""

    def convert(array: Any) -> Any:
        if mark != "." and any((block == ord(".")).any() for block in text_bytes(array)):
            return None
        try:
            return (pc.replace_substring(array, ",", ".") if mark == "," else array).cast(pa.float64())
        except pa.ArrowInvalid:
            return None

    numbers = convert(texts)
    return convert(pc.if_else(pc.is_in(texts, pa.array(MISSING)), "nan", texts)) if numbers is None else numbers


def text_bytes(texts: Any) -> Iterator[NDArray[np.int8]]:
    """The bytes of a pyarrow column's texts, chunk by chunk: scanning them is far quicker than matching each text."""
    for chunk in filter(len, texts.chunks):
        _, offsets, data = chunk.buffers()
        start, end = np.frombuffer(offsets, dtype=np.int32)[[chunk.offset, chunk.offset + len(chunk)]]
        yield np.frombuffer(data or b"", dtype=np.int8)[start:end]
