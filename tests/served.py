"""Using a Prefect server as its UI does, through the API."""

import httpx

from tests.operations import eventually

FINAL = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")


class Api:
    def __init__(self, port, password):
        self.url, self.password = f"http://127.0.0.1:{port}", password

    def call(self, path, body=None):
        """A POST if there is a body."""
        method, login = "GET" if body is None else "POST", tuple(self.password.split(":", 1))

        def answered():  # 503 means that SQLite is busy, and Prefect's own clients try again too
            response = httpx.request(method, f"{self.url}/api{path}", json=body, auth=login, timeout=60)
            return response.status_code != 503 and response

        return eventually(answered).raise_for_status().json()

    def deployment(self, flow):
        return self.call(f"/deployments/name/{flow}/gmxb")

    def start(self, flow, **parameters):
        path = f"/deployments/{self.deployment(flow)['id']}/create_flow_run"
        return self.call(path, {"parameters": parameters})["id"]

    def ended(self, run):
        """The run's final state."""
        return eventually(
            lambda: (state := self.call(f"/flow_runs/{run}")["state"])["type"] in FINAL and state
        )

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
