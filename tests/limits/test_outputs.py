"""Every command that writes leaves its inputs and an earlier output whole, however it ends."""

import errno
import io
import json
import os
import signal
import sys
from pathlib import Path

import pytest
from limits.files import write_design

from allocspec import progress

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links, signals and resource limits")
SPEC = """\
version: 1
strata: {frame: frame.csv, id: h, unit: id}
variables: {y: {column: y}}
precision: [{file: targets.csv}]
objective: {minimize: {cost: units}}
scenarios: {other: {precision: [{file: other.csv}]}}
"""
WRITERS = [
    "solve s.yaml --format csv",
    "solve s.yaml --all-scenarios --format csv",
    "validate s.yaml --format text",
    "check s.yaml --format json",
    "diff s.yaml --scenario other --format text",
    "compile s.yaml --format npz",
    "frontier s.yaml --scale 1,2 --format csv",
    "strata s.yaml --format csv",
    "draw s.yaml --seed 1",
    "wave export s.yaml",
]
OTHERS = ["schema", "import mauss mauss.txt limits.txt --force"]
ADDING = [
    "lock s.yaml",
    "init frame.csv",
    "wave next s.yaml --n 8 --seed 2 --allow-pending",
    "wave record s.yaml --close",
]
EVERY = [f"{line} -o out" for line in WRITERS + OTHERS] + ADDING


@pytest.fixture
def design(cli):
    """With a lock that is due for renewal, a wave, and an earlier output."""
    Path("s.yaml").write_text(SPEC)
    Path("frame.csv").write_text("id,h,y\n" + "".join(f"{at},{'ab'[at % 2]},{at % 9}\n" for at in range(80)))
    for name in ("targets.csv", "other.csv"):
        Path(name).write_text("variable,rse\ny,0.1\n")
    Path("mauss.txt").write_text("STRATO\tN\tDOM1\tM1\tS1\tCOST\tCENS\na\t50\tx\t9\t2\t1\t0\nb\t70\tx\t8\t3\t1\t0\n")
    Path("limits.txt").write_text("DOM\tCV1\nDOM1\t0.05\n")
    assert cli("lock s.yaml")[0] == cli("wave next s.yaml --n 8 --seed 1")[0] == 0
    Path("s.lock.json").write_text(Path("s.lock.json").read_text() + "\n")
    Path("out").write_text("earlier")


@pytest.mark.parametrize("line", WRITERS)
def test_an_output_never_replaces_a_file_of_the_design(design, cli, snapshot, line):
    for at, name in enumerate(["s.yaml", "frame.csv", "other.csv", "s.lock.json", "s.waves/0001/units.csv"]):
        link = Path(f"link{at}")
        (link.hardlink_to if at % 2 else link.symlink_to)(name)
        before = snapshot()
        code, said = cli(f"{line} -o {link}")
        assert (code, "output-is-input" in said, snapshot()) == (2, True, before), name


@pytest.mark.parametrize("command", ["validate", "check"])
def test_the_table_of_an_invalid_spec_is_not_replaced(cli, snapshot, command):
    write_design(bounds={"least": 2})
    before = snapshot()
    assert (cli(f"{command} s.yaml --format text -o t.csv")[0], snapshot()) == (2, before)


@pytest.mark.parametrize("line", EVERY)
def test_a_write_that_fails_changes_nothing(design, cli, snapshot, monkeypatch, line):
    import resource

    before, usual = snapshot(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8, usual[1]))  # as a disk that fills up after a few bytes
    try:
        code, said = cli(line)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (code, "unwritable-file" in said, snapshot()) == (2, True, before)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: signal.raise_signal(signal.SIGINT))
        assert (cli(line)[0], snapshot()) == (130, before)

    def read_only(path, mode="r", *arguments, opened=Path.open, **options):  # modes do not bind the superuser
        if "r" not in mode:
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(path, mode, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", read_only)
        code, said = cli(line)
    assert (code, "permission denied" in said, snapshot()) == (2, True, before)
    assert cli(line)[0] == 0
    assert snapshot() != before


@pytest.mark.parametrize("line", [*WRITERS, *OTHERS, "lock s.yaml", "init frame.csv -o -", "wave status s.yaml"])
def test_a_closed_pipe_ends_quietly(design, cli, monkeypatch, line):
    reader, writer = os.pipe()
    os.close(reader)
    with io.TextIOWrapper(io.BufferedWriter(io.FileIO(writer, "w"))) as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        code, said = cli(line)
    assert (code, "error" in said) == (141, False)


@pytest.mark.parametrize("line", WRITERS)
def test_ctrl_c_while_reading(design, cli, snapshot, monkeypatch, line):
    before = snapshot()
    monkeypatch.setattr("allocspec.tables.reading.file_kind", lambda *_: signal.raise_signal(signal.SIGINT))
    assert (cli(f"{line} -o out"), snapshot()) == ((130, "interrupted\n"), before)


def test_ctrl_c_in_a_search_gives_the_best_allocation_so_far(cli, monkeypatch):
    rows = [f"s{at},{200 + at * 37 % 900},10,{1 + at * 7 % 11},g{at % 5},{3 + at * 13 % 17 / 7}" for at in range(50)]
    write_design(
        variables={"v0": {"mean": "mean", "sd": "sd"}},
        domains={"group": {"by": "group"}},
        costs={"field": {"per_unit": "cost"}},
        precision=[{"variable": "v0", "rse": 0.02}, {"variable": "v0", "domain": "group", "rse": 0.047}],
        objective={"minimize": {"cost": "field"}},
    )
    Path("t.csv").write_text("\n".join(["h,N,mean,sd,group,cost", *rows]))
    expired = progress.Clock.expired.fget

    def pressed_at_the_first_look(clock):
        if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            signal.raise_signal(signal.SIGINT)
        return expired(clock)

    monkeypatch.setattr(progress.Clock, "expired", property(pressed_at_the_first_look))
    assert cli("solve s.yaml -o best.json")[0] == 0
    monkeypatch.setattr(progress.Clock, "expired", property(expired))
    assert json.loads(Path("best.json").read_text())["status"] == "feasible"
    assert cli("check s.yaml --allocation best.json --gap 0.01")[0] == 0
