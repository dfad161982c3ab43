"""The steps of a study that the command line and Python share. Each adds at most one entry to the record."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from allocspec.diagnostics import SpecError
from allocspec.sampling.keys import checked_seed
from allocspec.spec.from_python import is_dataframe
from allocspec.spec.sources import shown_path
from allocspec.tables import ReadOptions, Table, read_table, table_from_dataframe
from allocspec.waves.allocating import stand_ins
from allocspec.waves.drawing import Wave, draw_wave, require_none_pending
from allocspec.waves.exporting import Merged, all_data, recorded_wave_list
from allocspec.waves.history import History
from allocspec.waves.intake import Intake, take_in


def next_wave(
    history: History,
    n: object,
    seed: int,
    auxiliary: str | Mapping[str, str] | None,
    note: str | None,
    dry_run: bool,
    allow_pending: bool,
    solver: Mapping[str, Any],
) -> Wave:
    size, seed = _checked_size(n), checked_seed(seed)
    if not (dry_run or allow_pending):
        require_none_pending(history)
    wave, entry = draw_wave(history, size, seed, stand_ins(history, auxiliary), _text(note), solver)
    if dry_run or entry is None:
        return wave
    history.store.add(entry)
    return replace(wave, recorded=True)


def record(
    history: History,
    source: Any,
    columns: Sequence[str],
    revise: Sequence[str],
    close: bool,
    note: str | None,
    options: ReadOptions,
) -> Intake:
    _require_sample(history)
    if source is None and (columns or revise or not close):
        raise SpecError.single("invalid-option", "there is no table to record")
    table = None if source is None else _table(history, source, options)
    intake = take_in(history, table, columns, revise, close, _text(note))
    if intake.entry is not None:
        history.store.add(intake.entry)
    return intake


def export(history: History, wave: int | None, sampled: bool) -> Merged:
    _require_sample(history)
    return all_data(history, sampled) if wave is None else recorded_wave_list(history, wave)


def _table(history: History, source: Any, options: ReadOptions) -> Table:
    if is_dataframe(source):
        return table_from_dataframe(source, "the DataFrame")
    if not isinstance(source, str | os.PathLike):
        raise SpecError.single(
            "invalid-option", f"values come as a DataFrame or a file, not as {type(source).__name__}"
        )
    return read_table(Path(source), shown_path(Path(source)), options, [history.design.unit])


def _require_sample(history: History) -> None:
    if not history.state:
        message = f"no wave is recorded in {history.store.name}"
        raise SpecError.single("no-wave", message, help="draw the first with `allocspec wave next`")


def _checked_size(n: object) -> int | None:
    if isinstance(n, str) and n == "rest":
        return None
    if isinstance(n, bool) or not isinstance(n, Integral) or int(n) < 1:
        raise SpecError.single(
            "invalid-option", f'the size of a wave must be a whole number from 1, or "rest", not {n}'
        )
    return int(n)


def _text(note: object) -> str | None:
    return None if note is None else str(note)
