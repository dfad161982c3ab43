"""`allocspec explore`."""

import threading
import webbrowser
from importlib.util import find_spec

import click

from allocspec.cli import options, output
from allocspec.cli.progress import showing_progress
from allocspec.diagnostics import SpecError


@click.command("explore")
@options.spec_argument
@options.scenario_option
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="The default is any free port.")
@click.option("--no-browser", is_flag=True, help="Only print the address of the page.")
def command(source: str, scenario: str | None, port: int, no_browser: bool) -> None:
    """Open a page on which to change SPEC and see the allocation follow. The file itself is never written."""
    if find_spec("shiny") is None:
        help = 'in your clone of allocspec, run: pip install ".[explore]"'
        raise SpecError.single("missing-extra", 'the page needs the "explore" extra', help=help)
    from allocspec.explore.server import listen, serve
    from allocspec.explore.workbench import Workbench

    def announce(address: str) -> None:
        output.write(address + "\n")
        output.say("The page is at this address, on this computer only. Ctrl-C stops it.")
        if not no_browser:  # on a thread, since some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    with listen(port) as listener:
        with showing_progress():
            bench = Workbench.open(source, scenario)
        serve(bench, listener, announce)
    output.say("Stopped.")
