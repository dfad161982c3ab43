"""Specs as dicts, and the comparison of a solve with the oracle."""

import numpy as np
import pytest
from oracle import Design

import allocspec
from allocspec.backends.registry import BUILT_IN

CONTINUOUS_BACKENDS = [backend for backend in BUILT_IN if not backend.integer]
LEAST_SIZE = {"minimize": {"cost": "units"}}
LEAST_VARIANCE = {"minimize": {"variable": "y", "measure": "var"}}
EVERY_VARIABLE = {"variable": ["y", "z", "p"]}
BUDGET = {"cost": "money", "max": 8000}


def rows(**columns):
    """Inline rows from columns, with the identifiers s1, s2, ... in the column h."""
    lines = zip(*columns.values(), strict=True)
    return [{"h": f"s{number}", **dict(zip(columns, line, strict=True))} for number, line in enumerate(lines, 1)]


def design(table, **sections):
    """A spec over these rows. Unless it says otherwise, it has one variable y and asks for the least sample."""
    return {
        "version": 1,
        "strata": {"rows": table, "id": "h", "size": "N"},
        "variables": {"y": {"mean": "mean", "sd": "sd"}},
        "objective": LEAST_SIZE,
    } | sections


def units(**ends):
    return [{"cost": "units", **ends}]


def survey(**sections):
    """Six strata with nonresponse, a design effect, overlapping domains and every kind of cost."""
    table = rows(
        N=[900, 400, 2500, 150, 1200, 700],
        region=["north", "north", "south", "south", "west", "west"],
        kind=["town", "country"] * 3,
        response=[0.9, 0.7, 0.6, 1, 0.8, 0.75],
        deff=[1, 1.4, 1.2, 1, 2, 0.9],
        mean=[12, 30, 8, 90, 15, 11],
        sd=[6, 21, 3, 70, 9, 12],
        total=[4000, 900, 30000, 2000, 5000, 8000],
        variance=[9, 2, 80, 50, 6, 110],
        p=[0.2, 0.5, 0.1, 0.8, 0.35, 0.6],
        cost=[8, 15, 6, 30, 10, 18],
        setup=[100, 50, 100, 20, 80, 60],
    )
    defaults = {
        "strata": {"rows": table, "id": "h", "size": "N", "response_rate": "response"},
        "variables": {
            "y": {"mean": "mean", "sd": "sd", "deff": "deff"},
            "z": {"total": "total", "variance": "variance"},
            "p": {"proportion": "p"},
        },
        "domains": {
            "region": {"by": "region"},
            "kind": {"by": "kind"},
            "picked": {"strata": ["s1", "s2", "s5"]},
            "towns": {"by": "region", "where": {"kind": "town", "region": ["north", "west"]}},
        },
        "costs": {"money": {"per_unit": "cost", "fixed": "setup", "overhead": 500}},
        "objective": {"minimize": {"cost": "money"}},
    }
    return design(table, **defaults | sections)


def solve_continuous(spec, **options):
    """Solves, and requires the oracle's optimum."""
    truth, result = Design(spec), allocspec.solve(spec, integer=False, **options)
    assert result.status == "optimal"
    assert truth.holds(result.n, 1e-8)
    assert result.value == pytest.approx(truth.value(result.n), rel=1e-6, abs=1e-12)
    assert result.value == pytest.approx(truth.continuous_optimum(), rel=1e-5, abs=0 if result.value else 1e-3)
    return result


def solve_whole(spec, **options):
    """Solves, and requires what brute force finds: the same optimum, or that there is none."""
    truth, result = Design(spec), allocspec.solve(spec, integer=True, **options)
    best = truth.whole_optimum()
    assert result.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        assert result.n.dtype == np.int64
        assert all(n in sizes for n, sizes in zip(result.n, truth.sizes(), strict=True))
        assert truth.holds(result.n)
        assert truth.value(result.n) == pytest.approx(best, rel=2e-9, abs=1e-15)
        assert result.value == pytest.approx(best, rel=2e-9, abs=1e-15)
    return result
