"""Writes sheets with XlsxWriter. A text is always written as text, and never taken for a formula or a link."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache
from io import BytesIO
from math import floor, isfinite, log10
from statistics import median
from typing import Any

from allocspec.report.workbook.sheet import Share, Sheet, fitted

_HEADER = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#0072B2", "valign": "vcenter"}
_SHARES = re.compile(r"(fraction|gap|rse)($|[:_])")
_NOT_IN_XML = re.compile("[\ud800-\udfff]")
_WIDEST, _WIDEST_STATEMENT = 50, 100  # characters
_LOOKED_AT = 2000  # cells, for the width and the decimals of a column

Styles = Callable[..., Any]


def workbook_bytes(sheets: Sequence[Sheet]) -> bytes:
    from xlsxwriter import Workbook

    with Workbook(file := BytesIO(), {"constant_memory": True, "use_zip64": True}) as book:
        book.set_properties({"created": datetime(1980, 1, 1)})  # it must have one, and the time would change the bytes
        style = cache(lambda **properties: book.add_format(properties))
        for sheet in fitted(sheets):
            _write(book.add_worksheet(sheet.name), sheet, style)
    return file.getvalue()


def _write(page: Any, sheet: Sheet, style: Styles) -> None:
    looks = [_column(page, sheet, at, style) for at in range(len(sheet.headings))]
    text = style(quote_prefix=True, **({} if sheet.is_table else {"text_wrap": True, "valign": "top"}))
    page.set_row(0, 20)
    for row, cells in enumerate(zip(*sheet.columns, strict=True), 1):
        for at, cell in enumerate(cells):
            if isinstance(cell, str):
                _text(page, row, at, cell, text)
            elif isinstance(cell, bool):
                page.write_boolean(row, at, cell)
            elif isinstance(cell, Share):
                page.write_number(row, at, cell.value, style(num_format=_format([cell.value], True), **_side(sheet)))
            elif cell is not None and isfinite(cell):
                page.write_number(row, at, cell, looks[at] or style(num_format=_format([cell]), **_side(sheet)))
    page.freeze_panes(1, 1 if sheet.is_table else 0)
    page.repeat_rows(0)
    page.set_landscape()
    page.fit_to_pages(1, 0)
    if not sheet.is_table:
        page.hide_gridlines(2)
    elif sheet.columns:
        page.autofilter(0, 0, len(sheet.columns[0]), len(sheet.columns) - 1)


def _column(page: Any, sheet: Sheet, at: int, style: Styles) -> Any:
    """Writes the heading and sets the width. Returns the look of the numbers, or None if each needs its own."""
    heading, cells = sheet.headings[at], sheet.columns[at] if sheet.columns else ()
    cells = cells[:: max(1, len(cells) // _LOOKED_AT)]
    numbers = [cell for cell in cells if type(cell) in (int, float) and isfinite(cell)]
    texts = [len(cell) if cell.isascii() else 2 * len(cell) for cell in cells if isinstance(cell, str)]
    longest = max([*texts, len(f"{max(map(abs, numbers), default=0):,.0f}") + 7 * bool(numbers)])
    page.set_column(at, at, min(max(len(heading) + 4, longest + 2), _WIDEST if sheet.is_table else _WIDEST_STATEMENT))
    _text(page, 0, at, heading, style(quote_prefix=True, **_HEADER))
    is_share = _SHARES.match(heading) is not None or heading == "confidence"
    mixed = not sheet.is_table or (heading in ("target", "achieved", "value", "se", "min", "max", "used"))
    if mixed or heading.startswith(("target:", "achieved:", "used:")):
        return None
    return style(num_format="0" if heading == "line" else _format(numbers, is_share))


def _side(sheet: Sheet) -> dict[str, str]:
    return {} if sheet.is_table else {"align": "left", "valign": "top"}


def _format(numbers: Sequence[float], is_share: bool = False) -> str:
    """Enough decimals for three digits of a typical number."""
    typical = median([abs(number) for number in numbers if number] or [1]) * (100 if is_share else 1)
    if not is_share and typical < 1e15 and all(float(number).is_integer() for number in numbers):
        return "#,##0"
    if not 1e-5 <= typical < 1e15:
        return "0.00E+00"
    decimals = "0" * max(2, 2 - floor(log10(typical)))
    return f"0.{decimals}%" if is_share else f"#,##0.{decimals}"


def _text(page: Any, row: int, column: int, text: str, look: Any) -> None:
    text = text if text.isascii() else _NOT_IN_XML.sub("\ufffd", text)
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take this for markup of its own
        page.write_rich_string(row, column, text[0], text[1], text[2:], look)
    elif text:
        page.write_string(row, column, text, look)
