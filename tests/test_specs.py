"""Every example in specs/ solves, without warnings, and meets what it asks for."""

from pathlib import Path

import pytest

import allocspec

SPECS = Path(__file__).parent.parent / "specs"
# Those in waves/ name columns that are still to be measured; tests/waves runs them.
EXAMPLES = sorted(path for path in SPECS.rglob("*.yaml") if path.parent.name != "waves")


def test_the_examples_are_found():
    assert SPECS / "business.yaml" in EXAMPLES


@pytest.mark.parametrize("integer", [False, True], ids=["continuous", "whole"])
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.relative_to(SPECS).as_posix())
def test_example_solves(path, integer):
    result = allocspec.solve(path, integer=integer).to_dict()
    assert result["status"] in (("optimal", "feasible") if integer else ("optimal",))
    assert result["objective"]["gap"] < 1e-3
    assert result["diagnostics"] == []
    for target in result["precision"]:
        assert target["achieved"] <= target["target"] * (1 + 1e-9)
    for limit in result["limits"]:
        assert (limit["min"] or 0) * (1 - 1e-9) <= limit["used"] <= (limit["max"] or limit["used"]) * (1 + 1e-9)
