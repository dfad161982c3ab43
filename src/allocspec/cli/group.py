"""The top-level command, which imports a subcommand only when it is called."""

from importlib import import_module

import click

from allocspec import __version__
from allocspec.cli.commands import COMMANDS
from allocspec.diagnostics import did_you_mean


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            return import_module(f"allocspec.cli.commands.{COMMANDS[cmd_name][0]}").command
        if ctx.resilient_parsing:
            return None
        is_spec = cmd_name.lower().endswith((".yaml", ".yml"))
        hint = f"did you mean `allocspec solve {cmd_name}`?" if is_spec else did_you_mean(cmd_name, COMMANDS)
        ctx.fail(f'there is no command "{cmd_name}"; {hint}')

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


@click.group(
    cls=LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 done; 1 the design fails; 2 invalid spec, table or usage; 3 no verified answer.",
)
@click.version_option(__version__, prog_name="allocspec", message="%(prog)s %(version)s")
def group() -> None:
    """Survey sample allocation: from a YAML design to verified whole-number sample sizes."""
