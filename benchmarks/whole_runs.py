"""`gmxb run` as a user starts it, on books in the Gan-Valdez layout: time, memory and scaling."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

import psutil

from benchmarks.books import Figures, against
from benchmarks.peers import lifelib_steps_a_second
from gmxb_data import FOLDER
from pipeline.inputs import load_run, read_book
from pipeline.planning.arrays import policies_of
from pipeline.planning.plan import make_plan
from pipeline.planning.pricing import price_batch
from pipeline.samples.writing import write_sample
from pricers.engines.montecarlo import engine

RUN_FILE = FOLDER / "examples" / "gan_valdez.yaml"
_SCRATCH = TemporaryDirectory()


class Timed(NamedTuple):
    seconds: float
    stages: dict[str, float]
    flow_gigabytes: float
    worker_gigabytes: float


@cache
def _changes(policies: int, paths: int = 1024) -> list[str]:
    book = Path(_SCRATCH.name) / f"{policies}.parquet"
    if not book.exists():
        write_sample(policies, book, layout="gan_valdez")
    return [f"portfolio={book}", "measures=[value]", f"engine.paths={paths}"]


def _run(changes: list[str], workers: int = 2) -> Timed:
    with TemporaryDirectory() as output:
        command = [sys.executable, "-m", "flows.cli", "run", str(RUN_FILE), "--output", output]
        command += [f"--workers={workers}", *(f"--set={change}" for change in changes)]
        started, flow, worker = time.perf_counter(), 0, 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                flow = max(flow, process.memory_info().rss)
                spawned = (
                    each for each in process.children(True) if "multiprocessing" in " ".join(each.cmdline())
                )
                worker = max([worker, *(each.memory_info().rss for each in spawned)])
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        stages = json.loads((Path(output) / "manifest.json").read_text())["timings"]
    return Timed(seconds, stages, flow / 1e9, worker / 1e9)


def _work(changes: list[str]) -> tuple[int, float]:
    """The book's policy-months, and the kernel's share of pricing on every fifth batch. Also compiles the kernel."""
    run = load_run(RUN_FILE, changes)
    batches = make_plan(run, read_book(run)).batches
    months = sum(
        policies_of(each.columns, each.job.basis).months_left(each.job.basis.product).sum()
        for each in batches
    )
    simulate, spent = engine.simulate, []

    def timed(*arguments: Any) -> None:
        started = time.perf_counter()
        simulate(*arguments)
        spent.append(time.perf_counter() - started)

    for batch in batches[::5]:
        price_batch(batch[:1])  # a worker builds each set of scenarios once, for many batches
    with patch.object(engine, "simulate", timed):
        seconds = sum(price_batch(batch).seconds for batch in batches[::5])
    return int(months), sum(spent) / seconds


def field_benchmark() -> Figures:
    changes = _changes(190_000)
    months, in_kernels = _work(changes)
    two, one = _run(changes), _run(changes, workers=1)
    lifelib = 1024 * months / (2 * lifelib_steps_a_second())
    of_run = in_kernels * two.stages["pricing_cpu"] / (2 * two.seconds)
    return [
        ("190,000 policies, 1,024 scenarios, 2 workers, start-up included", f"{two.seconds:.1f} s"),
        ("  stages, in seconds", ", ".join(f"{name} {each:.1f}" for name, each in two.stages.items())),
        (f"  times lifelib's rate on both cores ({lifelib:,.0f} s)", against(lifelib / two.seconds, 60)),
        ("  largest process, GB", against(max(two.flow_gigabytes, two.worker_gigabytes), 2, at_most=True)),
        ("  % of the workers' pricing time in kernels", against(100 * in_kernels, 70)),
        ("  % of both cores' time in kernels, over the whole run", against(100 * of_run, 70)),
        ("  pricing stage, 2 workers against 1", against(one.stages["price"] / two.stages["price"], 1.8)),
    ]


def ten_times_the_book() -> Figures:
    small, large = (_run(_changes(policies, paths=256)) for policies in (200_000, 2_000_000))
    return [
        (
            "200,000 and 2,000,000 policies at 256 scenarios",
            f"{small.seconds:.0f} s and {large.seconds:.0f} s",
        ),
        ("  ratio", against(large.seconds / small.seconds, 11, at_most=True)),
        ("  largest worker, GB", f"{small.worker_gigabytes:.2f} and {large.worker_gigabytes:.2f}"),
        ("  the flow's process, GB", against(large.flow_gigabytes, 4, at_most=True)),
        (
            "  stages of the larger, in seconds",
            ", ".join(f"{name} {each:.1f}" for name, each in large.stages.items()),
        ),
    ]
