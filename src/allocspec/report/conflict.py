"""The sections on a design that cannot be met."""

from typing import Any

from allocspec.report.document import Item, Items, Section
from allocspec.report.formats import Detail
from allocspec.report.rows import MOST_IN_FULL, SHOWN_OF_MORE, place
from allocspec.result import View

_LONGEST_SOURCE = 160


def conflict_section(tables: View, detail: Detail) -> Section | None:
    if not (conflict := tables.explanation["conflict"]):
        return None
    count = sum(member["kind"] != "bound" for member in conflict)
    within = " within the bounds below" if count < len(conflict) else ""
    if count == 0:
        claim = "These bounds leave no allocation:"
    elif count == 1:
        claim = f"This requirement cannot be met{within}:"
    elif tables.explanation.get("conflict_is_minimal"):
        claim = f"These {count:,} requirements cannot hold together{within}; without any one, the rest can:"
    else:
        claim = f"These {count:,} requirements cannot hold together{within}; a smaller set may conflict too:"
    return Section("The conflict", [claim, *_listed(conflict, "description", detail)])


def remedies_section(tables: View, detail: Detail) -> Section | None:
    remedies = [remedy | {"source": None} for remedy in tables.explanation["remedies"]]
    return Section("What would mend it", _listed(remedies, "message", detail)) if remedies else None


def _listed(entries: list[dict[str, Any]], key: str, detail: Detail) -> list[Items | str]:
    shown = entries if detail.all_rows or len(entries) <= MOST_IN_FULL else entries[:SHOWN_OF_MORE]
    items = Items([Item(e[key], place(e.get("file"), e.get("line")), _source(e.get("source") or "")) for e in shown])
    more = f"And {len(entries) - len(shown):,} more. For all, use --all or --format json."
    return [items, more] if len(shown) < len(entries) else [items]


def _source(line: str) -> str:
    line = line.strip()
    return line if len(line) <= _LONGEST_SOURCE else line[:_LONGEST_SOURCE] + "..."
