"""The report's tables and charts, as parts of the page."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from htmltools import HTML, Tag, TagChild, TagList, tags
from shiny import reactive

from allocspec.report.charts import charts_of
from allocspec.report.charts.svg import inline
from allocspec.report.document import Block, Document, Section
from allocspec.report.html.rendering import as_fragment
from allocspec.report.python import without_flags
from allocspec.result import Result

T = TypeVar("T")


def sections(found: Iterable[Section | None]) -> HTML:
    parts = [replace(section, blocks=list(map(_without_flags, section.blocks))) for section in found if section]
    return HTML(as_fragment(Document("", sections=parts), footer=""))


def block(part: Block) -> HTML:
    return HTML(as_fragment(Document("", [part]), footer=""))


def _without_flags(part: Block) -> Block:
    return without_flags(part) if isinstance(part, str) else part


def charts(result: Result) -> TagChild:
    figures = [
        tags.figure(tags.h2(chart.title), tags.p(chart.caption, class_="hint"), HTML(inline(chart)))
        for chart in charts_of(result)
    ]
    return TagList(*figures) if figures else tags.p("There is no allocation to show.", class_="hint")


def sender(label: str, name: str, value: int, disabled: bool = False) -> Tag:
    """A button that gives the input of this name the value."""
    return tags.button(label, type="button", class_="btn quiet", data_send=name, data_value=value, disabled=disabled)


def in_background(
    wanted: Callable[[], bool], subject: Callable[[], T], draw: Callable[[T], TagChild]
) -> Callable[[], TagChild]:
    """For a part that is slow to draw, so that the controls and totals need not wait for it."""
    asked: list[T] = []

    @reactive.extended_task
    async def task() -> TagChild:
        return await asyncio.to_thread(draw, asked[0])

    @reactive.effect
    def _() -> None:
        # One drawing at a time, and then straight on to the newest subject.
        if wanted() and task.status() != "running" and asked != [subject()]:
            asked[:] = [subject()]
            task()

    return task.result
