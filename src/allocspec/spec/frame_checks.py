"""What is wrong, or worth a warning, in the summary of a frame."""

import numpy as np

from allocspec.arrays import Floats
from allocspec.diagnostics import Log, some
from allocspec.frames import Frame, Moments, Summary
from allocspec.frames.classes import classes
from allocspec.frames.measures import spelling
from allocspec.spec.frame_plan import Plan, class_column, split_columns
from allocspec.spec.lookalikes import warn_of_other_spellings
from allocspec.spec.names import UnknownNames
from allocspec.spec.nodes import Node
from allocspec.tables.notation import is_number
from allocspec.tables.table import fold
from allocspec.tables.totals import says_total


def check_strata(section: Node, frame: Frame, summary: Summary, log: Log) -> bool:
    """Whether the strata are the ones that the spec describes."""
    noun, unknown = _noun(section), UnknownNames(log)
    if not summary.ids:
        lack = f"no unit with a {noun} code" if summary.uncoded else "no rows"
        log.error("no-strata", f"{frame.name} has {lack}", section["frame"].place)
        return False
    if summary.uncoded:
        _report_uncoded(section, frame, summary, log)
    if summary.rows[-1] == 1 and len(summary.ids) > 1 and says_total(fold(summary.ids[-1].split("/")[0])):
        message = f'the {noun} "{summary.ids[-1]}" has a single row in {frame.name}, which looks like a row of totals'
        log.error("total-row", message, section["frame"].pair_place, "delete that row")
    for step, known in zip(section["refine"].items, summary.stages, strict=False):
        lack = f"at this step there is no {noun}"
        names = step["merge"].items + step["strata"].items
        if [name for name in names if not unknown.check(name, known, "unknown-stratum", lack)]:
            return False
        if "categories" in step:
            _check_codes(step["categories"], frame.source.header.find(step["split"].text) or "", summary, log)
    return True


def _report_uncoded(section: Node, frame: Frame, summary: Summary, log: Log) -> None:
    count, units = summary.uncoded, summary.uncoded + int(summary.rows.sum())
    has, is_ = ("have", "are") if count > 1 else ("has", "is")
    message = (
        f"{count:,} of the {units:,} units in {frame.name} {has} no {_noun(section)} code and {is_} left out; "
        f"the first is in row {summary.first_uncoded_line}"
    )
    log.warning("no-stratum-code", message, section["id"].place, f"to cover them, fill in {some(frame.id)}")


def check_columns(root: Node, section: Node, plan: Plan, summary: Summary, log: Log) -> set[str]:
    """The columns that should have one value in each stratum, but do not."""
    for name, measure in plan.measures.items():
        _check_codes(root["variables"][name]["equals"], measure.column, summary, log)
    noun, spoilt = _noun(section), set()
    for column, cells in summary.constants.items():
        if varied := [name for name in summary.ids if name in cells.other]:
            first, other = cells.first[varied[0]], cells.other[varied[0]]
            message = (
                f'column "{column}" of {plan.frame.name} is not constant in {noun} "{varied[0]}": it holds '
                f'"{first.text}" in row {first.line} and "{other.text}" in row {other.line}{_likewise(varied)}'
            )
            advice = f"here it needs one value for each {noun}: add the column to `id`, or correct it"
            if column in split_columns(plan.steps, plan.frame.source.header):
                advice = f'for the classes that `split` makes of it, name the column "{class_column(column)}"'
            elif is_number(first.text) and is_number(other.text):
                advice += f'; for classes of a number, split by it under `refine`, and name "{class_column(column)}"'
            log.error("not-constant", message, plan.constants[column][1].place, advice)
            spoilt.add(column)
    return spoilt


def stratum_classes(
    column: str, use: Node, section: Node, frame: Frame, summary: Summary, log: Log
) -> list[str] | None:
    """The class of each stratum; None if a merge has left one with several, once that is reported."""
    found = classes(column, frame.steps, summary.stages)
    if not (mixed := [name for name in summary.ids if len(found[name]) > 1]):
        return [min(found[name]) for name in summary.ids]
    held = " and ".join(f'"{label}"' if label else "units that were not split" for label in sorted(found[mixed[0]])[:2])
    message = f'"{class_column(column)}" is not constant in {_noun(section)} "{mixed[0]}": it holds {held}'
    advice = "merge only within a class, or before the split; or pick these strata by id, with `strata: [...]`"
    log.error("not-constant", message + _likewise(mixed), use.place, advice)
    return None


def _check_codes(values: Node, column: str, summary: Summary, log: Log) -> None:
    """A code that no unit has is probably mistyped, unless others of its list do occur."""
    levels = summary.levels.get(column, {})
    spelt = set(map(spelling, levels))
    absent = [value for value in values.items if spelling(value.text) not in spelt]
    found = Log()
    for value in absent:
        UnknownNames(found).check(value, list(filter(None, levels)), "unknown-level", f'column "{column}" has no value')
    for record in found.records:
        report = log.error if len(absent) == len(values.items) else log.warning
        report(record.code, record.message, record.place, record.help)
    if not absent:
        counted = {spelling(value.text) for value in values.items}
        warn_of_other_spellings(
            values.items, [level for level in levels if spelling(level) not in counted], column, log
        )


def mean_and_variance(node: Node, section: Node, summary: Summary, moments: Moments, log: Log) -> tuple[Floats, Floats]:
    """Of the variable `node` in every stratum; zeros where an error is reported."""
    mean, variance = moments.mean, np.where(summary.size > 1, moments.variance, 0.0)
    lacking = np.flatnonzero((np.isnan(mean) | np.isnan(variance)) & (summary.size > 0))
    if len(lacking):
        noun, names, count = _noun(section), [summary.ids[at] for at in lacking], int(moments.count[lacking[0]])
        message = (
            f'{noun} "{names[0]}" has {count or "no"} observation{"s" * (count != 1)} of "{node.name}", '
            f"too few for a {'variance' if summary.size[lacking[0]] > 1 else 'mean'}{_likewise(names)}"
        )
        pooled = moments.pooled_variance
        if section.get("pooled_variance") and not np.isnan(pooled):
            means = "; where there is none, so is the overall mean" if np.isnan(mean[lacking]).any() else ""
            log.warning("pooled-variance", f"{message}; the pooled variance is used{means}", node.key_place)
            return np.nan_to_num(mean, nan=moments.overall_mean), np.nan_to_num(variance, nan=pooled)
        advice = f'merge it with a similar one under `{section.name}.refine`, as `- {{merge: ["{names[0]}", OTHER]}}`'
        if not np.isnan(pooled):
            advice += f"; or set `{section.name}.pooled_variance: true` to use the pooled variance of the others"
            advice += ", and their overall mean, which suits no skewed variable" * bool(np.isnan(mean[lacking]).any())
        elif not moments.count.any():
            advice = "the column has no values at all: use another, such as an auxiliary variable"
        log.error("too-few-observations", message, node.key_place, advice)
    return np.nan_to_num(mean), np.nan_to_num(variance)


def _noun(section: Node) -> str:
    return "cluster" if section.name == "clusters" else "stratum"


def _likewise(names: list[str]) -> str:
    return f"; likewise {some(names[1:], 3)}" if len(names) > 1 else ""
