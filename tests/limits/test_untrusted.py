"""A spec from a pull request runs no code, opens no connection, waits for nothing and writes nothing."""

import os
import socket
import sys
from pathlib import Path

import pytest
from limits.files import write_design

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs named pipes and links")
PLACES = {
    "table": lambda name: write_design(file=name),
    "frame": lambda name: write_frame(name),
    "targets": lambda name: write_design(precision=[{"file": name}]),
}


def write_frame(name):
    spec = f"strata: {{frame: '{name}', id: h}}\nvariables: {{y: {{column: y}}}}\n"
    Path("s.yaml").write_text(f"version: 1\n{spec}objective: {{minimize: {{cost: units}}}}\n")


@pytest.mark.parametrize("tag", ["!!python/object/apply:os.mkdir [made]", "!!python/name:os.mkdir", "!include t.csv"])
def test_a_tag_runs_nothing(cli, tag):
    write_design()
    Path("s.yaml").write_text(Path("s.yaml").read_text() + f"name: {tag}\n")
    code, said = cli("check s.yaml")
    assert (code, "yaml-tag" in said, Path("made").exists()) == (2, True, False)


@pytest.mark.parametrize("place", PLACES)
def test_a_url_is_not_opened(cli, place):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        for suffix in ("csv", "parquet"):
            PLACES[place](f"http://127.0.0.1:{server.getsockname()[1]}/t.{suffix}")
            code, said = cli("check s.yaml")
            assert (code, "it is a URL" in said) == (2, True)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("name", ["pipe", "link", "/dev/zero", *["/proc/self/status"] * (sys.platform == "linux")])
def test_only_regular_files_are_read(cli, place, name):
    os.mkfifo("pipe")
    Path("link").symlink_to("pipe")
    PLACES[place](name)
    code, said = cli("check s.yaml")
    assert (code, "not a regular file" in said) == (2, True)


@pytest.mark.parametrize("name", ["s.yaml", "s.lock.json"])
def test_a_pipe_as_spec_or_lock_is_refused(cli, name):
    write_design()
    Path(name).unlink(missing_ok=True)
    os.mkfifo(name)
    for line in ("check s.yaml", "diff s.yaml", "lock s.yaml"):
        assert cli(line)[0] == 2, line


@pytest.mark.parametrize("line", ["validate", "check", "solve", "compile", "strata", "draw --seed 1", "wave status"])
def test_names_are_no_queries_and_nothing_is_written(cli, snapshot, line):
    name = "y\"'); COPY (SELECT 1) TO 'made.csv'; --"
    header = name.replace('"', '""')
    Path("f.csv").write_text(f'id,h,"{header}"\n' + "".join(f"{at},{at % 2},{at}\n" for at in range(20)))
    write_design(variables={"v0": {"column": name}})
    spec = Path("s.yaml").read_text().replace("file: t.csv", "frame: f.csv").replace("size: N", "unit: id")
    Path("s.yaml").write_text(spec)
    before = snapshot()
    assert (cli(f"{line} s.yaml")[0], snapshot()) == (0, before)


def test_a_lock_is_not_written_through_a_link(cli, snapshot):
    write_design()
    Path("other.txt").write_text("kept")
    Path("s.lock.json").symlink_to("other.txt")
    before = snapshot()
    code, said = cli("lock s.yaml")
    assert (code, "it is a link" in said, snapshot()) == (2, True, before)
