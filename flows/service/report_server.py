"""The page of nights, reports and workbooks, behind the password of Prefect's UI. No other file is served.

It has a port of its own, so that no page can reach the password which the UI keeps in the browser.
"""

import base64
import re
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Thread

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from flows.site import FOLDER_NAME, Site
from pipeline.errors import InputError, RunError, warn
from pipeline.inputs.reading.files import Source
from pipeline.locations import joined
from pipeline.report import history_page
from pipeline.results.history import NIGHT, History
from pipeline.results.store import read_manifest

_TYPES = {
    "report.html": "text/html; charset=utf-8",
    "summary.xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_MOST_BYTES = 2**28


def _app(results: str, password: str) -> Starlette:
    login = b"Basic " + base64.b64encode(password.encode())

    def document(request: Request) -> Response:
        if not secrets.compare_digest(request.headers.get("Authorization", "").encode("latin-1"), login):
            asking = {"WWW-Authenticate": 'Basic realm="gmxb", charset="UTF-8"'}
            text = "Log in as to Prefect's UI. The user is what comes before the colon in that password."
            return PlainTextResponse(text, 401, asking)
        if not request.path_params["path"]:
            return HTMLResponse(history_page(History(results).latest()), headers=_HEADERS)
        folder, _, name = request.path_params["path"].rpartition("/")
        if name in _TYPES and re.fullmatch(f"{NIGHT}|on_demand/{FOLDER_NAME}", folder):
            with suppress(InputError):
                file = Source(joined(results, folder, name), name, (results,))
                if name in read_manifest(joined(results, folder))["files"]:
                    return Response(file.read(_MOST_BYTES), headers=_HEADERS, media_type=_TYPES[name])
        return PlainTextResponse("No run has left a report or a workbook here.", 404)

    return Starlette(routes=[Route("/{path:path}", document)])


@contextmanager
def reports_served(site: Site, password: str, usual_port: int) -> Iterator[str]:
    """Gives the URL that links start with. If the usual port is taken, any will do unless one is set."""
    for port in [site.reports_port] if site.reports_port else [usual_port, 0]:
        with suppress(OSError, OverflowError):
            listener = socket.create_server((site.reports_host, port))
            break
    else:
        raise RunError(
            f"reports cannot be served at {site.reports_host}:{port}; set another GMXB_REPORTS_PORT"
        )
    if not port:
        warn([f"port {usual_port} is in use, so links will not outlast a restart; set GMXB_REPORTS_PORT"])
    server = uvicorn.Server(uvicorn.Config(_app(site.results, password), log_config=None, access_log=False))
    serving = Thread(target=server.run, args=([listener],), daemon=True)
    serving.start()
    try:
        host = site.reports_host.replace("0.0.0.0", "127.0.0.1")
        yield site.reports_url or f"http://{host}:{listener.getsockname()[1]}"
    finally:
        server.should_exit = True
        serving.join(5)
