from pathlib import Path

import pytest

from allocspec.cli.running import run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(capsys):
    """Writes the files, runs the command, and gives its exit code, standard output and standard error."""

    def call(line, files=()):
        for name, text in dict(files).items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(text, encoding="utf-8")
        return run(line.split()), *capsys.readouterr()

    return call
