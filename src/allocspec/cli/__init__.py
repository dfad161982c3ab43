"""The command line. Only this package prints or exits."""

import os
import sys
from typing import NoReturn


def main() -> NoReturn:
    # Set before numpy loads: the matrices that reach BLAS are small, so starting its threads costs more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from allocspec.cli.running import run

    sys.exit(run(sys.argv[1:]))
