"""The whole result as JSON."""

from allocspec.report.formats import Detail
from allocspec.report.json_text import json_bytes
from allocspec.result import Result


def render(result: Result, detail: Detail) -> bytes:
    return json_bytes(result.to_dict(own_optima=detail.own_optima))
