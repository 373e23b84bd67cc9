"""The control-room page: static files that read the HTTP API."""

from functools import cache
from importlib.resources import files

_CONTENT_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}


@cache
def page_files() -> dict[str, tuple[str, bytes]]:
    """The content type and bytes to serve at each path. Nothing is fetched from elsewhere."""
    sources = [*(files(__name__) / "static").iterdir(), files("xstatic.pkg.d3") / "data" / "d3.js"]
    served = {
        f"/static/{source.name}": (_CONTENT_TYPES[suffix], source.read_bytes())
        for source in sources
        if (suffix := source.name.rpartition(".")[2]) in _CONTENT_TYPES
    }
    served["/"] = served.pop("/static/index.html")
    return served
