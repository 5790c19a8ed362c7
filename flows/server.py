"""A Prefect server on loopback, for when none is configured. It never outlives the command that starts it.

This module imports Prefect late, so that the server can be starting while its caller imports the rest.
"""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp

from pipeline.errors import RunError

STARTUP = 180  # seconds
_CLOSING = 3  # for the server of a command that has just died to give up its port


@dataclass
class Server:
    port: int
    password: str | None
    process: "subprocess.Popen[bytes] | None"

    @contextmanager
    def in_use(self) -> Iterator[str]:
        """Points Prefect at this server once it answers, unless another is configured. Gives its URL."""
        from prefect import settings

        with ExitStack() as stack:
            configured = settings.get_current_settings().api.url
            url = configured or f"http://127.0.0.1:{self.port}/api"
            if configured and self.process:  # by a profile, which only Prefect reads
                self.process.terminate()
                self.process = None
            if not configured:
                stack.enter_context(
                    settings.temporary_settings({"api.url": url, "api.auth_string": self.password})
                )
            self._wait(url, starting=None if configured else self.process)
            stack.callback(_send_records)
            yield url

    def _wait(self, url: str, starting: "subprocess.Popen[bytes] | None") -> None:
        import httpx
        from prefect.client.orchestration import get_client

        deadline = time.monotonic() + STARTUP
        while starting and not _listening(self.port):
            if starting.poll() is not None or time.monotonic() > deadline:
                raise RunError(f"Prefect's server did not start on port {self.port}; --verbose shows why")
            time.sleep(0.05)
        try:
            with get_client(sync_client=True) as client:
                client.request("GET", "/admin/version")
        except (httpx.HTTPError, RuntimeError) as error:
            raise RunError(
                f"Prefect's server at {url} cannot be used ({str(error).partition(chr(10))[0]}); "
                "check PREFECT_API_URL, and the password in PREFECT_API_AUTH_STRING"
            ) from None


@contextmanager
def temporary_server(verbose: bool = False) -> Iterator[Server]:
    """For one run: it has no UI, and keeps nothing."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with _started(port, f"gmxb:{secrets.token_urlsafe()}", verbose, temporary=True) as server:
        yield server


@contextmanager
def standing_server(port: int, verbose: bool = False) -> Iterator[Server]:
    """With the UI, the scheduler and a password. Its records are in Prefect's own database."""
    deadline = time.monotonic() + _CLOSING
    while _needed() and _listening(port) and time.monotonic() < deadline:
        time.sleep(0.1)
    if _needed() and _listening(port):
        raise RunError(
            f"port {port} is in use; give another --port, or set PREFECT_API_URL to use what is there"
        )
    password = (given_password() or _kept_password()) if _needed() else None
    with _started(port, password, verbose, temporary=False) as server:
        yield server


def _send_records() -> None:
    """Prefect would do this at exit, and try for a minute to reach a server that has gone by then."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all()
    EventsWorker.drain_all()


def given_password() -> str | None:
    return os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or os.environ.get("PREFECT_API_AUTH_STRING")


def api_password() -> str | None:
    """The one that Prefect's client uses now, from whichever setting."""
    from prefect.settings import get_current_settings

    password = get_current_settings().api.auth_string
    return password.get_secret_value() if password else None


def password_file() -> Path:
    return _prefect_home() / "gmxb-password"


def _kept_password() -> str:
    if not (file := password_file()).exists():
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        file.touch(mode=0o600)
        file.write_text(f"admin:{secrets.token_urlsafe(18)}\n")
    return file.read_text().strip()


def _prefect_home() -> Path:
    return Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()


def _needed() -> bool:
    return not os.environ.get("PREFECT_API_URL")


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _started(port: int, password: str | None, verbose: bool, temporary: bool) -> Iterator[Server]:
    if not _needed():
        yield Server(port, None, None)
        return
    scratch = [mkdtemp(prefix="gmxb-prefect-")] if temporary else []
    environment = {
        "PREFECT_UI_API_URL": "/api",
        "PREFECT_UI_STATIC_DIRECTORY": str(_prefect_home() / "ui"),  # the default is inside the installation
        **os.environ,
        "PREFECT_SERVER_API_AUTH_STRING": password or "",
    }
    os.environ["no_proxy"] = f"127.0.0.1,{urllib.request.getproxies().get('no', '')}".rstrip(",")
    output = None if verbose else subprocess.DEVNULL
    # In a session of its own, or on Windows a group, it is spared Ctrl-C, and so can record what that interrupts.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "flows.server_process", str(port), *scratch],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=output,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    try:
        yield Server(port, password, process)
    finally:
        if temporary:
            process.kill()
        process.communicate()
        for folder in scratch:
            shutil.rmtree(folder, ignore_errors=True)
