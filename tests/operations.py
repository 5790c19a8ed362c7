"""What the tests of running gmxb share: a tiny book, real processes, and waiting for things."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
PRODUCTS = ("five", "seven", "ten")


def book(policies=12, scale=1.0):
    """Three products, so three batches, with a group for each age."""
    rows = np.arange(policies)
    return pd.DataFrame(
        {
            "policy_id": [f"P{row:03}" for row in rows],
            "product": np.resize(PRODUCTS, policies),
            "issue_age": 40 + rows % 12,
            "account_value": scale * (90_000.0 + 1_234.5 * rows),
            "premium_base": 100_000.0,
        }
    )


def run_data(portfolio="book.parquet"):
    terms = {"fees": {"rider": 0.01}, "accumulation": {"bases": ["premium_base"]}}
    return {
        "portfolio": portfolio,
        "products": {
            name: terms | {"term_years": years} for name, years in zip(PRODUCTS, (5, 7, 10), strict=True)
        },
        "market": {"rates": {"model": "flat", "rate": 0.03}, "equity": {"volatility": 0.2}},
        "measures": ["value"],
    }


def write_inputs(folder, policies=None):
    folder.mkdir(parents=True, exist_ok=True)
    (book() if policies is None else policies).to_parquet(folder / "book.parquet")
    (folder / "run.yaml").write_text(yaml.safe_dump(run_data()))
    return str(folder / "run.yaml")


def assert_identical(results, expected):
    for name in ("policies", "summary"):
        pd.testing.assert_frame_equal(results.tables[name], expected.tables[name], check_exact=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def eventually(condition, seconds=180):
    """The condition's first true value. The limit is only there to end a test that would hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)
    return value


def environment(home, **variables):
    """For a process that must not see the developer's own Prefect, dask, AWS or gmxb settings."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "DASK_", "AWS_", "GMXB_"))}
    kept.pop("PYTHONSAFEPATH", None)  # a cluster started by another test sets it
    private = {
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    paths = {"PREFECT_HOME": home / "prefect", "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    return {name: str(value) for name, value in (kept | private | paths | variables).items()}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def shell(script, folder, variables):
    """What it prints. It stops at the first command that fails, and leaves nothing running."""
    (folder / "script.sh").write_text(f"trap 'kill $(jobs -p) 2> /dev/null || true' EXIT\n{script}")
    with started(["bash", "-e", "script.sh"], folder / "script.log", cwd=folder, env=variables) as process:
        assert process.wait(900) == 0, (folder / "script.log").read_text()
    return (folder / "script.log").read_text()


def add_decoys(folder):
    """A user's own packages with the names of ours."""
    for name in ("data", "flows", "pipeline", "pricers"):
        (folder / name).mkdir(exist_ok=True)
        (folder / name / "__init__.py").write_text("raise SystemExit('the wrong package was imported')")


def alive(processes):
    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return list(filter(running, processes))


@contextmanager
def started(command, log, **options):
    """A process in a group of its own, as a shell starts one. It and its children end with the block."""
    with log.open("w") as output:
        process = psutil.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # ignored in a background job
            **options,
        )
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for each in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()


class Faults:
    """Arms the faults of tests/faults.py in workers, for the batches that hold a given age."""

    def __init__(self, folder, source=ROOT):
        self.folder, self.preload = folder, source / "tests/faults.py"
        self.variables = {
            "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(self.preload)]),
            "DASK_TEST_FAULTS": str(folder),
        }

    def arm(self, fault, age):
        (self.folder / f"armed-{age}").write_text(fault)

    def disarm(self):
        for path in self.folder.glob("*-*"):
            path.unlink()

    def struck(self):
        """The ids of the workers that have met a fault."""
        return [int(path.name.removeprefix("struck-")) for path in self.folder.glob("struck-*")]
