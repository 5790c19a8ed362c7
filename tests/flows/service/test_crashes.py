"""`gmxb serve`, its server and its runs, killed in turn during one night. The tests run in order."""

import json
import re
import signal
from datetime import UTC, date, datetime, timedelta

import pytest
import yaml
from prefect.settings import temporary_settings

from flows import alerts
from flows.service import recovery
from flows.service.journal import Entry, Journal
from flows.site import Site
from tests.operations import assert_identical, book, eventually, run_data
from tests.served import Served

DAY, LAST_BATCH = "2025-01-06", 40  # an age in the batch of the shortest product
HOUR = (datetime.now(UTC).hour + 12) % 24  # no night falls due while the tests run
LAST_DUE = (datetime.now(UTC) - timedelta(hours=12)).date()


@pytest.fixture(scope="module")
def site(tmp_path_factory, fault_switches, undisturbed):
    options = ["--workers", 1, "--cron", f"0 {HOUR} * * *"]
    settings = {"PREFECT_UI_ENABLED": "false", "GMXB_LONGEST_NIGHT": 15, **fault_switches.variables}
    with Served(tmp_path_factory.mktemp("crashes"), *options, **settings) as served:
        (served.folder / "inputs/run.yaml").write_text(yaml.safe_dump(run_data("books/{date}.parquet")))
        served.deliver(DAY, book())
        served.start()
        fault_switches.arm("stall", LAST_BATCH)
        yield served
    fault_switches.disarm()


def stalled(site, faults, times):
    eventually(
        lambda: len(faults.struck()) == times and list(site.folder.glob("results/*/.gmxb/checkpoints/*"))
    )


def states(site):
    runs = sorted(site.api.runs_named(DAY), key=lambda run: run["created"])
    return [run["state_type"] for run in runs]


def crash_alerts(site):
    return [each["text"] for each in site.hook.received if "crashed" in each["text"]]


def test_a_night_that_dies_with_the_server_is_marked_and_run_again_though_its_slot_was_taken(
    site, fault_switches
):
    """The limit is the one that release 9855e08 set."""
    nightly = site.api.deployment("nightly")["id"]
    site.api.call(f"/deployments/{nightly}", {"concurrency_limit": 1}, "PATCH")
    site.api.start("nightly", valuation_date=DAY)
    stalled(site, fault_switches, 1)
    with site.ending():
        site.child("server_process").kill()
    assert site.process.returncode == 1
    assert "error: Prefect's server has died" in site.log.read_text()
    site.start()
    stalled(site, fault_switches, 2)
    assert states(site) == ["CRASHED", "RUNNING"]
    assert crash_alerts(site) == [
        f"gmxb, {DAY}: crashed: gmxb serve died while this was running. It runs again from its checkpoints."
    ]


def test_a_night_whose_own_process_is_killed_is_run_again_at_once(site, fault_switches):
    site.child("spawn_main").kill()
    stalled(site, fault_switches, 3)
    assert states(site) == ["CRASHED", "CRASHED", "RUNNING"]
    eventually(lambda: "still running after" in site.alerts(DAY).get("overdue", ""))
    assert re.search("status code: -9.*It runs again", crash_alerts(site)[1])


def test_stopping_the_service_during_a_night_loses_nothing(site, fault_switches, undisturbed):
    with site.ending():
        site.process.send_signal(signal.SIGTERM)
    assert (site.process.returncode, len(crash_alerts(site))) == (0, 3)
    code, nights = site.status()
    assert (code, nights[DAY]["state"]) == (1, "interrupted")

    # As if it had then stayed down for a day, and Prefect had scheduled nothing.
    service = site.folder / "results/.service/service.json"
    yesterday = (datetime.now(UTC) - timedelta(1)).isoformat()
    service.write_text(json.dumps(json.loads(service.read_text()) | {"since": yesterday, "seen": yesterday}))
    site.deliver(LAST_DUE, book())
    fault_switches.disarm()
    site.start()
    eventually(lambda: states(site) == ["CRASHED", "CRASHED", "CRASHED", "COMPLETED"])
    assert_identical(site.night(DAY), undisturbed)
    assert site.night(DAY).manifest["counts"]["batches_reused"] in (1, 2)


def test_a_night_that_fell_due_meanwhile_is_made_up_for(site):
    (run,) = site.api.runs_named(str(LAST_DUE))
    assert site.api.ended(run["id"])["type"] == "COMPLETED"


@pytest.mark.parametrize(("day", "state"), [("2025-02-03", "RUNNING"), ("2025-02-04", "CRASHED")])
def test_a_night_whose_end_nothing_saw_to_is_found_by_its_silence(site, monkeypatch, day, state):
    """As when a work pool's worker dies, or the runner does before its hook has run."""
    path = f"/deployments/{site.api.deployment('nightly')['id']}/create_flow_run"
    form = {"parameters": {"valuation_date": day}, "tags": ["rerun-3"], "state": {"type": state}}
    run, journal = site.api.call(path, form)["id"], Journal(results := str(site.folder / "results"))
    journal.note(date.fromisoformat(day), Entry(state="running", run=run))
    for name, value in {"GMXB_RESULTS": results, "GMXB_WEBHOOK": site.hook.url}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(alerts, "emit_event", lambda *_, **__: None)  # whose sender would outlive the server
    with temporary_settings({"api.url": f"{site.api.url}/api", "api.auth_string": site.api.password}):
        recovery.settle_silent_nights(Site.current())
        assert not site.alerts(day)
        monkeypatch.setattr(recovery, "_SILENCE", timedelta(0))
        for _ in range(2):
            recovery.settle_silent_nights(Site.current())
    (alert,) = [each["text"] for each in site.hook.received if each["valuation_date"] == day]
    assert "It has not been run again" in alert
    assert site.api.state(run)["type"] == "CRASHED"
    journal.note(date.fromisoformat(day), None)


def test_status_needs_no_server(site, undisturbed):
    with site.ending():
        site.process.kill()
    code, nights = site.status()
    assert (code, list(nights)) == (0, [DAY, str(LAST_DUE)])
    last = nights[str(LAST_DUE)]
    assert (last["valued"], last["reserve"], last["since"]) == (12, undisturbed.total["reserve"], DAY)
