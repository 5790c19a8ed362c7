"""`gmxb serve`, its server and its runs, killed in turn during one night. The tests run in order."""

import json
import re
import signal
from datetime import UTC, datetime, timedelta

import pytest
import yaml

from tests.operations import assert_identical, book, eventually, run_data
from tests.served import Served

DAY, LAST_BATCH = "2025-01-06", 40  # an age in the batch of the shortest product
HOUR = (datetime.now(UTC).hour + 12) % 24  # no night falls due while the tests run
LAST_DUE = (datetime.now(UTC) - timedelta(hours=12)).date()


@pytest.fixture(scope="module")
def site(tmp_path_factory, fault_switches, undisturbed):
    options = ["--workers", 1, "--cron", f"0 {HOUR} * * *"]
    settings = {"PREFECT_UI_ENABLED": "false", **fault_switches.variables}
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


def test_a_night_that_fell_due_meanwhile_is_made_up_for_and_status_needs_no_server(site, undisturbed):
    (run,) = site.api.runs_named(str(LAST_DUE))
    assert site.api.ended(run["id"])["type"] == "COMPLETED"
    with site.ending():
        site.process.kill()
    code, nights = site.status()
    assert (code, list(nights)) == (0, [DAY, str(LAST_DUE)])
    last = nights[str(LAST_DUE)]
    assert (last["valued"], last["reserve"], last["since"]) == (12, undisturbed.total["reserve"], DAY)
