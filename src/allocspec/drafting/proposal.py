"""The roles that a table's columns seem to have."""

from dataclasses import dataclass, field
from typing import Any

MOST_DOMAINS = 4


@dataclass
class Proposal:
    """Sections of a spec, as plain data. `key` is the one under which `strata` names the table."""

    key: str
    strata: dict[str, Any] = field(default_factory=dict)
    size: str | int = "N"  # what a proportional allocation follows
    variables: dict[str, dict[str, Any]] = field(default_factory=dict)
    shares: list[str] = field(default_factory=list)  # the variables that are proportions
    domains: dict[str, dict[str, Any]] = field(default_factory=dict)
    cost: dict[str, str] = field(default_factory=dict)
    bounds: dict[str, Any] = field(default_factory=lambda: {"min": 2})
    doubts: list[str] = field(default_factory=list)  # what was left out or only just guessed, and why
    unused: list[str] = field(default_factory=list)
    split: dict[str, Any] = field(default_factory=dict)  # a step of `refine` that is worth a try

    def add_variable(self, name: str, definition: dict[str, Any], is_share: bool) -> None:
        self.variables[name := _free(name, self.variables)] = definition
        self.shares += [name] * is_share

    def add_domain(self, column: str) -> None:
        self.domains[_free(column, self.domains | {"all": {}})] = {"by": column}

    def sections(self) -> dict[str, Any]:
        costs = {"fieldwork": self.cost} if self.cost else {}
        sections = {"variables": self.variables, "domains": self.domains, "costs": costs, "bounds": self.bounds}
        return {key: section for key, section in sections.items() if section}


def _free(name: str, taken: dict[str, Any]) -> str:
    return next(new for new in (name, *(f"{name}_{k}" for k in range(2, len(taken) + 3))) if new not in taken)
