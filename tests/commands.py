"""A run of the command line inside the test's own process."""

import csv
import io
import json
from dataclasses import dataclass

from allocspec.cli.running import run


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def codes(self):
        return [record["code"] for record in self.json["diagnostics"]]

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


def ran(arguments, capsys):
    return Ran(run(arguments), *capsys.readouterr())
