"""Usage errors, faults, interrupts and streams that break."""

import os
import sys
import threading
from pathlib import Path

import pytest

from allocspec.cli import progress
from allocspec.cli.commands import COMMANDS
from allocspec.diagnostics import catalogue
from allocspec.progress import announce, listener

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and devices")


def raising(error):
    def fail(*arguments):
        raise error

    return fail


@pytest.mark.parametrize(
    "line",
    ["solve --format json", "solve neyman.yaml --nope --format=json", "slove --format json", "validate --format JSON"],
)
def test_a_usage_error_is_json_where_json_was_asked_for(cli, line):
    ran = cli(line)
    assert (ran.code, ran.json["status"], ran.json["diagnostics"][0]["code"]) == (2, "invalid", "usage")


@pytest.mark.parametrize(
    ("line", "hint"),
    [("slove", 'did you mean "solve"?'), ("neyman.yaml", "allocspec solve neyman.yaml"), ("", "Commands:")],
)
def test_a_missing_command_gets_a_hint(cli, line, hint):
    ran = cli(line)
    assert (ran.code, ran.out) == (2, "")
    assert hint in ran.err


def test_a_fault_exits_with_3_and_shows_its_traceback_only_on_request(cli, monkeypatch):
    monkeypatch.setattr("allocspec.api.run", raising(KeyError("x")))
    ran = cli("solve neyman.yaml")
    assert (ran.code, ran.out) == (3, "")
    assert "error[internal-error]: KeyError" in ran.err
    assert "Traceback" not in ran.err
    monkeypatch.setenv("ALLOCSPEC_DEBUG", "1")
    assert "Traceback" in cli("solve neyman.yaml").err


@pytest.mark.parametrize(
    ("error", "code", "said"), [(KeyboardInterrupt, 130, "interrupted"), (MemoryError, 3, "memory")]
)
def test_a_run_that_is_cut_short_leaves_no_file(cli, monkeypatch, error, code, said):
    monkeypatch.setattr("allocspec.api.run", raising(error))
    ran = cli("solve neyman.yaml -o a.csv")
    assert (ran.code, ran.out, Path("a.csv").exists()) == (code, "", False)
    assert said in ran.err


@posix_only
@pytest.mark.parametrize("line", ["schema", "--help"])
def test_a_closed_pipe_ends_quietly(process, line):
    reader, writer = os.pipe()
    os.close(reader)
    ran = process(line, stdout=writer)
    os.close(writer)
    assert (ran.returncode, ran.stderr) == (141, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_an_error_unless_it_holds_only_messages(process):
    with Path("/dev/full").open("wb") as full:
        ran, mute = process("schema", stdout=full), process("explain no-such-code", stderr=full)
    assert ran.returncode == 2
    assert ran.stderr.decode().strip().endswith("cannot write to standard output: no space left on device")
    assert mute.returncode == 2


def test_output_is_utf_8_whatever_the_code_page(process):
    Path("strata.csv").write_text("stratum,N,mean,sd,cost\n東京,100,10,1,1\nŁódź,200,10,2,4\n", encoding="utf-8")
    ran = process("solve neyman.yaml", PYTHONIOENCODING="cp437")
    assert ran.returncode == 0
    assert "東京" in ran.stdout.decode()
    assert rb"\u6771\u4eac" in process("explain 東京", PYTHONIOENCODING="cp437").stderr


def imported(ran):
    assert ran.returncode == 0
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in ran.stderr.decode().splitlines()}


@pytest.mark.parametrize("line", ["--help", "--version", "schema", *(f"{name} --help" for name in COMMANDS)])
def test_help_imports_no_numerics(process, line):
    modules = imported(process(line, python=["-X", "importtime"]))
    assert "click" in modules
    assert not modules & {"numpy", "scipy", "yaml", "jsonschema", "rich"}


def test_a_small_solve_imports_nothing_heavy(process):
    modules = imported(process("solve neyman.yaml", python=["-X", "importtime"]))
    assert "numpy" in modules
    assert not modules & {"pandas", "rich", "pyarrow", "cvxpy"}


def test_progress_needs_a_terminal():
    with progress.showing_progress():
        assert listener.get() is None


def test_progress_is_drawn_on_a_terminal_once_the_quiet_time_is_over(monkeypatch, capsys):
    drawn, written = threading.Event(), []

    def write(text):
        written.append(text)
        if "3 of 10" in text:
            drawn.set()

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(sys.stderr, "write", write)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 3600)
    with progress.showing_progress():
        announce("sifting", 3, 10)
    assert written == []
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with progress.showing_progress():
        announce("sifting", 3, 10)
        assert drawn.wait(60)
    assert "sifting" in "".join(written)
    assert capsys.readouterr().out == ""


def test_the_codes_of_the_command_line_have_pages():
    assert {"usage", "unknown-format", "internal-error", "out-of-memory"} <= set(catalogue.codes())
