"""What a user may say about a table file when detection cannot know."""

from dataclasses import dataclass, replace

from allocspec.diagnostics import SpecError

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """Overrides; None leaves the choice to detection."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None

    def checked(self, name: str) -> "ReadOptions":
        """These options with the separator as one character; raises SpecError for a value that cannot work."""
        separator = self.separator and _SEPARATOR_NAMES.get(self.separator.lower(), self.separator)
        if separator is not None and (len(separator) != 1 or separator.isalnum() or separator in '"\r\n\0'):
            message = f"{self.separator!r} cannot separate the cells of {name}"
            raise SpecError.single("bad-read-option", message, help='give one sign, such as ";", or the word tab')
        if self.decimal not in (None, ".", ","):
            message = f"{self.decimal!r} cannot be the decimal mark of {name}"
            raise SpecError.single("bad-read-option", message, help='give "." or ","')
        return replace(self, separator=separator)


DETECT = ReadOptions()
