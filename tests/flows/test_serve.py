"""`gmxb serve` with a server of its own: nights, forms and alerts. The tests share one, and run in order."""

import glob
import json
import re
import shutil
import signal
import sqlite3
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread, Timer
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import duckdb
import httpx
import pandas as pd
import psutil
import pytest
import yaml
from playwright.sync_api import expect, sync_playwright

from pipeline.api import price, value_book
from pipeline.results.store import read_results
from tests.operations import (
    BIN,
    ROOT,
    add_decoys,
    alive,
    book,
    environment,
    eventually,
    free_port,
    run_data,
    started,
)
from tests.served import Api

# The date there is never that of UTC while the tests run, so that a run which ignored the zone would show.
ZONE = ZoneInfo("Etc/GMT+12" if datetime.now(UTC).hour < 11 else "Pacific/Kiritimati")
LEAP_DAYS = "0 22 29 2 *"


@pytest.fixture(scope="module")
def webhook():
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}/hook", received=received)
        server.shutdown()


@pytest.fixture(scope="module")
def site(tmp_path_factory, webhook, fault_switches, undisturbed):
    folder, port = tmp_path_factory.mktemp("site"), free_port()
    add_decoys(folder)
    (books := folder / "inputs/books").mkdir(parents=True)
    (folder / "inputs/run.yaml").write_text(
        yaml.safe_dump(run_data("books/{date}.parquet") | {"valuation_date": "2025-01-03"})
    )
    for day in ("2025-01-03", "2025-01-06"):
        book().to_parquet(books / f"{day}.parquet")

    settings = {"GMXB_WEBHOOK": webhook.url, "GMXB_LATE_WAIT": 1, "GMXB_LATE_RETRIES": 4}
    variables = environment(
        folder, PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS=5, **settings, **fault_switches.variables
    )
    command = [BIN / "gmxb", "serve", "inputs/run.yaml", "--port", port, "--workers", 1]
    command += ["--cron", LEAP_DAYS, "--timezone", ZONE.key]
    with started(command, log := folder / "log", cwd=folder, env=variables) as process:
        eventually(lambda: "Serving at" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        api = Api(port, (folder / "prefect/gmxb-password").read_text().strip())
        yield SimpleNamespace(api=api, folder=folder, books=books, process=process, log=log)


@pytest.fixture(scope="module", autouse=True)
def due(site):
    """Brings the schedule forward, now that the time which starting up takes is known."""
    soon, nightly = datetime.now(ZONE) + timedelta(seconds=90), site.api.deployment("nightly")
    (given,) = nightly["schedules"]
    assert (given["schedule"]["cron"], given["schedule"]["timezone"]) == (LEAP_DAYS, ZONE.key)
    book().to_parquet(site.books / f"{soon.date()}.parquet")
    schedule = given["schedule"] | {"cron": f"{soon.minute} {soon.hour} * * *"}
    site.api.call(f"/deployments/{nightly['id']}/schedules", [{"schedule": schedule}])
    return soon.date()


def night(site, day):
    return read_results(site.folder / f"results/valuation_date={day}")


def test_the_api_needs_its_password(site):
    assert httpx.post(f"{site.api.url}/api/deployments/filter").status_code == 401
    assert (site.folder / "prefect/gmxb-password").stat().st_mode & 0o077 == 0


def test_every_field_of_every_form_is_described(site):
    for flow in ("nightly", "backfill", "revalue", "what-if", "price-contract"):
        schema = site.api.deployment(flow)["parameter_openapi_schema"]
        assert all(field.get("description") for field in schema["properties"].values())
        assert schema.get("required", []) == (["first"] if flow == "backfill" else [])


def test_a_backfill_values_the_dates_that_have_inputs_in_order(site):
    site.api.complete("backfill", first="2025-01-03", last="2025-01-06")
    assert len(list(site.folder.glob("results/valuation_date=2025-01-*"))) == 2
    later = night(site, "2025-01-06")
    assert later.manifest["previous"]["valuation_date"] == "2025-01-03"
    assert not later.tables["attribution"]["change"].any()


def test_a_night_waits_for_late_inputs_and_raises_its_alerts(site, webhook):
    fallen = book(scale=0.7)
    fallen.loc[0, "account_value"] = -1
    fallen.to_parquet(site.folder / "late.parquet")
    run = site.api.start("nightly", valuation_date="2025-01-07")
    eventually(lambda: "Retry 1/4" in site.log.read_text())
    (site.folder / "late.parquet").rename(site.books / "2025-01-07.parquet")
    assert site.api.ended(run)["type"] == "COMPLETED"

    results, earlier = night(site, "2025-01-07"), night(site, "2025-01-06")
    move = results.total["reserve"] - earlier.total["reserve"]
    assert results.tables["attribution"]["change"].sum() == pytest.approx(move)
    raised = {("2025-01-07", f"gmxb.nightly.{kind}") for kind in ("rejections", "move", "count")}
    eventually(lambda: raised <= site.api.events())
    assert raised <= {(each["valuation_date"], each["event"]) for each in webhook.received}
    stages = {"load and check", "group", "price", "total", "attribute", "report"}
    eventually(lambda: {each["name"] for each in site.api.of_run("task_runs", run)} == stages)
    artifacts = site.api.artifacts(run)
    assert f"{results.total['reserve']:,.2f}" in artifacts["totals"]
    assert "report.html" in artifacts["totals"]
    assert artifacts["progress"] == 100
    assert webhook.url not in json.dumps(results.manifest)


def test_a_night_whose_inputs_never_come_fails_aloud(site, webhook):
    state = site.api.ended(site.api.start("nightly", valuation_date="2025-01-08"))
    assert state["type"] == "FAILED"
    eventually(lambda: ("2025-01-08", "gmxb.nightly.failed") in site.api.events())
    eventually(lambda: any("2025-01-08.parquet does not exist" in each["text"] for each in webhook.received))
    assert not (site.folder / "results/valuation_date=2025-01-08").exists()


def test_the_history_reads_as_one_table_by_the_manuals_own_lines(site, monkeypatch):
    monkeypatch.chdir(site.folder)
    lines = re.findall(r"^history = (.*)$", (ROOT / "docs/operations.md").read_text(), re.MULTILINE)
    assert len(lines) == 2
    for line in lines:
        history = eval(line, {"pd": pd, "duckdb": duckdb, "glob": glob.glob})
        reserves = (
            history[history["by"] == "book"].astype({"valuation_date": str}).set_index("valuation_date")
        )
        for day in ("2025-01-03", "2025-01-07"):
            assert reserves.loc[day, "reserve"] == night(site, day).total["reserve"]


def test_a_form_reaches_only_the_served_folders(site):
    book().to_parquet(site.folder / "private.parquet")
    runs = {
        site.api.start("price-contract", run_file="../elsewhere.yaml"): "outside the allowed folders",
        site.api.start("revalue", changes=["portfolio=../private.parquet"]): "outside the allowed folders",
        site.api.start("revalue", folder="../valuation_date=2025-01-03"): "expected a name",
    }
    for run, message in runs.items():
        assert message in site.api.ended(run)["message"]


def test_one_contract_is_priced_from_the_forms_defaults(site):
    contract = book(1).assign(issue_age=60, account_value=100_000.0)
    expected = price(run_data(), contract)["reserve"].iloc[0]
    assert (
        f"| reserve | {expected:,.2f} |"
        in site.api.artifacts(site.api.complete("price-contract"))["contract"]
    )


def test_a_what_if_can_change_keys_for_some_products(site):
    change = {"market.equity.volatility": 0.3}
    site.api.complete(
        "what-if",
        changes=["market.equity.volatility=0.3"],
        products=["ten"],
        valuation_date="2025-01-03",
        folder="x",
    )
    tens = book().query("product == 'ten'")
    changed, base = (value_book(run_data(), tens, each).total["reserve"] for each in (change, {}))
    stresses = read_results(site.folder / "results/on_demand/x").tables["stresses"]
    assert list(stresses["change"]) == [pytest.approx(changed - base)]


def test_the_scheduled_night_fires_and_values_the_date_in_its_time_zone(site, due):
    scheduled = {"flow_runs": {"tags": {"all_": ["auto-scheduled"]}}, "sort": "EXPECTED_START_TIME_ASC"}
    eventually(lambda: list(site.folder.glob(f"results/*={due}/manifest.json")))
    first = site.api.call("/flow_runs/filter", scheduled)[0]
    assert site.api.ended(first["id"])["type"] == "COMPLETED"
    assert night(site, due).manifest["valuation_date"] == str(due)


def test_cancelling_a_run_stops_its_workers(site, faults):
    faults.arm("stall", age=42)
    run = site.api.start("revalue", folder="cancelled")
    worker = psutil.Process(eventually(faults.struck)[0])
    site.api.call(f"/flow_runs/{run}/set_state", {"state": {"type": "CANCELLING"}})
    assert site.api.ended(run)["type"] == "CANCELLED"
    eventually(lambda: not alive([worker]))
    assert not (site.folder / "results/on_demand/cancelled/manifest.json").exists()


def test_a_night_that_is_killed_raises_its_alert_and_leaves_the_dates_results(site, faults):
    before = night(site, "2025-01-06").manifest
    faults.arm("stall", age=42)
    run = site.api.start("nightly", valuation_date="2025-01-06")
    worker = psutil.Process(eventually(faults.struck)[0])
    next(each for each in worker.parents() if each.ppid() == site.process.pid).kill()
    assert site.api.ended(run)["type"] == "CRASHED"
    eventually(lambda: ("2025-01-06", "gmxb.nightly.failed") in site.api.events())
    eventually(lambda: not alive([worker]))
    assert night(site, "2025-01-06").manifest == before


def test_starting_a_run_waits_for_another_writer_of_the_database(site):
    """One request, as the UI sends. Nothing runs a pending run."""
    url = f"{site.api.url}/api/deployments/{site.api.deployment('what-if')['id']}/create_flow_run"
    login = tuple(site.api.password.split(":", 1))
    writer = sqlite3.connect(site.folder / "prefect/prefect.db", timeout=60, check_same_thread=False)
    writer.execute("BEGIN IMMEDIATE")
    Timer(2, writer.close).start()
    assert httpx.post(url, json={"state": {"type": "PENDING"}}, auth=login, timeout=60).status_code == 201


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed; Debian's package has it")
def test_a_person_logs_in_and_starts_a_what_if_from_the_form(site):
    expected = value_book(run_data(), book(scale=0.8)).total["reserve"]
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page()
        page.set_default_timeout(60_000)
        page.goto(site.api.url)
        page.locator("input[type=password]").fill(site.api.password)
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Deployments").first.click()
        page.get_by_role("row").filter(has_text="what-if").get_by_role("link", name="gmxb").first.click()
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_role("menuitem", name="Custom run").click()
        page.get_by_role("spinbutton", name="equity").fill("-0.2")
        with page.expect_response("**/create_flow_run") as answer:
            page.get_by_role("button", name="Submit").click()
        assert answer.value.status == 201

        runs = site.api.call("/flow_runs/filter", {})
        (run,) = [each["id"] for each in runs if each["parameters"].get("equity") == -0.2]
        assert site.api.ended(run)["type"] == "COMPLETED"
        page.goto(f"{site.api.url}/v2/runs/flow-run/{run}")
        page.get_by_role("tab", name="Artifacts").click()
        page.locator("a[href*=artifact]").filter(has_text="what-if").first.click()
        expect(page.get_by_role("cell", name=f"{expected:,.2f}")).to_be_visible(timeout=60_000)


def test_ctrl_c_stops_the_server_too(site):
    children = site.process.children(recursive=True)
    site.process.send_signal(signal.SIGINT)
    site.process.wait(120)
    eventually(lambda: not alive(children), seconds=20)
