"""Each spec in bad/ is refused with the text in the file beside it. UPDATE_SNAPSHOTS=1 rewrites those files."""

import os
from pathlib import Path

import pytest

from allocspec.diagnostics import SpecError
from allocspec.spec import load

BAD = Path(__file__).with_name("bad")


@pytest.mark.parametrize("path", sorted(BAD.glob("*.yaml")), ids=lambda path: path.stem)
def test_diagnostics_match_the_snapshot(path, monkeypatch):
    monkeypatch.chdir(BAD)
    with pytest.raises(SpecError) as caught:
        load(path.name)
    text, snapshot = f"{caught.value}\n", path.with_suffix(".txt")
    if os.environ.get("UPDATE_SNAPSHOTS"):
        snapshot.write_text(text, encoding="utf-8")
    assert text == snapshot.read_text(encoding="utf-8")
