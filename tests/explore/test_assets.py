import asyncio
import mimetypes

from allocspec import __version__
from allocspec.explore.page.app import page


def test_styles_keep_their_type_whatever_the_windows_registry_says(bench, monkeypatch):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, ".css", "text/plain")
    path, sent = f"/lib/allocspec-explore-{__version__}/page.css", asyncio.Queue()
    request = {
        "type": "http",
        "method": "HEAD",
        "path": path,
        "query_string": b"",
        "headers": [(b"host", b"localhost")],
    }
    asyncio.run(page(bench, None, 80)(request, asyncio.Queue().get, sent.put))
    assert dict(sent.get_nowait()["headers"])[b"content-type"].startswith(b"text/css")
