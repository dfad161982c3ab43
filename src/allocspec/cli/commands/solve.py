"""`allocspec solve`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from allocspec.cli import exits, options, output
from allocspec.cli.charts import chart_option, check_chart
from allocspec.cli.progress import showing_progress
from allocspec.progress import announce
from allocspec.report.formats import FORMATS, PRESENTATIONS, RESULT_CHARTS, SCENARIO_CHARTS, SUFFIXES, Detail


@click.command("solve")
@options.spec_argument
@options.format_option(FORMATS, "The default follows the suffix of --output, and is otherwise text.")
@options.output_option
@chart_option(RESULT_CHARTS + SCENARIO_CHARTS)
@options.solver_options
@options.scenario_option
@click.option("--all-scenarios", is_flag=True, help="Solve the spec and each of its scenarios, side by side.")
@click.option("--own-optima", is_flag=True, help="Also solve for each component of the objective alone.")
@click.option("--all", "all_rows", is_flag=True, help="List every row of long tables in the report.")
def command(
    source: str,
    format_name: str | None,
    path: Path | None,
    chart: str | None,
    scenario: str | None,
    all_scenarios: bool,
    own_optima: bool,
    all_rows: bool,
    **solver: Any,
) -> int:
    """Find the allocation for SPEC, verify it, and report on it."""
    from allocspec.api import solve
    from allocspec.report.verdict import headline
    from allocspec.spec import load

    name = options.chosen_format(format_name, path, SUFFIXES)
    form, detail = FORMATS[name], Detail(all_rows, own_optima, chart)
    check_chart(chart, name, SCENARIO_CHARTS if all_scenarios else RESULT_CHARTS)
    if form.binary:
        output.require_file_or_pipe(path, name)
    if all_scenarios:
        if scenario is not None:
            click.get_current_context().fail("--scenario cannot go with --all-scenarios")
        return _side_by_side(source, name, path, detail, solver)
    with showing_progress():
        spec = load(source, scenario)
        output.check_destination(path, output.inputs_of(spec))
        result = solve(spec, **solver)
        announce("writing the report")
        nothing_to_write = result.n is None and form.allocation_only
        data = (FORMATS["text"] if nothing_to_write else form).render(result, detail)
    output.tell(result.diagnostics)
    if nothing_to_write:
        output.say(*data.decode().splitlines(), *(["", f"{path} was not written."] if path else []))
        return exits.BY_STATUS[result.status]
    output.write(data, path, output.inputs_of(spec))
    if path is not None:
        output.say(f"{headline(result)} Wrote {path}.")
    elif form.allocation_only and result.status != "optimal":
        output.say(headline(result))
    return exits.BY_STATUS[result.status]


def _side_by_side(source: str, name: str, path: Path | None, detail: Detail, solver: dict[str, Any]) -> int:
    from allocspec.report import scenarios as report
    from allocspec.review import load_scenarios, solve_scenarios

    if name not in (names := report.FORMATS + PRESENTATIONS):
        click.get_current_context().fail(f"--all-scenarios writes {', '.join(names)}, and not {name}")
    with showing_progress():
        specs = load_scenarios(source)
        inputs = [file for spec in specs for file in output.inputs_of(spec)]
        output.check_destination(path, inputs)
        solved = replace(solve_scenarios(specs, **solver), own_optima=detail.own_optima)
        announce("writing the report")
        presented = name in PRESENTATIONS
        data = FORMATS[name].render(solved, detail) if presented else report.render(solved, name, detail.all_rows)
    output.tell(solved.diagnostics)
    output.write(data, path, inputs)
    if path is not None or (name == "csv" and solved.status != "optimal"):
        output.say(report.headline(solved) + (f" Wrote {path}." if path else ""))
    return exits.BY_STATUS[solved.status]
