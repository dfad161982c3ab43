import ast
import re
from functools import cache
from pathlib import Path

import pytest

import allocspec
from allocspec.diagnostics import Diagnostic, Log, Place, SpecError, printable
from allocspec.diagnostics.catalogue import codes, explain


@cache
def source_nodes():
    paths = Path(allocspec.__file__).parent.rglob("*.py")
    return [node for path in paths for node in ast.walk(ast.parse(path.read_bytes()))]


def strings(nodes):
    return {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}


def codes_in_calls():
    """The literals passed to Diagnostic, or to any function with a parameter called `code`."""
    positions = {("Diagnostic", 1)}
    for node in source_nodes():
        if isinstance(node, ast.FunctionDef) and node.name != "command":  # or `click.command("solve")` would count
            names = [argument.arg for argument in node.args.args if argument.arg not in ("self", "cls")]
            positions |= {(node.name, at) for at, name in enumerate(names) if name == "code"}
    passed = []
    for node in source_nodes():
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", getattr(node.func, "id", None))
            passed += [argument for at, argument in enumerate(node.args) if (name, at) in positions]
            passed += [keyword.value for keyword in node.keywords if keyword.arg == "code"]
    passed += [branch for node in passed if isinstance(node, ast.IfExp) for branch in (node.body, node.orelse)]
    return {text for text in strings(passed) if re.fullmatch(r"[a-z]+(-[a-z]+)*", text)}


def test_every_code_has_a_page():
    used = codes_in_calls()
    assert {"unknown-key", "bad-value", "yaml-syntax", "unknown-stratum"} <= used
    assert sorted(used - set(codes())) == []


def test_every_page_is_used():
    assert sorted(set(codes()) - strings(source_nodes())) == []


def test_explain_takes_a_code_as_it_is_printed():
    assert "`rse`" in explain("unknown-key")
    assert explain("error[unknown-key]:") == explain("UNKNOWN_KEY") == explain("unknown-key")
    with pytest.raises(SpecError, match='did you mean "unknown-column"'):
        explain("unknown-colum")
    with pytest.raises(SpecError, match="no diagnostic code"):
        explain("../codes/unknown-key")


def test_printable_spells_out_what_a_terminal_would_obey():
    assert printable("\x1b[2J\x9b\r\n\u202e\udc80") == r"\x1b[2J\x9b\r\n\u202e\udc80"
    assert printable("Zürich 東京 a\\b") == "Zürich 東京 a\\b"


def test_every_part_of_a_diagnostic_is_made_printable():
    text = str(Diagnostic("error", "bad-value", "a\x1b", Place("b\x1b", 1, 1, 1, "c\x1b"), "d\x1b\n"))
    assert [line for line in text.split("\n") if not line.isprintable()] == []
    assert (text.count(r"\x1b"), text.count("\n")) == (4, 5)


@pytest.mark.parametrize(
    ("before", "cells"), [("ab ", 3), ("\t\x1b", 5), ("東京", 4), ("e\u0301", 1), ("x" * 9000, 83)]
)
def test_carets_stand_below_the_span(before, cells):
    place = Place("survey.yaml", 1, len(before) + 1, 3, f"{before}bad{' ' * (len(before) // 10)}")
    *_, source, carets = str(Diagnostic("error", "bad-value", "", place)).split("\n")
    assert carets == f"  | {' ' * cells}^^^"
    assert "bad" in source
    assert len(source) < 200


def test_a_flood_of_one_mistake_does_not_bury_another():
    log = Log()
    for line in range(1, 1001):
        log.error("unknown-level", "no such level", Place("a.csv", line))
    log.error("unknown-key", "unknown key", Place("b.yaml", 1))
    with pytest.raises(SpecError) as caught:
        log.close()
    found = caught.value.diagnostics
    assert [error.code for error in found] == ["unknown-level"] * 50 + ["unknown-key"]
    assert "950 more" in found[49].message
