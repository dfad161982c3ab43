"""Designs under review: checks of an allocation, locks, scenarios side by side, and differences."""

from allocspec.review.allocations import Allocation, read_allocation
from allocspec.review.differences import Difference, diff
from allocspec.review.inputs import input_digests
from allocspec.review.judging import Judgement, check
from allocspec.review.scenarios import Scenarios, load_scenarios, solve_scenarios

__all__ = [
    "Allocation",
    "Difference",
    "Judgement",
    "Scenarios",
    "check",
    "diff",
    "input_digests",
    "load_scenarios",
    "read_allocation",
    "solve_scenarios",
]
