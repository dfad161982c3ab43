"""The files of a design, which an output never replaces even if this run has not read them."""

import os
from pathlib import Path

from allocspec.review.locks import lock_path
from allocspec.spec.loading import named_files
from allocspec.waves.study import record_folder


def belongings(spec: Path, with_lock: bool) -> list[Path]:
    """The tables that a spec names under any scenario, its wave record and its lock, as far as they exist."""
    files = [*named_files(spec), *record_folder(spec).glob("*/*"), *([lock_path(spec)] if with_lock else [])]
    return list(filter(os.path.exists, files))
