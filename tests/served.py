"""A real `gmxb serve`, and using a Prefect server as its UI does, through the API."""

import json
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from types import SimpleNamespace

import httpx
import psutil

from pipeline.results.store import read_results
from tests.operations import BIN, alive, environment, eventually, free_port, started

FINAL = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")


class Api:
    def __init__(self, port, password):
        self.url, self.password = f"http://127.0.0.1:{port}", password
        login = tuple(password.split(":", 1))
        self.client = httpx.Client(auth=login, timeout=60, headers={"Connection": "close"})

    def call(self, path, body=None, method=None):
        """A POST if there is a body."""
        method = method or ("GET" if body is None else "POST")

        def answered():  # 503 means that SQLite is busy, and Prefect's own clients try again too
            response = self.client.request(method, f"{self.url}/api{path}", json=body)
            return response.status_code != 503 and response

        response = eventually(answered).raise_for_status()
        return response.json() if response.content else None

    def deployment(self, flow):
        return self.call(f"/deployments/name/{flow}/gmxb")

    def start(self, flow, **parameters):
        path = f"/deployments/{self.deployment(flow)['id']}/create_flow_run"
        return self.call(path, {"parameters": parameters})["id"]

    def state(self, run):
        return self.call(f"/flow_runs/{run}")["state"]

    def ended(self, run):
        """The run's final state."""
        return eventually(lambda: (state := self.state(run))["type"] in FINAL and state)

    def runs_named(self, name):
        return self.call("/flow_runs/filter", {"flow_runs": {"name": {"any_": [name]}}})

    def look_now(self, run):
        """Once a night is waiting for its inputs, brings its next look forward."""
        eventually(lambda: self.state(run)["name"] == "AwaitingInputs")
        self.call(f"/flow_runs/{run}/set_state", {"state": {"type": "SCHEDULED"}})

    def complete(self, flow, **parameters):
        state = self.ended(run := self.start(flow, **parameters))
        assert state["type"] == "COMPLETED", state["message"]
        return run

    def of_run(self, kind, run):
        return self.call(f"/{kind}/filter", {"flow_runs": {"id": {"any_": [run]}}})

    def artifacts(self, run):
        return {each["key"] or each["type"]: each["data"] for each in self.of_run("artifacts", run)}

    def events(self):
        found = self.call("/events/filter", {"filter": {"event": {"prefix": ["gmxb."]}}})["events"]
        return {(each["payload"]["valuation_date"], each["event"]) for each in found}


@contextmanager
def webhook():
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}/hook", received=received)
        server.shutdown()


class Served(ExitStack):
    """`gmxb serve` of inputs/run.yaml in a folder, with a webhook. It can be killed, and started again."""

    def __init__(self, folder, *options, **variables):
        super().__init__()
        self.folder, self.port, self.hook = folder, free_port(), self.enter_context(webhook())
        self.command = [BIN / "gmxb", "serve", "inputs/run.yaml", "--port", self.port, *options]
        self.variables = environment(folder, GMXB_WEBHOOK=self.hook.url, **variables)
        self.books, self.starts = folder / "inputs/books", 0
        self.books.mkdir(parents=True)

    def start(self):
        self.starts += 1
        self.log = self.folder / f"log-{self.starts}"
        self.process = self.enter_context(
            started(self.command, self.log, cwd=self.folder, env=self.variables)
        )
        eventually(lambda: "Serving at" in self.log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        self.api = Api(self.port, (self.folder / "prefect/gmxb-password").read_text().strip())

    def children(self, word):
        """Those whose command has this: server_process is Prefect's server, and spawn_main a flow run."""
        with suppress(psutil.Error):
            return [each for each in alive(self.process.children()) if word in " ".join(each.cmdline())]
        return []

    def child(self, word):
        return eventually(lambda: self.children(word))[0]

    @contextmanager
    def ending(self):
        """By the end of the block, or soon after, none of its processes is left."""
        processes = [self.process, *self.process.children(recursive=True)]
        yield processes
        self.process.wait(120)
        eventually(lambda: not alive(processes), seconds=60)

    def deliver(self, day, book):
        book.to_parquet(draft := self.folder / "draft.parquet")
        draft.replace(self.books / f"{day}.parquet")

    def night(self, day):
        return read_results(self.folder / f"results/valuation_date={day}")

    def alerts(self, day):
        return {
            each["event"].removeprefix("gmxb.nightly."): each["text"]
            for each in self.hook.received
            if each["valuation_date"] == str(day)
        }

    def status(self, *options):
        """The exit code, and each night by date."""
        command = [BIN / "gmxb", "status", "--json", *options]
        done = subprocess.run(command, cwd=self.folder, env=self.variables, capture_output=True, text=True)
        return done.returncode, {each["valuation_date"]: each for each in json.loads(done.stdout)["nights"]}
