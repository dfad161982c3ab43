"""What came back from the field: which rows are which units, and which columns are to be recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from allocspec.diagnostics import Log, Place, SpecError, did_you_mean, some
from allocspec.frames import Block, Measure
from allocspec.tables import Table, unguard
from allocspec.waves.cells import cells_of, frame_cells, is_same, plain_number
from allocspec.waves.history import History, codes_of
from allocspec.waves.names import FRAME, MEASURED, RESPONDED, among, is_ours
from allocspec.waves.store import LONGEST_CELL
from allocspec.waves.stratification import columns_of, rule_of


@dataclass(frozen=True, eq=False)
class Returns:
    name: str | None
    lines: Mapping[str, int]  # by id
    values: Mapping[str, Mapping[str, str]]  # by the column's name in the record, and id; without the empty ones
    responded: Mapping[str, bool]
    decisive: Sequence[str]  # a value in one of these columns makes a unit measured
    revised: Sequence[str]
    left_out: Sequence[str]

    @classmethod
    def nothing(cls) -> "Returns":
        return cls(None, {}, {}, {}, [], [], [])

    @property
    def file(self) -> str | None:
        return self.name and PurePath(self.name).name

    def place(self, unit: str) -> Place:
        return Place(self.name, self.lines.get(unit))


def read_returns(history: History, table: Table, named: Sequence[str], revise: Sequence[str], log: Log) -> Returns:
    log.records += table.warnings
    key, flag = _column(table, history.design.unit), table.find(RESPONDED)
    if not (ids := _ids(history, table, key, log)):
        advice = "if you chose its rows by id, note that ids are text; to end a wave without values, give no table"
        raise SpecError.single("empty-table", f"{table.name} has no rows", Place(table.name), advice)
    named, revise = [_column(table, name) for name in named], [_column(table, name) for name in revise]
    chosen = _chosen(history, table, [name for name in named if name not in (key, flag)], (key, flag), log)
    cells = {kept: _cells(history, table, column, log) for column, kept in chosen.items()}
    values = {kept: {u: cell for u, cell in zip(ids, own, strict=True) if cell} for kept, own in cells.items()}
    responded = {} if flag is None else _responded(table, flag, ids)
    if not chosen and not responded:
        _refuse_idle(history, table, log)
    lines = {unit: table.line(row) for row, unit in enumerate(ids)}
    # An exported table comes back with all the rows of the frame, which is harmless where they are empty.
    stated = {*responded, *(unit for own in values.values() for unit in own)}
    if undrawn := [unit for unit in ids if unit in stated and unit not in history.state and not log.failed]:
        message = f"{_subject(undrawn)} not been drawn in any wave: {some(undrawn)}"
        log.error("undrawn-unit", message, Place(table.name, lines[undrawn[0]]), "record only the units of the sample")
    log.close()
    left_out = [column for column in table.columns if column not in (key, flag, *chosen)]
    _compare_with_frame(history, table, ids, left_out, log)
    decisive = [column for column in history.study_variables.values() if column in values]
    if not decisive and (named or not history.study_variables):
        decisive = list(values)
    revised = [RESPONDED if name == flag else chosen.get(name, name) for name in revise]
    return Returns(table.name, lines, values, responded, decisive, revised, left_out)


def _column(table: Table, name: str) -> str:
    if (found := table.find(name)) is None:
        message = f'{table.name} has no column "{name}"'
        raise SpecError.single("unknown-column", message, Place(table.name), did_you_mean(name, table.columns))
    return found


def _ids(history: History, table: Table, key: str, log: Log) -> list[str]:
    design, known = history.design, set(history.design.ids) - {""}
    ids = [str(text) if text in known else unguard(text) for text in table.text(key)]
    first: dict[str, int] = {}
    if repeated := [row for row, unit in enumerate(ids) if first.setdefault(unit, row) != row and unit]:
        unit, others = ids[repeated[0]], [ids[row] for row in repeated[1:]]
        message = f'unit "{unit}" is in row {table.line(first[unit])} and again in row {table.line(repeated[0])}'
        message += f"; likewise {some(others, 3)}" if others else ""
        log.error("duplicate-id", message, Place(table.name, table.line(repeated[0])), "keep one row for each unit")
    if "" in first:
        line = table.line(first[""])
        log.error("missing-value", f'row {line} of {table.name} has no "{key}"', Place(table.name, line))
    if unknown := [unit for unit in first if unit and unit not in known]:
        number = plain_number(unknown[0])
        alike = next((unit for unit in history.state if number is not None and plain_number(unit) == number), None)
        advice = alike and f'the frame has "{alike}": ids are text, so read and save this column as text'
        message = f"{_subject(unknown)} no row in {design.frame.name}: {some(unknown)}"
        log.error("unknown-unit", message, Place(table.name, table.line(first[unknown[0]])), advice)
    return ids


def _subject(units: Sequence[str]) -> str:
    return f"{len(units):,} units have" if len(units) > 1 else "1 unit has"


def _chosen(
    history: History, table: Table, named: Sequence[str], ours: Sequence[str | None], log: Log
) -> dict[str, str]:
    """The table's columns that are recorded, each with its name in the record."""
    header = history.design.header

    def meant(column: str) -> str:
        """Undoes what writing a table did to the name."""
        name = unguard(column)
        name = name.removeprefix(MEASURED) if is_ours(name.removeprefix(MEASURED)) else name
        return among(name, history.values) or header.find(name) or name

    def is_measured(column: str) -> bool:
        if is_ours(column):
            return meant(column) in history.values and not table.find(MEASURED + column)
        in_frame = header.find(meant(column)) or header.find(column.removeprefix(FRAME))
        return meant(column) in history.values or not in_frame

    columns = named or [column for column in table.columns if column and column not in ours and is_measured(column)]
    chosen = {column: meant(column) for column in columns}
    rules = [rule_of(history.design.frame), *(wave["strata"] for wave in history.waves)]
    for column, kept in chosen.items():
        if any(among(kept, columns_of(rule)) for rule in rules):
            message = f'"{column}" forms the strata, and cannot be recorded'
            log.error("invalid-option", message, Place(table.name), "give the measured column another name")
        elif (twin := among(kept, [other for name, other in chosen.items() if name != column])) is not None:
            message = f'{table.name} has several columns that differ from "{twin}" only in letter case'
            log.error("duplicate-column", message, Place(table.name), "rename or remove all but one")
    return chosen


def _refuse_idle(history: History, table: Table, log: Log) -> None:
    found = next(filter(None, (table.find(measure.column) for measure in history.design.variables.values())), None)
    message = f"{table.name} has no column to record, besides those of {history.design.frame.name}"
    advice = f"add the measured values; if a column of the frame was measured anew, give --column {found or 'NAME'}"
    log.error("nothing-to-record", message, Place(table.name), advice)


def _cells(history: History, table: Table, column: str, log: Log) -> list[str]:
    measures = history.design.variables.values()
    try:
        if len(table) and among(column, [measure.column for measure in measures if measure.is_numeric]):
            Measure(column).values(Block(table))  # refuses what is no number
        cells = cells_of(table, column, codes_of(history.design, column))
    except SpecError as error:
        log.records += error.diagnostics
        return [""] * len(table)
    if long := [row for row, cell in enumerate(cells) if len(cell) > LONGEST_CELL]:
        message = f'a cell of column "{column}" is longer than {LONGEST_CELL:,} characters'
        log.error("too-large", message, Place(table.name, table.line(long[0])))
    return cells


def _responded(table: Table, column: str, ids: Sequence[str]) -> dict[str, bool]:
    Block(table).flags(column)  # refuses what is neither yes nor no
    flags = table.flags(column).values.tolist()
    return {unit: flag == 1 for unit, flag in zip(ids, flags, strict=True) if flag in (0, 1)}


def _compare_with_frame(history: History, table: Table, ids: Sequence[str], columns: Sequence[str], log: Log) -> None:
    """A value corrected in a column of the frame would otherwise be lost without a word."""
    design = history.design
    given = set(ids)
    at = np.array([row for row, unit in enumerate(design.ids) if unit in given], dtype=np.intp)
    units = [design.ids[row] for row in at.tolist()]
    for column in columns:
        if is_ours(column) or (found := design.header.find(column)) is None:
            continue
        try:
            then = dict(zip(units, frame_cells(design.frame.source, found, rows=at), strict=True))
            now = cells_of(table, column)
        except SpecError:  # a column that nothing reads need not be readable
            continue
        if rows := [row for row, cell in enumerate(now) if cell and not is_same(cell, then[ids[row]])]:
            message = (
                f'"{column}" is a column of {design.frame.name} and is not recorded, though it differs in '
                f'{len(rows):,} of the rows: "{now[rows[0]][:60]}" here, "{then[ids[rows[0]]][:60]}" there'
            )
            advice = "to keep the new values, give the column another name"
            log.warning("not-recorded", message, Place(table.name, table.line(rows[0])), advice)
