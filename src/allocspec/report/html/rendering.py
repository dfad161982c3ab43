"""Fills the templates. They escape every text, and only our own style, script and drawings pass as markup."""

import hashlib
import re
from base64 import b64encode
from functools import cache
from importlib.resources import files
from typing import Any

from allocspec import __version__
from allocspec.diagnostics import printable
from allocspec.report.charts.svg import inline
from allocspec.report.document import Document
from allocspec.report.html.contents import Page
from allocspec.report.html.grids import PAGE, grid
from allocspec.spec import BOUND_KEYS

_KEY = re.compile(f"`({'|'.join(BOUND_KEYS)})`")  # as messages quote them


def as_page(page: Page, all_rows: bool) -> str:
    script = _asset("page.js")
    return _template("page.html").render(
        page=page,
        all_rows=all_rows,
        drawings=list(map(inline, page.charts)),
        style=_asset("page.css"),
        script=script,
        script_digest=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )


def as_fragment(document: Document, footer: str) -> str:
    """Plain tables, which take the style of the notebook."""
    return _template("notebook.html").render(document=document, footer=footer, all_rows=True)


def _asset(name: str) -> str:
    return files(__package__).joinpath("templates", name).read_text(encoding="utf-8")


@cache
def _template(name: str) -> Any:
    from jinja2 import Environment, FunctionLoader, StrictUndefined
    from markupsafe import Markup

    def shown(value: Any) -> Any:
        return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value

    environment = Environment(
        loader=FunctionLoader(_asset),
        autoescape=True,
        finalize=shown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals |= {"grid": grid, "rows_on_a_page": PAGE, "kind_of": lambda block: type(block).__name__}
    environment.globals["split_at_keys"] = _KEY.split
    return environment.get_template(name)
