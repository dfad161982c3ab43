"""`allocspec validate`."""

from dataclasses import replace
from pathlib import Path

import click

from allocspec.cli import exits, options, output
from allocspec.cli.progress import showing_progress
from allocspec.diagnostics import Diagnostic, SpecError, printable

_BEST_TO_WORST = ("valid", "infeasible", "invalid")


@click.command("validate")
@click.argument("sources", metavar="SPEC...", nargs=-1, required=True, type=click.Path(readable=False))
@options.format_option(["text", "json"])
@click.option("--strict", is_flag=True, help="Count a spec with warnings as invalid.")
def command(sources: tuple[str, ...], format_name: str | None, strict: bool) -> int:
    """Find what is wrong with each SPEC, its tables and its scenarios, without solving.

    A valid spec can still be infeasible: only the conflicts that need no solve are found here.
    """
    from allocspec.spec.sources import shown_path

    files, diagnostics = [], []
    for source in dict.fromkeys(sources):
        with showing_progress():
            status, found = _examine(source)
        status, name = "invalid" if strict and _count(found, "warning") else status, shown_path(Path(source))
        files.append({"file": name, "status": status})
        diagnostics += [record.to_dict() for record in found]
        output.tell(found)
        if format_name != "json":
            output.write(printable(f"{name}: {status}{_tally(found)}") + "\n")
    worst = max((file["status"] for file in files), key=_BEST_TO_WORST.index)
    if format_name == "json":
        output.write_json({"format": 1, "status": worst, "files": files, "diagnostics": diagnostics})
    return exits.BY_STATUS[worst]


def _examine(source: str) -> tuple[str, list[Diagnostic]]:
    """The spec as it stands, and then under each scenario. What they share is said once."""
    worst, own, scenarios = _examine_one(source, None)
    found = list(own)
    for scenario in scenarios:
        status, records, _ = _examine_one(source, scenario)
        worst = max(worst, status, key=_BEST_TO_WORST.index)
        found += [replace(r, message=f'in scenario "{scenario}": {r.message}') for r in records if r not in own]
    return worst, found


def _examine_one(source: str, scenario: str | None) -> tuple[str, tuple[Diagnostic, ...], tuple[str, ...]]:
    from allocspec.api import options_for
    from allocspec.compiler import compile_spec
    from allocspec.spec import load

    scenarios: tuple[str, ...] = ()
    try:
        spec = load(source, scenario)
        scenarios = spec.scenarios
        problem = compile_spec(spec)
        options_for(problem)
    except SpecError as error:
        return "invalid", error.diagnostics, scenarios
    from allocspec.analysis.conflict import obvious_conflicts

    conflicts, warnings = obvious_conflicts(problem), problem.labels.warnings if problem.labels else ()
    return "infeasible" if conflicts else "valid", (*warnings, *conflicts), scenarios


def _count(found: list[Diagnostic], severity: str) -> int:
    return sum(record.severity == severity for record in found)


def _tally(found: list[Diagnostic]) -> str:
    from allocspec.report.figures import counted

    parts = [counted(count, severity) for severity in ("error", "warning") if (count := _count(found, severity))]
    return f" ({', '.join(parts)})" if parts else ""
