"""A table of collected values, checked against the record and reduced to what is new."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from allocspec.diagnostics import Diagnostic, Log, Place, some
from allocspec.tables import Table
from allocspec.waves.cells import is_same
from allocspec.waves.history import MEASURED, NONRESPONSE, PENDING, History
from allocspec.waves.names import RESPONDED, kept_apart
from allocspec.waves.returns import Returns, read_returns
from allocspec.waves.store import FORMAT, Entry


@dataclass(frozen=True, eq=False)
class Intake:
    entry: Entry | None  # None if the table holds nothing new
    counts: dict[str, Any]
    diagnostics: tuple[Diagnostic, ...]

    def to_dict(self) -> dict[str, Any]:
        """As `wave record --format json` writes it."""
        head = {"format": FORMAT, "status": "unchanged" if self.entry is None else "recorded"}
        return head | self.counts | {"diagnostics": [record.to_dict() for record in self.diagnostics]}


def take_in(
    history: History, table: Table | None, columns: Sequence[str], revise: Sequence[str], close: bool, note: str | None
) -> Intake:
    """Raises SpecError with every mistake found, so that a table is recorded whole or not at all."""
    log = Log()
    returns = Returns.nothing() if table is None else read_returns(history, table, columns, revise, log)
    values = {column: _new_values(history, returns, column, log) for column in returns.values}
    states = _new_states(history, returns, log)
    if close:
        states = dict.fromkeys(history.units(PENDING), NONRESPONSE) | states
    _report_states(history, returns, states, log)
    diagnostics = log.close()
    values = {column: new for column, new in values.items() if new}
    tally = Counter(states.values())
    counts = {
        "measured": tally[MEASURED],
        "nonresponse": tally[NONRESPONSE],
        "columns": list(values),
        "values": sum(map(len, values.values())),
        "revised": sum(unit in history.values.get(column, ()) for column, new in values.items() for unit in new),
    }
    ids = [unit for unit in history.state if unit in states or any(unit in new for new in values.values())]
    flags = {MEASURED: "1", NONRESPONSE: "0"}
    units = {
        "unit": ids,
        RESPONDED: [flags[states[unit]] if unit in states else "" for unit in ids],
    }
    for column, new in values.items():
        units[kept_apart(column, units)] = [new.get(unit, "") for unit in ids]
    facts = {"kind": "values", "file": returns.file, "note": note} | counts
    pending = sum(unit not in states for unit in history.units(PENDING))
    counts |= {"pending": pending, "left_out": returns.left_out}
    return Intake(Entry(facts, units) if ids else None, counts, diagnostics)


def _new_values(history: History, returns: Returns, column: str, log: Log) -> dict[str, str]:
    known = history.values.get(column, {})
    given = returns.values[column].items()
    new = {unit: cell for unit, cell in given if unit not in known or not is_same(known[unit], cell)}
    if column not in returns.revised and (differing := [unit for unit in new if unit in known]):
        unit = differing[0]
        message = f'unit "{unit}" has "{new[unit][:60]}" as "{column}", but "{known[unit][:60]}" is recorded'
        advice = f"if the new values are meant, give `--revise {column}`; the earlier ones stay in the record"
        log.error("conflicting-value", message + _likewise(differing), returns.place(unit), advice)
    return new


def _new_states(history: History, returns: Returns, log: Log) -> dict[str, str]:
    """A late response is no conflict, but taking a response back is."""
    has_value = {unit for column in returns.decisive for unit in returns.values[column]}
    refusals = [unit for unit, responded in returns.responded.items() if not responded]
    if RESPONDED not in returns.revised:
        for unit_has, faulty in (
            ("has a value", [unit for unit in refusals if unit in has_value]),
            ("is recorded as measured", [u for u in refusals if history.state[u] == MEASURED and u not in has_value]),
        ):
            if faulty:
                message = f'unit "{faulty[0]}" is marked as not having responded, but {unit_has}{_likewise(faulty)}'
                advice = f"if its values are not to count, give `--revise {RESPONDED}`"
                log.error("conflicting-value", message, returns.place(faulty[0]), advice)
    states = dict.fromkeys(has_value, MEASURED)
    states |= {unit: MEASURED if responded else NONRESPONSE for unit, responded in returns.responded.items()}
    return {unit: state for unit, state in states.items() if state != history.state[unit]}


def _report_states(history: History, returns: Returns, states: Mapping[str, str], log: Log) -> None:
    if silent := [unit for unit in returns.lines if history.state.get(unit) == PENDING and unit not in states]:
        wanted = returns.decisive or list(history.study_variables.values())
        lack = f"no value of {some(wanted)}" if wanted else "no value"
        subject = f"{len(silent):,} units have {lack} and stay" if len(silent) > 1 else f"1 unit has {lack} and stays"
        advice = (
            f"mark those that will not respond with 0 in a column `{RESPONDED}`, or with --close"
            if not any(unit in own for unit in silent for own in returns.values.values())
            else "if other columns hold what was measured, name them with --column"
        )
        log.warning("pending-units", f"{subject} pending: {some(silent)}", returns.place(silent[0]), advice)
    if MEASURED in states.values():
        others = [column for column in returns.values if column not in history.study_variables.values()]
        for column in dict.fromkeys(history.study_variables.values()):
            if others and column not in returns.values:
                message = f'{returns.name} has no column "{column}", so its units count as measured without it'
                advice = f"if it is there under another name ({some(others)}), rename it and record the table again"
                log.warning("missing-item", message, Place(returns.name), advice)
    if late := [unit for unit in history.units(NONRESPONSE) if states.get(unit) == MEASURED]:
        message = f'unit "{late[0]}" had not responded, and now counts as measured{_likewise(late)}'
        log.warning("late-response", message, returns.place(late[0]) if returns.file else Place())


def _likewise(units: Sequence[str]) -> str:
    return f"; likewise {some(units[1:], 3)}" if len(units) > 1 else ""
