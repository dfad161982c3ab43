"""A survey in waves, from Python. Every call reads the spec, the frame and the record anew."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from allocspec.diagnostics import SpecError
from allocspec.sampling.dataframes import warn
from allocspec.spec.sources import shown_path
from allocspec.tables import ReadOptions
from allocspec.waves.design import SpecSource, read_design
from allocspec.waves.drawing import Wave
from allocspec.waves.history import History, replay
from allocspec.waves.status import status_of
from allocspec.waves.steps import export, next_wave, record
from allocspec.waves.store import read_store

if TYPE_CHECKING:
    from pandas import DataFrame

SUFFIX = ".waves"


class Study:
    """A survey in waves: a spec with a frame, and the record of what has been drawn and measured.

    The record lies in `folder`, by default SPEC-stem.waves beside the spec. A spec given as a dict needs one.
    Invalid input raises SpecError, and then nothing is recorded.
    """

    def __init__(
        self, spec: SpecSource, folder: str | os.PathLike[str] | None = None, *, scenario: str | None = None
    ) -> None:
        self._spec, self._scenario = spec, scenario
        self.folder = record_folder(spec) if folder is None else Path(folder)

    def __repr__(self) -> str:
        return f"<Study in {shown_path(self.folder)}>"

    def next(
        self,
        n: int | Literal["rest"],
        *,
        seed: int,
        auxiliary: str | Mapping[str, str] | None = None,
        note: str | None = None,
        dry_run: bool = False,
        allow_pending: bool = False,
        gap: float | None = None,
        time_limit: float | None = None,
    ) -> Wave:
        """Allocates and draws `n` further units. `auxiliary` is a column, or by variable one, that stands in."""
        solver = {"gap": gap, "time_limit": time_limit}
        wave = next_wave(history_of(self), n, seed, auxiliary, note, dry_run, allow_pending, solver)
        warn(wave.diagnostics)
        return wave

    def record(
        self,
        table: "DataFrame | str | os.PathLike[str] | None" = None,
        *,
        columns: str | Sequence[str] = (),
        revise: str | Sequence[str] = (),
        close: bool = False,
        note: str | None = None,
    ) -> dict[str, Any]:
        """Takes in collected values, and counts what was new. With `close`, whoever stays pending did not respond."""
        intake = record(history_of(self), table, _listed(columns), _listed(revise), close, note, ReadOptions())
        warn(intake.diagnostics)
        return intake.to_dict()

    def status(self) -> dict[str, Any]:
        """As `wave status --format json` writes it."""
        return status_of(history_of(self))

    def export(self, *, wave: int | None = None, sampled: bool = False) -> "DataFrame":
        """The frame with the recorded values, wave indicators and weights; or the list of one wave's units."""
        merged = export(history_of(self), wave, sampled)
        warn(merged.sample.warnings)
        return merged.dataframe()


def record_folder(spec: SpecSource) -> Path:
    if not isinstance(spec, str | os.PathLike):
        message = "a study needs the path of a spec, or else a dict and a `folder` for its record"
        raise SpecError.single("invalid-option", message)
    return Path(spec).parent / (Path(spec).stem + SUFFIX)


def history_of(study: Study) -> History:
    return replay(read_design(study._spec, study._scenario), read_store(study.folder))


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
