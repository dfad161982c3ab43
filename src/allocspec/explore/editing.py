"""Changes to a spec's YAML that leave its comments and layout alone. New values are given as one-line YAML."""

import re

from allocspec.drafting.tidy_yaml import scalar
from allocspec.explore.layout import Route, Span, layout
from allocspec.spec.scalars import parse_number

_ANCHOR = re.compile(r"&[^\s,\[\]{}]+")


class CannotEdit(ValueError):
    """The message says why, in words for the page."""


def as_yaml(entry: str) -> str:
    """A number stays as it was typed. Anything else becomes text, for the loader to accept or explain."""
    entry = entry.strip()
    return entry if parse_number(entry) is not None else scalar(entry)


def with_value(text: str, route: Route, value: str) -> str:
    """Keys that are missing on the route are added."""
    return _checked(_with_value(text, route, value), route)


def with_item(text: str, route: Route, item: str) -> str:
    """Adds the item at the end of a list, which is started if there is none."""
    return _checked(_with_item(text, route, item), route)


def _checked(edited: str, route: Route) -> str:
    """Half-typed YAML, such as a key without its colon, can parse and yet have no place for the value."""
    if (root := layout(edited)) is None or (span := root.find(*route)) is None or span.start == span.end:
        raise CannotEdit("The YAML has no place for this as it stands. Mend it, or undo the last change.")
    return edited


def _with_value(text: str, route: Route, value: str) -> str:
    span, rest = _furthest(text, route)
    for key in reversed(rest[1:]):
        value = f"{{{key}: {value}}}"
    if not rest:
        return _replaced(text, span, value)
    if span.kind == "mapping" and isinstance(rest[0], str):
        return _extended(text, span, f"{rest[0]}: {value}")
    if _is_empty(span):
        return _replaced(text, span, f"{{{rest[0]}: {value}}}")
    raise CannotEdit(f"Line {span.line} of the YAML must be a mapping before this can be set.")


def _with_item(text: str, route: Route, item: str) -> str:
    span, rest = _furthest(text, route)
    if len(rest) == 1 and span.kind == "mapping" and not span.flow:
        return _extended(text, span, f"{rest[0]}:\n{' ' * span.indent}  - {item}")
    if rest or _is_empty(span):
        return _with_value(text, route, f"[{item}]")
    if span.kind != "list":
        raise CannotEdit(f"Line {span.line} of the YAML must be a list before this can be added.")
    return _extended(text, span, item if span.flow else f"- {item}")


def _furthest(text: str, route: Route) -> tuple[Span, Route]:
    """The last value on the route that exists, and the steps that are left."""
    if (span := layout(text)) is None:
        raise CannotEdit("The YAML cannot be read. Mend it, or undo the last change.")
    for at, step in enumerate(route):
        if (child := span.find(step)) is None:
            return span, route[at:]
        span = child
    return span, ()


def _is_empty(span: Span) -> bool:
    return span.kind == "scalar" and span.text in ("", "~", "null")


def _replaced(text: str, span: Span, value: str) -> str:
    if span.kind != "scalar" and not span.flow:
        raise CannotEdit(f"Line {span.line} of the YAML must be a single value before this can be set.")
    if anchor := _ANCHOR.match(text, span.start, span.end):
        value = f"{anchor[0]} {value}"
    elif span.start == span.end:
        value = f" {value}"
    return _with_comment_in_place(text[: span.start] + value, text[span.end :], len(value) - (span.end - span.start))


def _with_comment_in_place(before: str, after: str, growth: int) -> str:
    """A comment that is lined up with others keeps its column, as long as there is room."""
    if found := re.match(r"([^\n#\"']*?)( {2,})#", after):
        after = found[1] + " " * max(2, len(found[2]) - growth) + after[found.end(2) :]
    return before + after


def _extended(text: str, span: Span, addition: str) -> str:
    if span.flow:
        comma = "" if text[span.last - 1] in "[{" else ", "
        return _with_comment_in_place(text[: span.last] + comma + addition, text[span.last :], len(comma + addition))
    end = found if (found := text.find("\n", span.last)) >= 0 else len(text)
    return f"{text[:end]}\n{' ' * span.indent}{addition}{text[end:]}"
