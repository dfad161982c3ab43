"""Reports names that refer to nothing."""

from collections.abc import Collection
from dataclasses import dataclass

from allocspec.diagnostics import Log, did_you_mean
from allocspec.spec.nodes import Node

_MOST_SUGGESTIONS = 20  # each is a slow search, and a wrong targets file can hold thousands of unknown names


@dataclass
class UnknownNames:
    log: Log
    count: int = 0

    def check(self, name: Node, known: Collection[str], code: str, lack: str, advice: str | None = None) -> bool:
        """Whether the name is known. If not, the error reads `{lack} "{name}"`."""
        if name and name.text not in known:
            self.count += 1
            if advice is None and self.count <= _MOST_SUGGESTIONS:
                advice = _same_number(name.text, known) or did_you_mean(name.text, known)
            self.log.error(code, f'{lack} "{name.text}"', name.place, advice)
        return bool(name) and name.text in known


def _same_number(name: str, known: Collection[str]) -> str | None:
    twin = next((other for other in known if other and other.lstrip("0") == name.lstrip("0")), None)
    return twin and f'did you mean "{twin}"? names are text, so leading zeros count'
