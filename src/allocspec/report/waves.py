"""The next wave, what `record` took in, and the status of a study, as documents made from their JSON."""

from collections.abc import Mapping, Sequence
from typing import Any

from allocspec.diagnostics import some
from allocspec.report.document import Block, Column, Document, Facts, Item, Items, Section, Table
from allocspec.report.figures import counted, figure, upper_percent

Row = Mapping[str, Any]

_MOST_STRATA = 60
_MOST_SPREADS = 3
_STATES = {"sampled": "drawn", "measured": "measured", "nonresponse": "no response", "pending": "pending"}


def wave_report(wave: Row, all_rows: bool = False) -> Document:
    rows = wave["allocation"]
    total, units = sum(row["n"] for row in rows), counted(wave["drawn"], "unit")
    if not wave["drawn"]:
        headline = (
            f"Nothing is left to draw: the {counted(total, 'unit')} in the sample are all that the spec asks for."
        )
    elif wave["recorded"]:
        headline = f"Wave {wave['wave']}: drew {units} with seed {wave['seed']}, which makes {total:,} in all."
    else:
        headline = f"Dry run of wave {wave['wave']}: {units} would make {total:,} in all. Nothing is recorded."
    over = [row["stratum"] for row in rows if row["optimum"] < row["sampled"]]
    spreads = list(rows[0]["sd"])[: None if all_rows else _MOST_SPREADS]
    shown = _shown(rows, all_rows)
    table = Table.of(
        Column("stratum", [row["stratum"] for row in shown]),
        _counts("N", shown, "size"),
        *(Column(f"sd {name}", [figure(row["sd"][name], trim=False) for row in shown], True) for name in spreads),
        _counts("before", shown, "sampled") if total > wave["drawn"] else None,
        _counts("measured", shown, "measured") if any(row["measured"] != row["sampled"] for row in rows) else None,
        _counts("optimum", shown, "optimum") if over else None,
        _counts("n", shown, "n") if total > wave["drawn"] else None,
        _counts("to draw", shown, "to_draw"),
        Column("", ["oversampled" * (row["optimum"] < row["sampled"]) for row in shown]),
    )
    return Document(headline, _wave_facts(wave, over), [Section("Allocation", [table, *_rest(rows, shown)])])


def _wave_facts(wave: Row, over: Sequence[str]) -> list[Block]:
    pairs = [("Auxiliary", _stand_ins(wave))] if wave["auxiliary"] else []
    if wave["goal"] is not None:
        pairs.append(
            ("Goal", f"The targets take {counted(wave['goal'], 'unit')}, whose proportions this wave follows.")
        )
    if over:
        have = "have more than their" if len(over) > 1 else "has more than its"
        pairs.append(("Oversampled", f"{some(over, 3)} already {have} optimum, so n differs from it."))
    if wave["status"] != "optimal" and wave["gap"]:
        pairs.append(("Proof", f"The allocation is within {upper_percent(wave['gap'])} of the best."))
    return [Facts(pairs)] if pairs else []


def intake_report(intake: Row) -> Document:
    if intake["status"] == "unchanged":
        headline = "Nothing is new, and the record is unchanged."
    else:
        values = (
            f"{counted(intake['values'], 'value')} of {some(intake['columns'])}" if intake["values"] else "no value"
        )
        headline = f"Recorded {values}."
    pairs = [(f"Newly {word}", intake[key]) for key, word in (("measured", "measured"), ("nonresponse", "no response"))]
    pairs = [(label, f"{count:,}") for label, count in [*pairs, ("Values revised", intake["revised"])] if count]
    pairs.append(("Still pending", f"{intake['pending']:,}"))
    if intake["left_out"]:
        pairs.append(("Columns left out", some(intake["left_out"], 12)))
    return Document(headline, [Facts(pairs)])


def status_report(status: Row, all_rows: bool = False) -> Document:
    frame, totals = status["frame"], status["totals"]
    population = f"{frame['file']}: {counted(frame['size'], 'unit')} in {counted(frame['strata'], 'stratum', 'strata')}"
    first = Section("Phase 1: the frame", [population])
    if not status["waves"]:
        return Document(f"No wave is recorded in {status['record']}.", sections=[first], title=status["name"])
    tally = ", ".join(f"{totals[key]:,} {word}" for key, word in _STATES.items())
    shown = _shown(status["strata"], all_rows)
    strata = Table.of(
        Column("stratum", [row["stratum"] for row in shown]), _counts("N", shown, "size"), *_states(shown)
    )
    sections = [first, Section("Phase 2: the waves", [_waves(status["waves"])])]
    if columns := status["columns"]:
        values = Table.of(Column("column", [row["column"] for row in columns]), _counts("values", columns, "values"))
        sections.append(Section("Measured columns", [values]))
    sections.append(Section("By stratum", [strata, *_rest(status["strata"], shown)]))
    for key, title in (("pending", "Pending"), ("nonresponse", "No response")):
        if ids := status[key]:
            sections.append(Section(title, [some(ids, len(ids) if all_rows else 10)]))
    if status["entries"]:
        sections.append(Section(f"Entries in {status['record']}", [Items(list(map(_entry, status["entries"])))]))
    return Document(f"{counted(len(status['waves']), 'wave')}: {tally}.", sections=sections, title=status["name"])


def _waves(waves: Sequence[Row]) -> Table:
    return Table.of(
        Column("wave", [str(wave["wave"] or "earlier") for wave in waves]),
        *_states(waves),
        *(Column(key, ["" if w[key] is None else str(w[key]) for w in waves], True) for key in ("strata", "seed")),
        Column("auxiliary", list(map(_stand_ins, waves))),
    )


def _entry(entry: Row) -> Item:
    if entry["kind"] == "wave":
        text = f"wave {entry['wave']}, {counted(entry['drawn'], 'unit')}"
    else:
        words = {"measured": "measured", "nonresponse": "no response", "revised": "revised"}
        parts = [entry["file"] or "closed", *([some(entry["columns"])] if entry["columns"] else [])]
        text = ", ".join([*parts, *(f"{entry[key]:,} {word}" for key, word in words.items() if entry[key])])
    return Item(f"{entry['entry']:04}: {text}" + (f". Note: {entry['note']}" if entry["note"] else ""))


def _stand_ins(wave: Row) -> str:
    return ", ".join(f"{column} for {variable}" for variable, column in wave["auxiliary"].items())


def _states(rows: Sequence[Row]) -> list[Column]:
    return [_counts(word, rows, key) for key, word in _STATES.items()]


def _counts(heading: str, rows: Sequence[Row], key: str) -> Column:
    return Column(heading, [f"{row[key]:,}" for row in rows], True)


def _shown(rows: Sequence[Row], all_rows: bool) -> Sequence[Row]:
    return rows if all_rows else rows[:_MOST_STRATA]


def _rest(rows: Sequence[Row], shown: Sequence[Row]) -> list[str]:
    more = len(rows) - len(shown)
    return [f"And {more:,} more. For all, use --all or --format json."] if more else []
