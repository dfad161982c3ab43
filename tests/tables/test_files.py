"""Opening inputs, and writing outputs."""

import csv
import errno
import io
import os
from pathlib import Path

import numpy as np
import pytest

from allocspec.tables import csv_bytes, read_bytes, read_table, unguard, write_atomically, writing

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes or modes")
TEXTS = ["=1+1", "+a", "-a", "@a", " =a", "\t=a", "'=a", "''-a", "'a", 'a"b', "a,b", "a\nb", "01", "Zürich"]


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "out.csv"
    path.write_bytes(b"earlier")
    return path


def test_only_a_local_regular_file_is_read(earlier, refusal):
    folder = earlier.parent
    assert "URL" in refusal(read_table, Path(url := "https://example.invalid/a.csv"), url).message
    assert "folder" in refusal(read_table, folder, "data").message
    assert refusal(read_table, folder / "Out.cvs", "Out.cvs").help == 'did you mean "out.csv"?'
    assert refusal(read_bytes, earlier, "out.csv", 6).code == "file-too-large"
    assert read_bytes(earlier, "out.csv", 7) == b"earlier"


@posix_only
def test_a_pipe_is_not_waited_for(tmp_path, refusal):
    os.mkfifo(tmp_path / "pipe")
    assert refusal(read_table, tmp_path / "pipe", "pipe").code == "unreadable-file"


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize(
    "fault", [OSError(errno.ENOSPC, "No space left"), PermissionError(errno.EACCES, "Denied"), KeyboardInterrupt()]
)
def test_a_failed_write_leaves_the_earlier_file_alone(earlier, monkeypatch, refusal, step, fault):
    def fail(*_):
        raise fault

    monkeypatch.setattr(os if step == "fsync" else Path, step, fail)
    if isinstance(fault, OSError):
        assert refusal(write_atomically, earlier, b"new").message.endswith(fault.strerror.lower())
    else:
        with pytest.raises(KeyboardInterrupt):
            write_atomically(earlier, b"new")
    assert [path.read_bytes() for path in earlier.parent.iterdir()] == [b"earlier"]


def test_refused_outputs(earlier, refusal):
    folder = earlier.parent
    assert (
        refusal(write_atomically, earlier, b"new", protect=[folder / ".." / folder.name / "out.csv"]).code
        == "output-is-input"
    )
    assert refusal(write_atomically, earlier, b"new", overwrite=False).code == "output-exists"
    assert refusal(write_atomically, folder / "none" / "a.csv", b"new").code == "unwritable-file"
    assert refusal(write_atomically, folder, b"new").code == "unwritable-file"
    assert earlier.read_bytes() == b"earlier"


@posix_only
def test_a_link_is_followed_and_the_mode_is_kept(earlier, refusal):
    (link := earlier.with_name("link.csv")).symlink_to(earlier)
    earlier.chmod(0o640)
    assert refusal(write_atomically, link, b"new", protect=[earlier]).code == "output-is-input"
    write_atomically(link, b"new")
    assert (link.is_symlink(), earlier.read_bytes(), earlier.stat().st_mode & 0o777) == (True, b"new", 0o640)


def test_formulas_are_guarded_reversibly():
    _, *cells = (row[0] for row in csv.reader(io.StringIO(csv_bytes({"id": TEXTS}).decode(), newline="")))
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    assert list(map(unguard, cells)) == TEXTS


def test_numbers_are_written_plainly():
    columns = {"x": np.array([-1.5, 3.0, np.nan]), "y": [True, None, -2]}
    assert csv_bytes(columns, "\t") == b"x\ty\n-1.5\ttrue\n3\t\n\t-2\n"


@pytest.mark.parametrize("separator", ",\t")
def test_both_writers_give_the_same_bytes(monkeypatch, separator):
    chance, count = np.random.default_rng(2), 50 * len(TEXTS)
    floats = chance.normal(size=count) * 10.0 ** chance.integers(-20, 20, count)
    floats[:6] = [np.nan, np.inf, 0.0, -0.0, 1e-4, 1e9]
    columns = {"=id": TEXTS * 50, "x": floats, "n": chance.integers(-9, 9, count), "flag": floats > 0}
    columns |= {"mixed": [None, 1.5, "-a", 2, True, "b", 0.0] * 100, "array": np.array(TEXTS * 50)}
    plain = csv_bytes(columns, separator)
    monkeypatch.setattr(writing, "ARROW_CELLS", 0)
    assert csv_bytes(columns, separator) == plain
