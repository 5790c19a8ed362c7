"""`gmxb run` as a user gives it: a real process, with its temporary Prefect server and its own workers."""

import json
import os
import signal
import socket
import subprocess

import psutil
import pytest

from pipeline.results.store import read_results, write_results
from tests.operations import (
    BIN,
    add_decoys,
    alive,
    assert_identical,
    book,
    contents,
    environment,
    eventually,
    started,
    write_inputs,
)

pytestmark = pytest.mark.usefixtures("undisturbed")  # so that workers find the kernels compiled
COMMAND = [BIN / "gmxb", "run", "run.yaml", "--output", "out"]
LAST_BATCH = 40  # an age in the batch of the shortest product


@pytest.fixture
def options(tmp_path, faults):
    write_inputs(tmp_path)
    add_decoys(tmp_path)
    return {"cwd": tmp_path, "env": environment(tmp_path, PYTHONPATH=tmp_path, **faults.variables)}


def run(options, *more):
    return subprocess.run([*COMMAND, *more], capture_output=True, text=True, timeout=300, **options)


def test_a_killed_run_resumes_from_the_same_command(tmp_path, options, faults, undisturbed):
    faults.arm("stall", LAST_BATCH)
    with started([*COMMAND, "--workers", "1"], tmp_path / "log", **options) as process:
        eventually(lambda: faults.struck() and list(tmp_path.glob("out/.gmxb/checkpoints/*")))
        children = process.children(recursive=True)
        addresses = {each.laddr.ip for one in (process, *children) for each in one.net_connections()}
        process.kill()
        eventually(lambda: not alive(children))
    assert addresses == {"127.0.0.1"}
    assert not (tmp_path / "out/manifest.json").exists()

    faults.disarm()
    resumed = run(options)
    results = read_results(tmp_path / "out")
    reused = results.manifest["counts"]["batches_reused"]
    assert (resumed.returncode, resumed.stderr) == (0, "")
    assert reused in (1, 2)
    assert f"Batches: 3 in all, {reused} reused" in resumed.stdout
    assert resumed.stdout.startswith(f"Reserve: {results.total['reserve']:,.2f}, a liability.")
    assert resumed.stdout.endswith("Report: out/report.html\n")
    assert max(map(len, resumed.stdout.splitlines())) <= 80
    assert_identical(results, undisturbed)
    assert {"load", "group", "price", "total", "report"} < set(results.manifest["timings"])
    assert not (tmp_path / "out/.gmxb").exists()


def test_ctrl_c_leaves_no_process_behind_and_earlier_results_whole(tmp_path, options, faults, undisturbed):
    write_results(undisturbed, tmp_path / "out")
    before = contents(tmp_path / "out")
    faults.arm("stall", LAST_BATCH)
    with started(COMMAND, tmp_path / "log", **options) as process:
        worker = psutil.Process(eventually(faults.struck)[0])
        children = process.children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(120) == 130
        assert worker in children
        eventually(lambda: not alive(children), seconds=20)
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert contents(tmp_path / "out") == before


def test_a_failing_group_makes_the_run_incomplete(tmp_path, options, faults):
    faults.arm("raise", age=44)
    done = run(options)
    assert done.returncode == 4
    assert "The run is incomplete" in done.stdout
    assert "P004: ZeroDivisionError" in " ".join(done.stdout.split())
    assert "Traceback" not in done.stderr
    assert json.loads((tmp_path / "out/manifest.json").read_text())["status"] == "incomplete"


def test_a_book_with_every_row_rejected_still_has_results(tmp_path, options, undisturbed):
    write_results(undisturbed, tmp_path / "earlier")
    write_inputs(tmp_path, book().assign(account_value=-1.0))
    done = run(options, "--previous", "earlier")
    assert done.returncode == 3, done.stderr
    assert "policy P000: account_value is" in done.stderr
    results = read_results(tmp_path / "out")
    assert (len(results.policies), len(results.rejected)) == (0, 12)
    exits = results.tables["attribution"].set_index("step").loc["exits", "change"]
    assert exits == pytest.approx(-undisturbed.total["reserve"])


def test_a_bad_run_file_stops_before_any_work(tmp_path, options):
    done = run(options, "--set", "market.rates.rate=5")
    assert done.returncode == 2
    assert done.stderr.startswith("error: run.yaml: market.rates.rate")
    assert not (tmp_path / "out").exists()


def test_a_configured_server_that_is_down_is_a_message(options):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        options["env"]["PREFECT_API_URL"] = f"http://127.0.0.1:{reserved.getsockname()[1]}/api"
        done = run(options)
    assert done.returncode == 1
    assert done.stderr.startswith("error: Prefect's server at http://127.0.0.1:")
