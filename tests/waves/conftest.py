import csv
import shlex
from pathlib import Path

import commands
import numpy as np
import pytest

SPEC = """\
version: 1
strata: {frame: frame.csv, id: group, unit: id%s}
variables: {y: {column: %s}}
"""
NEYMAN = "objective: {minimize: {variable: y, measure: var}}\n"


class Survey:
    """Three groups of 40 units. The auxiliary x spreads as 1 : 2 : 3, and the true y as 6 : 2 : 1."""

    def __init__(self, capsys):
        self._capsys = capsys
        noise = np.random.default_rng(5).normal(size=40)
        self.frame = [
            {"id": f"{40 * g + i:03}", "group": "abc"[g], "x": round(10 + (g + 1) * noise[i], 3)}
            for g in range(3)
            for i in range(40)
        ]
        self.truth = {row["id"]: round((6, 2, 1)[at // 40] * noise[at % 40], 3) for at, row in enumerate(self.frame)}
        self.write("frame.csv", self.frame)
        self.spec()

    def spec(self, strata="", rest=NEYMAN, column="y"):
        Path("s.yaml").write_text(SPEC % (strata and ", " + strata, column) + rest, encoding="utf-8")

    def write(self, name, rows):
        with Path(name).open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows(rows)

    def run(self, command, rest="", code=0):
        ran = commands.ran(["wave", command, "s.yaml", *shlex.split(rest)], self._capsys)
        assert ran.code == code, ran.err
        return ran

    def refused(self, command, rest, error):
        before = self.record_files()
        ran = self.run(command, rest, code=2)
        assert f"error[{error}]" in ran.err
        assert self.record_files() == before
        return ran.err

    def next(self, rest):
        return self.run("next", f"{rest} --format json").json

    def first(self, n=30):
        return self.next(f"--n {n} --seed 1 --auxiliary x")

    def record(self, rows, rest=""):
        self.write("values.csv", rows)
        return self.run("record", f"values.csv {rest} --format json").json

    def refuses(self, rows, error, rest=""):
        self.write("values.csv", rows)
        return self.refused("record", f"values.csv {rest}", error)

    def measure(self, ids, rest=""):
        return self.record([{"id": unit, "y": self.truth[unit]} for unit in ids], rest)

    def status(self):
        return self.run("status", "--format json").json

    def export(self):
        return {row["id"]: row for row in self.run("export").rows}

    def record_files(self):
        return {path.as_posix(): path.read_bytes() for path in Path("s.waves").rglob("*") if path.is_file()}


@pytest.fixture
def survey(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ALLOCSPEC_DEBUG", "1")
    return Survey(capsys)
