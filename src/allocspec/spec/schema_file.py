"""Where the JSON Schema lies: beside this module in a wheel, and at the top of a clone."""

from pathlib import Path

_FILE = "allocspec.schema.json"


def schema_text() -> str:
    """The JSON Schema of the spec language, as JSON text."""
    packaged = Path(__file__).with_name(_FILE)
    path = packaged if packaged.exists() else Path(__file__).parents[3] / "schema" / _FILE
    return path.read_text(encoding="utf-8")
