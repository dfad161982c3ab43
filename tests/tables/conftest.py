import pytest

from allocspec.diagnostics import SpecError
from allocspec.tables import ReadOptions, delimited, read_table


@pytest.fixture
def read_file(tmp_path):
    """Reads text or bytes as a file."""

    def read(content, expect=(), suffix="csv", **options):
        path = tmp_path / f"table.{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, path.name, ReadOptions(**options), expect)

    return read


@pytest.fixture(params=["small", "large"])
def read(request, read_file, monkeypatch):
    """The same, once by the path for small text files and once by the path for large ones."""
    if request.param == "large":
        monkeypatch.setattr(delimited, "ARROW_BYTES", 0)
    return read_file


@pytest.fixture
def refusal():
    """The first diagnostic of a call that must fail."""

    def first(call, *args, **kwargs):
        with pytest.raises(SpecError) as caught:
            call(*args, **kwargs)
        return caught.value.diagnostics[0]

    return first
