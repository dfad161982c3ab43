"""Kept versions beside the present design, in the reports that `--all-scenarios` and `diff` give."""

from collections.abc import Sequence
from dataclasses import dataclass

from allocspec.explore.solving import Design
from allocspec.explore.workbench import Version
from allocspec.report import scenarios
from allocspec.report.document import Block, Item, Items, Section
from allocspec.report.labels import foremost
from allocspec.report.rows import MOST_IN_FULL
from allocspec.review import Scenarios, diff


@dataclass(frozen=True, eq=False)
class _Named(Scenarios):
    headings: Sequence[str] = ()

    @property
    def labels(self) -> list[str]:
        return list(self.headings)


def side_by_side(versions: Sequence[Version], now: Design) -> list[Section]:
    designs, headings = [*(version.design for version in versions), now], [*(v.name for v in versions), "Now"]
    report = scenarios.report(_Named([d.spec for d in designs], [d.result for d in designs], headings=headings))
    return [Section("Totals", report.lead), *report.sections]


def what_changed(version: Version, now: Design) -> Section:
    changes = diff(version.design.result, now.result).changes
    shown, notes = foremost(changes, MOST_IN_FULL)
    blocks: list[Block] = (
        [Items([Item(str(change)) for change in shown]), *notes] if shown else ["The inputs are the same."]
    )
    return Section(f"What changed since {version.name}", blocks)
