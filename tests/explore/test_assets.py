import asyncio
import mimetypes

import pytest

from allocspec import __version__
from allocspec.explore.page.app import page


@pytest.mark.parametrize(("suffix", "kind"), [(".js", b"text/javascript"), (".css", b"text/css")])
def test_assets_keep_their_type_whatever_the_windows_registry_says(bench, monkeypatch, suffix, kind):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, suffix, "text/plain")
    path, sent = f"/lib/allocspec-explore-{__version__}/page{suffix}", asyncio.Queue()
    request = {
        "type": "http",
        "method": "HEAD",
        "path": path,
        "query_string": b"",
        "headers": [(b"host", b"localhost")],
    }
    asyncio.run(page(bench, None, 80)(request, asyncio.Queue().get, sent.put))
    assert dict(sent.get_nowait()["headers"])[b"content-type"].startswith(kind)
