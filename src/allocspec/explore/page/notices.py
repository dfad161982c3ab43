"""Diagnostics, with the span that they point to marked."""

from collections.abc import Sequence

from htmltools import Tag, TagList, tags

from allocspec.diagnostics import Diagnostic, Place, printable

MOST_SHOWN = 8
_AROUND = 80  # characters of the source line on each side of the span


def notices(records: Sequence[Diagnostic]) -> TagList:
    """Errors come before warnings."""
    shown = sorted(records, key=lambda record: record.severity)[:MOST_SHOWN]
    more = len(records) - len(shown)
    return TagList(*map(_notice, shown), tags.p(f"And {more:,} more.", class_="hint") if more else None)


def _notice(record: Diagnostic) -> Tag:
    return tags.div(
        tags.b(f"{record.severity.capitalize()}: {printable(record.message)}"),
        _source(record.place),
        tags.span(f"Help: {printable(record.help)}") if record.help else None,
        tags.small(" · ".join(filter(None, [printable(str(record.place)), record.code]))),
        class_=f"diagnostic {record.severity}",
    )


def _source(place: Place) -> Tag | None:
    if not place.source:
        return None
    start = (place.column or 1) - 1
    end = start + place.width * (place.column is not None)
    before, span, after = place.source[:start].lstrip()[-_AROUND:], place.source[start:end], place.source[end:]
    marked = tags.mark(printable(span[:_AROUND])) if span else None
    return tags.code(printable(before), marked, printable(after[:_AROUND]))
