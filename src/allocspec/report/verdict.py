"""What a result comes to, in words."""

from allocspec.result import Result


def one_line(result: Result) -> str:
    return f"{result.status.capitalize()}."
