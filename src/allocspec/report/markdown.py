"""A document as GitHub-flavoured Markdown."""

import re
from typing import TYPE_CHECKING

from allocspec.diagnostics import printable
from allocspec.report.document import Block, Document, Facts, Item, Items, Table
from allocspec.report.formats import Detail

if TYPE_CHECKING:
    from allocspec.result import Result

# Markup, and what would become a link, a mention or an emoji. An underscore inside a word is harmless.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~#$@]|(?<![^\W_])_|_(?![^\W_])|:(?=[/a-z])|(?<=www)\.", re.IGNORECASE)
_LIST_MARKER = re.compile(r"^(\d*)([-+=]|(?<=\d)[.)](?= |$))")


def render(result: "Result", detail: Detail) -> bytes:
    from allocspec.report.outline import report

    return as_markdown(report(result, detail)).encode()


def as_markdown(document: Document) -> str:
    headline = _escaped(document.headline)
    parts = [f"# {_escaped(document.title)}", f"**{headline}**"] if document.title else [f"# {headline}"]
    parts += map(_block, document.lead)
    for section in document.sections:
        parts += [f"## {_escaped(section.title)}", *map(_block, section.blocks)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _block(block: Block) -> str:
    if isinstance(block, Table):
        columns = (
            [_escaped(c.heading), "---:" if c.numeric else "---", *map(_escaped, c.cells)] for c in block.columns
        )
        return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    if isinstance(block, Facts):
        return "\n".join(f"- **{_escaped(label)}:** {_escaped(text)}" for label, text in block.pairs)
    if isinstance(block, Items):
        return "\n".join(map(_item, block.items))
    return _paragraph(block)


def _item(item: Item) -> str:
    text = "- " + _paragraph(item.text + (f" ({item.place})" if item.place else ""))
    if not item.source:
        return text
    fence = "`" * (max(map(len, re.findall("`+", item.source)), default=0) + 1)
    return f"{text}: {fence} {printable(item.source)} {fence}"


def _paragraph(text: str) -> str:
    return _LIST_MARKER.sub(r"\1\\\2", _escaped(text.strip()))


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", printable(text))
