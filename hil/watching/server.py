"""A read-only server on loopback, with a fixed list of things to hand out."""

import contextlib
import importlib.util
import json
import socketserver
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import Path
from urllib.parse import parse_qsl

from hil.watching.views import Views
from model.errors import InputError

_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:",
}


def _static_files() -> dict[str, tuple[bytes, str]]:
    plotly = importlib.util.find_spec("plotly")  # only its script is needed, so it is not imported
    if plotly is None or plotly.origin is None:
        raise InputError("hil watch needs plotly: pip install plotly")
    here, script = files("hil.watching"), "text/javascript"
    return {
        "/": (here.joinpath("page.html").read_bytes(), "text/html"),
        "/page.js": (here.joinpath("page.js").read_bytes(), script),
        "/plotly.js": (
            Path(plotly.origin).with_name("package_data").joinpath("plotly.min.js").read_bytes(),
            script,
        ),
    }


class WatchServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would share a port that is in use

    def __init__(self, views: Views, port: int) -> None:
        self.views, self.static = views, _static_files()
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on port {port} ({error}). Choose another with --port") from None


class _Handler(BaseHTTPRequestHandler):
    server: WatchServer
    timeout = 30

    def log_message(self, format: str, *args: object) -> None:
        """A page that polls would fill the terminal."""

    def _answer(self) -> tuple[HTTPStatus, bytes, str]:
        # Any port, so that an SSH tunnel works. Any other name could be a site that has rebound its own.
        if self.headers.get("Host", "").lower().partition(":")[0] not in ("127.0.0.1", "localhost"):
            return HTTPStatus.FORBIDDEN, b"use 127.0.0.1 or localhost", "text/plain"
        (path, _, query), views = self.path.partition("?"), self.server.views
        if path in self.server.static:
            return HTTPStatus.OK, *self.server.static[path]
        try:
            match path:
                case "/setup":
                    content = views.setup()
                case "/status":
                    content = views.status()
                case "/maps":
                    content = views.maps({name: int(text) for name, text in parse_qsl(query)})
                case _:
                    return HTTPStatus.NOT_FOUND, b"not found", "text/plain"
        except (InputError, OSError) as error:
            return HTTPStatus.SERVICE_UNAVAILABLE, str(error).encode(errors="replace"), "text/plain"
        except (KeyError, IndexError, ValueError, OverflowError):
            return HTTPStatus.BAD_REQUEST, b"no such beam", "text/plain"
        return HTTPStatus.OK, json.dumps(content, separators=(",", ":")).encode(), "application/json"

    def do_GET(self) -> None:
        status, body, kind = self._answer()
        with contextlib.suppress(ConnectionError):
            self.send_response(status)
            for name, value in {
                **_HEADERS,
                "Content-Type": f"{kind}; charset=utf-8",
                "Content-Length": len(body),
            }.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)
