"""DuckDB, shut in: it sees only arrays under names of our own, and has no access to files or the network."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocspec.arrays import Ints

# With one thread a query adds in the order of the rows. Blocks are summarised side by side instead.
_SETTINGS: dict[str, Any] = {
    "threads": 1,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    "enable_external_access": False,  # last, as it locks some of the others
}
_OPENING = Lock()


def aggregate(codes: Ints, columns: Mapping[str, NDArray[Any]], terms: Sequence[str]) -> list[NDArray[Any]]:
    """Each SQL term for each code, in ascending order of the codes."""
    with _OPENING:
        connection = _database().cursor()
    with _usual_errors(), connection:
        connection.execute("SET enable_progress_bar = false")  # it would go to standard output
        connection.register("units", _arrow({"code": codes, **columns}))
        selected = ", ".join(f"{term} AS t{at}" for at, term in enumerate(terms))
        found = connection.execute(f"SELECT code, {selected} FROM units GROUP BY code").fetchnumpy()
    order = np.argsort(found["code"])
    return [np.asarray(found[f"t{at}"])[order] for at in range(len(terms))]


@contextmanager
def _usual_errors() -> Iterator[None]:
    """DuckDB has errors of its own for Ctrl-C and for a lack of memory, which would pass for faults in allocspec."""
    import duckdb

    try:
        yield
    except duckdb.OutOfMemoryException:
        raise MemoryError from None
    except RuntimeError as error:
        if str(error) == "Query interrupted":
            raise KeyboardInterrupt from None
        raise


@cache
def _database() -> Any:
    """One for the process, as opening it takes as long as a block."""
    import duckdb

    return duckdb.connect(":memory:", config=_SETTINGS)


def _arrow(columns: Mapping[str, NDArray[Any]]) -> Any:
    import pyarrow as pa

    return pa.table(dict(columns))
