"""The `--chart` option."""

from collections.abc import Callable, Iterable, Sequence

import click

from allocspec.cli.options import Command
from allocspec.report.formats import PICTURES


def chart_option(names: Iterable[str]) -> Callable[[Command], Command]:
    choices = click.Choice(list(dict.fromkeys(names)), case_sensitive=False)
    return click.option("--chart", type=choices, help="For SVG or PNG: draw this chart alone, without its title.")


def check_chart(chart: str | None, format_name: str, names: Sequence[str]) -> None:
    """Refuses, before a long run, a chart that is sure to be refused after it."""
    if chart is not None and format_name not in PICTURES:
        click.get_current_context().fail(f"--chart goes with svg or png, and not with {format_name}")
    if chart is not None and chart not in names:
        click.get_current_context().fail(f"this run has no chart {chart}: choose from {', '.join(names)}")
