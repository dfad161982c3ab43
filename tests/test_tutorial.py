"""Following the tutorial from top to bottom prints what it shows."""

import re
import shlex
from pathlib import Path

from allocspec.cli.running import run

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
TABLE, SPEC = Path("strata.csv"), Path("survey.yaml")


def marked(diff, sign):
    return "".join(line[1:] for line in diff.splitlines(keepends=True) if line.startswith(sign))


def edit(diff):
    """Replace the lines in whichever file has them; a diff that only adds goes at the end of the spec."""
    old, new = marked(diff, "-"), marked(diff, "+")
    path = TABLE if old and old in TABLE.read_text(encoding="utf-8") else SPEC
    text = path.read_text(encoding="utf-8")
    assert not old or text.count(old) == 1, diff
    path.write_text(text.replace(old, new) if old else text + new, encoding="utf-8")


def follow(command, shown, capsys):
    program, *arguments = shlex.split(command, comments=True)
    assert program == "allocspec"
    code = run(arguments)
    printed = "".join(capsys.readouterr())
    assert code == int(command.partition("# exits with ")[2] or 0), f"{command}\n{printed}"
    rest = printed
    for excerpt in filter(None, re.split(r"\.\.\.\n", shown)):
        assert excerpt in rest, f"{command}\n{printed}"
        rest = rest.partition(excerpt)[2]


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S):
        if language == "csv":
            TABLE.write_text(block, encoding="utf-8")
        elif language == "diff":
            edit(block)
        else:
            assert language == "console" and block.startswith("$ "), block
            for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
                follow(*step.split("\n", 1), capsys)
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"strata.csv", "survey.yaml", "report.html", "survey.lock.json"}
