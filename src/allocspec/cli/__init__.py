"""The command line. Only this package prints or exits."""

import gc
import os
import sys
from typing import NoReturn

from allocspec.cli.exits import INTERRUPTED


def main() -> NoReturn:
    # Set before numpy loads: the matrices that reach BLAS are small, so starting its threads costs more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and result tables make many objects and few cycles, so collecting at the usual pace finds nothing.
    gc.set_threshold(200_000)
    try:
        from allocspec.cli.running import run

        code = run(sys.argv[1:])
    except KeyboardInterrupt:  # before `run` could catch it, or while it was reporting an error
        code = INTERRUPTED
    gc.freeze()  # spares the last collection, on the way out
    sys.exit(code)
