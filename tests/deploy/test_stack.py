"""The Compose stack's own commands and settings, as local processes, with inputs and results on S3.

The server keeps its records in SQLite, unless TEST_POSTGRES_PORT names a PostgreSQL on loopback with a user
and a database called `prefect`, and the password `for-tests`.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest
import yaml

from pipeline.cluster.connection import Cluster
from pipeline.results.store import read_results
from pipeline.storage.folders import Folder
from tests.operations import (
    BIN,
    ROOT,
    assert_identical,
    book,
    environment,
    eventually,
    free_port,
    listening,
    run_data,
    started,
    write_inputs,
)
from tests.served import Api

SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
DOT_ENV = {
    "PREFECT_PASSWORD": "the-api-password",
    "DATABASE_PASSWORD": "for-tests",
    "GMXB_RUN_FILE": "s3://valuation/stack/inputs/run.yaml",
    "GMXB_RESULTS": "s3://valuation/stack/results",
    "GMXB_CRON": "off",
}


@pytest.fixture(scope="module")
def stack(tmp_path_factory, s3_server, fault_switches, undisturbed):
    folder, api_port, dask_port = tmp_path_factory.mktemp("stack"), free_port(), free_port()
    postgres = os.environ.get("TEST_POSTGRES_PORT")
    here = {
        "4200": api_port,
        "4201": free_port(),
        "8786": dask_port,
        "5432": postgres,
        "(?<!/)/tls": folder / "tls",
    }
    here |= dict.fromkeys((r"0\.0\.0\.0", "(?<=//)(?:scheduler|prefect)", "^database$"), "127.0.0.1")

    def local(text):
        text = re.sub(r"\$\{(\w+)[^}]*\}", lambda match: DOT_ENV[match[1]], text)
        places = list(here.values())
        return re.sub(
            "|".join(f"({each})" for each in here), lambda match: str(places[match.lastindex - 1]), text
        )

    def service(name, *more, **variables):
        given = SERVICES[name].get("environment", {})
        own = {key: local(value) for key, value in given.items() if postgres or "DATABASE" not in key}
        home = folder / f"{name}-{free_port()}"
        home.mkdir()
        command = [*shlex.split(local(SERVICES[name]["command"])), *more]
        options = {"cwd": home, "env": environment(home, PREFECT_UI_ENABLED="false", **variables | own)}
        return running.enter_context(started(command, home / "log", **options))

    with ExitStack() as running, pytest.MonkeyPatch.context() as patch:
        for name, value in s3_server.items():
            patch.setenv(name, value)
        inputs = Folder("s3://valuation/stack/inputs")
        inputs.write("run.yaml", yaml.safe_dump(run_data("books/{date}")).encode())
        inputs.write("books/2025-01-02/part-0.parquet", book().to_parquet())

        service("prefect")
        assert service("certificates").wait(120) == 0
        service("scheduler")
        for _ in range(2):  # with no keys to S3, and no folder in common
            service(
                "worker",
                "--host",
                "127.0.0.1",
                "--preload",
                fault_switches.preload,
                **fault_switches.variables,
            )
        eventually(lambda: listening(api_port))
        runner = service("runner", **DOT_ENV, **s3_server)
        api = Api(api_port, f"admin:{DOT_ENV['PREFECT_PASSWORD']}")
        eventually(lambda: len(api.call("/deployments/filter", {})) == 5)
        with Cluster(f"tls://127.0.0.1:{dask_port}", tls=folder / "tls").connected() as client:
            client.wait_for_workers(2, timeout=120)
            shell = environment(
                folder, PREFECT_API_URL=f"{api.url}/api", PREFECT_API_AUTH_STRING=api.password
            )
            yield SimpleNamespace(api=api, client=client, folder=folder, shell=shell, runner=runner)


def test_the_server_needs_its_password(stack):
    assert httpx.post(f"{stack.api.url}/api/deployments/filter").status_code == 401
    assert httpx.get(f"{stack.api.url}/api/health").status_code == 200  # as the health checks need


def test_nights_go_from_s3_to_s3_over_tls_though_a_folder_comes_late(stack, undisturbed):
    assert all(address.startswith("tls://") for address in stack.client.nthreads())
    stack.api.complete("backfill", first="2025-01-02", last="2025-01-03")
    run = stack.api.start("nightly", valuation_date="2025-01-03")
    eventually(lambda: stack.api.state(run)["name"] == "AwaitingInputs")
    Folder("s3://valuation/stack/inputs").write("books/2025-01-03/part-0.parquet", book().to_parquet())
    stack.api.look_now(run)
    assert stack.api.ended(run)["type"] == "COMPLETED"
    night = Folder(DOT_ENV["GMXB_RESULTS"]) / "valuation_date=2025-01-03"
    results = read_results(night.location)
    assert_identical(results, undisturbed)
    assert (results.manifest["workers"], results.manifest["previous"]["valuation_date"]) == (2, "2025-01-02")
    assert set(night.names()) == {"manifest.json", *results.manifest["files"]}
    for secret in (os.environ["AWS_SECRET_ACCESS_KEY"], DOT_ENV["PREFECT_PASSWORD"]):
        assert secret not in json.dumps(results.manifest)
    link = re.search(r"\((.*)\)", stack.api.artifacts(run)["report"])[1]
    assert httpx.get(link, auth=tuple(stack.api.password.split(":"))).content == night.read("report.html")


def test_a_run_from_a_shell_uses_the_stacks_server_and_cluster(stack, undisturbed, tmp_path):
    cluster = ["--scheduler", stack.client.scheduler.address, "--tls", stack.folder / "tls"]
    command = [BIN / "gmxb", "run", write_inputs(tmp_path), "--output", tmp_path / "out", *cluster]
    subprocess.run(command, env=stack.shell, check=True)
    assert_identical(read_results(tmp_path / "out"), undisturbed)
    (run,) = stack.api.call("/flow_runs/filter", {"flow_runs": {"deployment_id": {"is_null_": True}}})
    assert str(tmp_path / "out") in stack.api.artifacts(run["id"])["totals"].replace("\\", "")


def test_cancelling_takes_the_runs_work_off_the_cluster(stack, faults):
    def tasks():
        return sum(map(len, stack.client.processing().values()))

    faults.arm("stall", age=42)
    run = stack.api.start("revalue")
    eventually(faults.struck)
    assert tasks()
    stack.api.call(f"/flow_runs/{run}/set_state", {"state": {"type": "CANCELLING"}})
    assert stack.api.ended(run)["type"] == "CANCELLED"
    eventually(lambda: not tasks())


def test_a_run_may_not_set_the_operators_variables(stack):
    path = f"/deployments/{stack.api.deployment('nightly')['id']}/create_flow_run"
    run = stack.api.call(path, {"job_variables": {"env": {"GMXB_RESULTS": str(stack.folder / "mine")}}})
    assert stack.api.ended(run["id"])["message"].startswith("this run sets the job variable env")


def test_prefect_yaml_runs_the_same_flows_on_a_real_worker_and_keeps_their_results(
    stack, undisturbed, tmp_path
):
    """By the commands in its own heading."""
    served = {each["id"]: each["entrypoint"] for each in stack.api.call("/deployments/filter", {})}
    create, deploy, work = re.findall(
        r"^#   .*?(prefect .*)", (ROOT / "deploy/prefect.yaml").read_text(), re.M
    )
    shutil.copytree(ROOT / "deploy", tmp_path / "deploy")
    for command in (create, deploy):
        subprocess.run(command.split(), cwd=tmp_path, env=stack.shell, stdin=subprocess.DEVNULL, check=True)
    deployed = stack.api.call("/deployments/filter", {})
    assert {each["id"]: each["entrypoint"] for each in deployed} == served
    assert {(each["work_pool_name"], each["global_concurrency_limit"]) for each in deployed} == {
        ("gmxb", None)
    }
    with pytest.raises(httpx.HTTPStatusError, match="422"):
        stack.api.call(f"/deployments/{deployed[0]['id']}/create_flow_run", {"job_variables": {"env": {}}})

    stack.runner.kill()
    settings = {"GMXB_RUN_FILE": write_inputs(tmp_path / "inputs"), "GMXB_WORKERS": "1"}
    states = []
    for results in ({}, {"GMXB_RESULTS": str(tmp_path / "results")}):
        run = stack.api.start("nightly", valuation_date="2025-01-06")
        with started(work.split(), tmp_path / "log", cwd=tmp_path, env=stack.shell | settings | results):
            states.append(stack.api.ended(run))
    assert states[0]["message"].startswith("under a work pool, results would go to a temporary folder")
    assert states[1]["type"] == "COMPLETED"
    assert_identical(read_results(tmp_path / "results/valuation_date=2025-01-06"), undisturbed)
