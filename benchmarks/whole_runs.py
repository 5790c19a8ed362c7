"""`gmxb run` as a user starts it, on large books: time, memory and scaling."""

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

import pandas as pd
import psutil

from benchmarks.books import Figures, against
from benchmarks.peers import lifelib_steps_a_second
from gmxb_data import FOLDER
from pipeline.inputs import load_run, read_book
from pipeline.planning.arrays import policies_of
from pipeline.planning.plan import make_plan
from pipeline.planning.pricing import price_batch
from pipeline.samples.writing import BookLayout, write_sample
from pricers.engines.montecarlo import engine

RUN_FILE = FOLDER / "examples" / "gan_valdez.yaml"
_SCRATCH = TemporaryDirectory()


class Timed(NamedTuple):
    seconds: float
    stages: dict[str, float]
    flow_gigabytes: float
    worker_gigabytes: float
    total: pd.Series
    tables: dict[str, pd.DataFrame]  # those that were asked for


@cache
def sample_book(policies: int, layout: BookLayout = "gan_valdez") -> str:
    book = Path(_SCRATCH.name) / f"{layout}-{policies}.parquet"
    write_sample(policies, book, layout=layout)
    return f"portfolio={book}"


def timed_run(changes: list[str], run_file: Path = RUN_FILE, *names: str) -> Timed:
    with TemporaryDirectory() as output:
        command = [sys.executable, "-m", "flows.cli", "run", str(run_file), "--output", output]
        command += ["--workers=2", *(f"--set={change}" for change in changes)]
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
        total = pd.read_parquet(Path(output) / "summary.parquet").iloc[0]
        tables = {name: pd.read_parquet(Path(output) / f"{name}.parquet") for name in names}
    return Timed(seconds, stages, flow / 1e9, worker / 1e9, total, tables)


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


def _stages(run: Timed) -> tuple[str, str]:
    return "  stages, in seconds", ", ".join(f"{name} {each:.1f}" for name, each in run.stages.items())


def field_benchmark() -> Figures:
    changes = [sample_book(190_000), "measures=[value]"]
    months, in_kernels = _work(changes)
    run, lifelib = timed_run(changes), 1024 * months / (2 * lifelib_steps_a_second())
    of_run = in_kernels * run.stages["pricing_cpu"] / (2 * run.seconds)
    return [
        ("190,000 policies, 1,024 scenarios, 2 workers, start-up included", f"{run.seconds:.1f} s"),
        _stages(run),
        (f"  times lifelib's rate on both cores ({lifelib:,.0f} s)", against(lifelib / run.seconds, 130)),
        ("  largest process, GB", against(max(run.flow_gigabytes, run.worker_gigabytes), 2, at_most=True)),
        ("  % of the workers' pricing time in kernels", against(100 * in_kernels, 70)),
        ("  % of both cores' time in kernels, over the whole run", against(100 * of_run, 70)),
    ]


def a_million_policies() -> Figures:
    """Of the US example, at its own settings, with Greeks and without the tail."""
    changes = [sample_book(1_000_000, "us_in_force"), "measures=[value, greeks]", "tail=null"]
    run = timed_run(changes, FOLDER / "examples" / "us_in_force.yaml")
    total = run.total
    errors = (
        f"{name} {abs(total[f'{name}_error'] / total[name]):.2%}"
        for name in ("delta", "gamma", "vega", "rho")
    )
    return [
        (
            f"{total['policies']:,} policies in force, 2 workers: minutes",
            f"{run.seconds / 60:.1f} (target about 5)",
        ),
        _stages(run),
        (
            "  the reserve's error, in basis points of the account",
            against(1e4 * total["reserve_error"] / total["account_value"], 1, at_most=True),
        ),
        ("  the Greeks' errors", ", ".join(errors)),
        (
            "  the flow's process and the largest worker, GB",
            f"{run.flow_gigabytes:.2f} and {run.worker_gigabytes:.2f}",
        ),
    ]


def memory() -> Figures:
    figures = []
    for policies, most in ((2_000_000, 1.5), (10_000_000, 3)):
        run = timed_run([sample_book(policies), "measures=[value]", "engine.paths_per_policy=32"])
        figures += [
            (
                f"{policies:,} policies: the flow's process, GB",
                against(run.flow_gigabytes, most, at_most=True),
            ),
            ("  the largest worker, and the time", f"{run.worker_gigabytes:.2f} GB, {run.seconds:.0f} s"),
            _stages(run),
        ]
    return figures
