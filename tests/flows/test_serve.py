"""`gmxb serve` with a server of its own: nights, forms and alerts. The tests share one, and run in order."""

import glob
import json
import re
import shutil
import signal
import sqlite3
from datetime import UTC, datetime, timedelta
from threading import Timer
from zoneinfo import ZoneInfo

import duckdb
import httpx
import pandas as pd
import psutil
import pytest
import yaml
from playwright.sync_api import expect, sync_playwright

from pipeline.api import price, value_book
from pipeline.results.attribution import attribute
from pipeline.results.history import History
from pipeline.results.store import read_results
from tests.operations import (
    BIN,
    ROOT,
    add_decoys,
    alive,
    book,
    eventually,
    free_port,
    listening,
    run_data,
    started,
)
from tests.served import Served

# The date there is never that of UTC while the tests run, so that a run which ignored the zone would show.
ZONE = ZoneInfo("Etc/GMT+12" if datetime.now(UTC).hour < 11 else "Pacific/Kiritimati")
LEAP_DAYS = "0 22 29 2 *"


@pytest.fixture(scope="module")
def site(tmp_path_factory, fault_switches, undisturbed):
    settings = {"GMXB_LATE_WAIT": 3600, "GMXB_LATE_RETRIES": 1, "GMXB_REJECT_LIMIT": 0.1}
    settings |= {"PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": 5, **fault_switches.variables}
    options = ["--workers", 1, "--cron", LEAP_DAYS, "--timezone", ZONE.key]
    with Served(tmp_path_factory.mktemp("site"), *options, **settings) as served:
        add_decoys(served.folder)
        (served.folder / "inputs/run.yaml").write_text(
            yaml.safe_dump(run_data("books/{date}.parquet") | {"valuation_date": "2025-01-03"})
        )
        for day in ("2025-01-03", "2025-01-06"):
            served.deliver(day, book())
        served.start()
        yield served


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


def test_the_api_needs_its_password(site):
    assert httpx.post(f"{site.api.url}/api/deployments/filter").status_code == 401
    assert (site.folder / "prefect/gmxb-password").stat().st_mode & 0o077 == 0


def test_every_field_of_every_form_is_described(site):
    for flow in ("nightly", "backfill", "revalue", "what-if", "price-contract"):
        schema = site.api.deployment(flow)["parameter_openapi_schema"]
        assert all(field.get("description") for field in schema["properties"].values())
        assert schema.get("required", []) == (["first"] if flow == "backfill" else [])


def test_a_backfill_values_the_dates_that_have_inputs_in_order(site):
    run = site.api.complete("backfill", first="2025-01-03", last="2025-01-06")
    assert site.api.call(f"/flow_runs/{run}")["name"] == "2025-01-03 to 2025-01-06"
    assert len(list(site.folder.glob("results/valuation_date=2025-01-*"))) == 2
    later = site.night("2025-01-06")
    assert later.manifest["previous"]["valuation_date"] == "2025-01-03"
    assert not later.tables["attribution"]["change"].any()


def test_a_night_that_waits_for_late_inputs_holds_up_no_other_date(site):
    late = site.api.start("nightly", valuation_date="2025-01-07")
    eventually(lambda: site.api.state(late)["name"] == "AwaitingInputs")
    site.deliver("2025-01-08", book(scale=0.75))
    site.api.complete("nightly", valuation_date="2025-01-08")
    assert site.night("2025-01-08").manifest["previous"]["valuation_date"] == "2025-01-06"
    code, nights = site.status()
    assert (code, nights["2025-01-07"]["state"], nights["2025-01-08"]["state"]) == (1, "late", "complete")
    assert not site.alerts("2025-01-07")


def test_the_late_night_is_valued_once_they_come_and_raises_its_alerts(site):
    fallen = book(scale=0.7)
    fallen.loc[0, "account_value"] = -1
    site.deliver("2025-01-07", fallen)
    (run,) = [each["id"] for each in site.api.runs_named("2025-01-07")]
    site.api.look_now(run)
    assert site.api.ended(run)["type"] == "COMPLETED"

    results, earlier = site.night("2025-01-07"), site.night("2025-01-06")
    move = results.total["reserve"] - earlier.total["reserve"]
    assert results.tables["attribution"]["change"].sum() == pytest.approx(move)
    assert site.alerts("2025-01-07").keys() == {"rejections", "move", "count"}
    raised = {("2025-01-07", f"gmxb.nightly.{kind}") for kind in site.alerts("2025-01-07")}
    eventually(lambda: raised <= site.api.events())
    stages = {"load and check", "group", "price", "total", "attribute", "report"}
    eventually(lambda: {each["name"] for each in site.api.of_run("task_runs", run)} == stages)
    artifacts = site.api.artifacts(run)
    assert f"{results.total['reserve']:,.2f}" in artifacts["totals"]
    assert artifacts["progress"] == 100
    assert site.hook.url not in json.dumps(results.manifest)


def test_the_next_dates_move_is_then_attributed_again_wherever_it_shows(site):
    earlier, later = site.night("2025-01-07"), site.night("2025-01-08")
    pd.testing.assert_frame_equal(later.tables["attribution"], attribute(earlier, later))
    assert "at 2025-01-07" in (site.folder / "results/valuation_date=2025-01-08/report.html").read_text()
    move = later.total["reserve"] - earlier.total["reserve"]
    assert f"{move:+,.2f} since 2025-01-07" in site.api.artifacts(later.manifest["flow_run"])["totals"]


def test_a_night_whose_inputs_never_come_fails_aloud_with_our_message_first(site):
    site.api.look_now(run := site.api.start("nightly", valuation_date="2025-01-09"))
    state = site.api.ended(run)
    assert state["type"] == "FAILED"
    assert state["message"].startswith("books/2025-01-09.parquet does not exist")
    eventually(lambda: "2025-01-09.parquet does not exist" in site.alerts("2025-01-09").get("failed", ""))
    logs = {"logs": {"flow_run_id": {"any_": [run]}, "level": {"ge_": 30}}, "sort": "TIMESTAMP_ASC"}
    assert eventually(lambda: site.api.call("/logs/filter", logs))[0]["message"] == state["message"]
    assert "Traceback" not in site.log.read_text()
    assert not (site.folder / "results/valuation_date=2025-01-09").exists()


def test_a_night_that_rejects_too_much_is_written_but_fails_and_is_no_baseline(site, due):
    site.deliver("2025-01-10", book().assign(issue_age=[-1] * 9 + [50] * 3))
    state = site.api.ended(site.api.start("nightly", valuation_date="2025-01-10"))
    reason = "The run is incomplete: it rejected 75% of the rows (9 of 12), beyond the limit of 10%."
    assert (state["type"], state["message"][: len(reason)]) == ("FAILED", reason)
    eventually(lambda: site.alerts("2025-01-10").keys() == {"rejections", "failed"})
    results = site.night("2025-01-10")
    assert (results.manifest["status"], len(results.policies)) == ("incomplete", 3)
    assert reason in (site.folder / "results/valuation_date=2025-01-10/report.html").read_text()
    assert str(History(str(site.folder / "results")).baseline(due)) == "2025-01-08"


def test_each_runs_links_open_its_documents_behind_the_password_and_nothing_else(site):
    night, login = site.folder / "results/valuation_date=2025-01-08", tuple(site.api.password.split(":", 1))
    artifacts = site.api.artifacts(site.night("2025-01-08").manifest["flow_run"])
    links = re.findall(r"\]\((.*?)\)", artifacts["totals"])
    assert [httpx.get(link, auth=login).content for link in links] == [
        (night / name).read_bytes() for name in ("report.html", "summary.xlsx")
    ]
    assert links[0] in artifacts["report"]
    assert {httpx.get(links[0], auth=each).status_code for each in (None, (login[0], "wrong"))} == {401}

    outside = shutil.copytree(night, site.folder / "outside")
    (site.folder / "results/on_demand").mkdir(exist_ok=True)
    (site.folder / "results/on_demand/linked").symlink_to(outside)
    root = links[0].removesuffix(f"{night.name}/report.html")
    assert httpx.get(root).status_code == 401
    assert (
        f'<a href="{night.name}/report.html">2025-01-08</a>' in httpx.get(root, auth=login, timeout=60).text
    )
    for path in (
        *(f"{night.name}/{name}" for name in ("policies.parquet", "manifest.json", "")),
        *(f"{folder}/report.html" for folder in ("%2e%2e/outside", "on_demand/%2e%2e", "on_demand/linked")),
        ".service/service.json",
    ):
        assert httpx.get(root + path, auth=login).status_code == 404, path


def test_the_reports_can_be_served_on_their_own(site):
    port = free_port()
    settings = {"GMXB_REPORTS_PORT": str(port), "PREFECT_API_AUTH_STRING": "me:mine"}
    command = [BIN / "gmxb", "serve-reports", "results"]
    with started(command, site.folder / "reports.log", cwd=site.folder, env=site.variables | settings):
        eventually(lambda: listening(port))
        link = f"http://127.0.0.1:{port}/valuation_date=2025-01-08/report.html"
        assert (
            "Valuation of guarantees at 2025-01-08" in httpx.get(link, auth=("me", "mine"), timeout=60).text
        )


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
            assert reserves.loc[day, "reserve"] == site.night(day).total["reserve"]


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
    run = site.api.complete("price-contract")
    assert f"| reserve | {expected:,.2f} |" in site.api.artifacts(run)["contract"]
    assert site.api.call(f"/flow_runs/{run}")["name"] == "female 60 with 100,000"


def test_a_what_if_starts_from_a_stored_night_and_shows_the_change_by_product(site):
    (site.books / "2025-01-08.parquet").unlink()
    form = {"changes": ["market.equity.volatility=0.3"], "products": ["five", "ten"]}
    run = site.api.complete("what-if", stored_night="2025-01-08", **form)
    name = site.api.call(f"/flow_runs/{run}")["name"]
    assert name == f"2025-01-08 market.equity.volatility 0.3 five ten {run[-6:]}"
    found = read_results(site.folder / "results/on_demand" / name).tables["stresses_by_product"]
    assert list(found["product"]) == form["products"]
    for product, change in zip(found["product"], found["change"], strict=True):
        own = book(scale=0.75).query("product == @product")
        changed, base = (value_book(run_data(), own, each).total["reserve"] for each in (form["changes"], {}))
        assert change == pytest.approx(changed - base)
        assert (
            f"| {product} | {base:,.2f} | {changed:,.2f} | {change:,.2f} |"
            in site.api.artifacts(run)["what-if"]
        )


def test_the_scheduled_night_fires_and_values_the_date_in_its_time_zone(site, due):
    scheduled = {"flow_runs": {"tags": {"all_": ["auto-scheduled"]}}, "sort": "EXPECTED_START_TIME_ASC"}
    eventually(lambda: list(site.folder.glob(f"results/*={due}/manifest.json")))
    first = site.api.call("/flow_runs/filter", scheduled)[0]
    assert site.api.ended(first["id"])["type"] == "COMPLETED"
    assert site.night(due).manifest["valuation_date"] == str(due)
    assert site.api.call(f"/flow_runs/{first['id']}")["name"] == str(due)


def test_cancelling_a_run_stops_its_workers(site, faults):
    faults.arm("stall", age=42)
    run = site.api.start("revalue", folder="cancelled", valuation_date="2025-01-06")
    worker = psutil.Process(eventually(faults.struck)[0])
    site.api.call(f"/flow_runs/{run}/set_state", {"state": {"type": "CANCELLING"}})
    assert site.api.ended(run)["type"] == "CANCELLED"
    eventually(lambda: not alive([worker]))
    assert not (site.folder / "results/on_demand/cancelled/manifest.json").exists()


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
        user, password = site.api.password.split(":", 1)
        page = browser.new_context(http_credentials={"username": user, "password": password}).new_page()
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
        assert "equity -0.2" in site.api.call(f"/flow_runs/{run}")["name"]
        page.goto(f"{site.api.url}/v2/runs/flow-run/{run}")
        page.get_by_role("tab", name="Artifacts").click()
        page.locator("a[href*=artifact]").filter(has_text="what-if").first.click()
        expect(page.get_by_role("cell", name=f"{expected:,.2f}")).to_be_visible(timeout=60_000)
        page.goto(page.get_by_role("link", name="report", exact=True).get_attribute("href"))
        expect(page.get_by_role("heading", name="Stresses by product")).to_be_visible()


def test_ctrl_c_stops_the_server_too(site):
    with site.ending():
        site.process.send_signal(signal.SIGINT)
    assert site.process.returncode == 0
