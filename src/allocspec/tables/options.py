"""What a user may say about a table file when detection cannot know."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Overrides; None leaves the choice to detection."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
