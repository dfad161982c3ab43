"""`allocspec explain`."""

import click

from allocspec.cli import output
from allocspec.diagnostics import catalogue


@click.command("explain")
@click.argument("code", required=False)
def command(code: str | None) -> None:
    """Explain CODE, the word in square brackets in an error or a warning. Without it, list the codes."""
    text = "\n".join(catalogue.codes()) if code is None else catalogue.explain(code)
    output.write(text.rstrip("\n") + "\n")
