"""The table that every format is read into."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from allocspec.arrays import Ints
from allocspec.diagnostics import Diagnostic, Place, SpecError
from allocspec.tables.columns import Column
from allocspec.tables.notation import MISSING, is_number, number_text, read_number
from allocspec.tables.numbers import POINT, DecimalMark, Numbers, read_flags, read_numbers

_TOTAL = (
    r"\W*(?:(?:grand |sub-?|overall |national )?(?:totals?|totale|totaal|totalt|totaux|sum|summe|summa|suma|somma|som"
    r"|soma|somme|gesamt|gesamtsumme|gesamtergebnis|insgesamt|zusammen|ensemble|i alt|yhteensä|kokku|kopā|iš viso|razem"
    r"|ogółem|celkem|spolu|skupaj|ukupno|összesen|toplam|jumlah|σύνολο|итого|всего|всього|общо|укупно|المجموع|合计|合計"
    r"|总计|總計|합계))(?: (?:général|general|generale|geral|all\b.*|\(.*))?\W*"
)


def fold(name: str) -> str:
    """A column name without what does not tell names apart: letter case, kinds of space and of accent."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


class Table:
    """Named columns of equal length. Rows count from 0; `line` gives the number that the user sees."""

    def __init__(
        self,
        name: str,
        columns: Iterable[tuple[str, Column]],
        lines: Sequence[int] | Ints,
        decimal: DecimalMark = POINT,
        warnings: Iterable[Diagnostic] = (),
    ) -> None:
        pairs = list(columns)
        self.name = name
        self._cells = dict(pairs)
        self._copies = Counter(key for key, _ in pairs)
        self._lines = lines
        self._decimal = decimal
        self.columns: tuple[str, ...] = tuple(self._cells)
        self.warnings: tuple[Diagnostic, ...] = tuple(warnings)

    def __len__(self) -> int:
        return len(self._lines)

    def find(self, name: str) -> str | None:
        """The column called `name`, or else the only one that differs from it just in letter case."""
        if name in self._cells:
            return name
        near = [column for column in self.columns if fold(column) == fold(name)]
        return near[0] if len(near) == 1 else None

    def line(self, row: int) -> int:
        return int(self._lines[row])

    def text(self, column: str) -> Sequence[str]:
        """The cells as written, trimmed."""
        return self._column(column).texts()

    def levels(self, column: str) -> tuple[list[str], Ints]:
        """The distinct texts in order of first appearance, and each row's index among them."""
        return self._column(column).levels()

    def numbers(self, column: str) -> Numbers:
        return read_numbers(self._column(column), len(self), self._decimal, lambda row: self._ambiguous(column, row))

    def flags(self, column: str) -> Numbers:
        """True, yes and 1 as 1.0; false, no and 0 as 0.0."""
        return read_flags(self._column(column))

    def total_row(self) -> int | None:
        """The last row, if it is labelled as a total, or has no label and holds a column's sum."""
        last = len(self) - 1
        if last < 1 or not self.columns:
            return None
        cells = {name: self._cell(name, last) for name in self.columns}
        # A word that other rows have too is a category, such as the domain "Total".
        if any(re.fullmatch(_TOTAL, fold(text)) and self._is_single(name, text) for name, text in cells.items()):
            return last
        labels = [text for name, text in cells.items() if name == self.columns[0] or self._is_label(name)]
        unlabelled = not labels[0] or (len(labels) > 1 and not any(labels[1:]) and is_number(labels[0]))
        return last if unlabelled and any(self._ends_in_sum(name) for name, text in cells.items() if text) else None

    def _is_single(self, column: str, text: str) -> bool:
        return self._cells[column].texts().count(text) == 1

    def _is_label(self, column: str) -> bool:
        text = self._cell(column, 0)
        return text not in MISSING and not is_number(text)

    def _ends_in_sum(self, column: str) -> bool:
        try:
            values = self.numbers(column).values
        except SpecError:  # reported if the column is used
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            return bool(values[-1]) and math.isclose(np.nansum(values[:-1]), values[-1], rel_tol=1e-4)

    def _cell(self, column: str, row: int) -> str:
        return self._cells[column].take(np.array([row]))[0]

    def _column(self, column: str) -> Column:
        if (copies := self._copies[column]) > 1:  # harmless until it is used
            message = f'{self.name} has {copies} columns called "{column}"'
            raise SpecError.single("duplicate-column", message, help="rename or remove all but one")
        return self._cells[column]

    def _ambiguous(self, column: str, row: int) -> SpecError:
        text = self._cell(column, row)
        point, comma = (number_text(read_number(text, mark) or 0.0) for mark in ".,")
        return SpecError.single(
            "ambiguous-number",
            f'"{text}" in column "{column}" is ambiguous: its mark may start the decimals or separate thousands',
            Place(self.name, self.line(row)),
            f'beside the file\'s name, set `decimal: "."` to read {point}, or `decimal: ","` to read {comma}',
        )
