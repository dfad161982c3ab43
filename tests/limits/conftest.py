import os
import subprocess
import sys
from pathlib import Path

import pytest

from allocspec.cli.running import run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ALLOCSPEC_DEBUG", raising=False)
    return tmp_path


@pytest.fixture
def cli(capsys):
    """Gives the exit code and standard error."""
    return lambda line: (run(line.split()), capsys.readouterr().err)


@pytest.fixture
def capped():
    """The same in a process of its own, with 2 GiB of memory and a minute of computing."""
    if sys.platform != "linux":
        pytest.skip("needs the resource limits of Linux")

    def call(line):
        command = ["sh", "-c", 'ulimit -v 2097152 && ulimit -t 60 && exec "$@"', "-", sys.executable, "-m", "allocspec"]
        ran = subprocess.run([*command, *line.split()], capture_output=True, text=True, timeout=300)
        return ran.returncode, ran.stderr

    return call


@pytest.fixture
def snapshot():
    """Gives the content of every file in the working directory and below."""
    return lambda: {path: path.read_bytes() for path in Path().rglob("*") if os.path.isfile(path)}  # noqa: PTH113
