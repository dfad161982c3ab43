"""`allocspec schema`."""

from pathlib import Path

import click

from allocspec.cli import options, output


@click.command("schema")
@options.output_option
def command(path: Path | None) -> None:
    """Print the JSON Schema of the spec language, with which an editor can complete and check a spec."""
    from allocspec.spec import schema_text

    output.write(schema_text(), path)
