"""This tree against the first release, on contracts that use nothing newer; and what segments cost."""

import json
import os
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.books import LAPSES, RATCHET, Figures, against, cpu_seconds, in_force, run_of
from pipeline.api import value_book

RELEASE = "9855e08"
ROOT = Path(__file__).parents[1]
_TREE = TemporaryDirectory()

# It runs in either tree, on that tree's own benchmarks.
_TIMING = """
import json
from benchmarks.books import INCOME_AND_DEATH, HULL_WHITE, RATCHET, in_force, pricing_seconds, run_of
from benchmarks.finite_differences import FLAT, PUT

def simulated(precision):
    return run_of(RATCHET, "montecarlo", {"engine.paths": 4096, "engine.precision": precision}), in_force(1000)

work = {
    "Monte Carlo, double precision": simulated("double"),
    "Monte Carlo, single precision": simulated("single"),
    "PDE on puts": (run_of(PUT, "pde", FLAT), in_force(1000, groups=1000)),
    "PDE with a ratchet": (run_of(RATCHET, "pde", FLAT), in_force(500, groups=500)),
    "Closed forms": (run_of(INCOME_AND_DEATH, "analytic", {"market.rates": HULL_WHITE}), in_force(50_000)),
}
print(json.dumps({name: pricing_seconds(*each, repeats=3) for name, each in work.items()}))
"""


@cache
def released() -> Path:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", _TREE.name], input=archive, check=True)
    Path(_TREE.name, "gmxb_data").symlink_to("data")
    return Path(_TREE.name)


def in_tree(tree: Path, script: str, *arguments: str) -> Any:
    """What the script prints, as JSON."""
    command = [sys.executable, "-c", script, *arguments]
    return json.loads(subprocess.check_output(command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)}))


def first_demo() -> Figures:
    """With nothing cached but Python's bytecode."""
    seconds = []
    for tree in (released(), ROOT):
        with TemporaryDirectory() as empty:
            caches = dict.fromkeys(("XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "PREFECT_HOME"), empty)
            command, started = (
                [sys.executable, "-m", "flows.cli", "demo", "--output", f"{empty}/out"],
                time.perf_counter(),
            )
            subprocess.run(
                command,
                cwd=tree,
                env=os.environ | caches | {"PYTHONPATH": str(tree)},
                check=True,
                capture_output=True,
            )
            seconds.append(time.perf_counter() - started)
    return [
        ("The first `gmxb demo`: the release's, and ours", "{:.0f} s and {:.0f} s".format(*seconds)),
        ("  ratio", against(seconds[1] / seconds[0], 0.6, at_most=True)),
    ]


def unused_features() -> Figures:
    """In turn, as the host's load varies."""
    rounds = [(in_tree(released(), _TIMING), in_tree(ROOT, _TIMING)) for _ in range(3)]
    return [
        (
            f"{name}: time over the release's",
            against(
                min(ours[name] for _, ours in rounds) / min(theirs[name] for theirs, _ in rounds),
                1.1,
                at_most=True,
            ),
        )
        for name in rounds[0][0]
    ]


def segments() -> Figures:
    """From the run file to the results, on one core."""
    figures = []
    for engine, count in (("montecarlo", 20_000), ("pde", 4_000)):
        book = in_force(count, groups=count)

        def seconds(cells: int, engine: str = engine, book=book) -> float:
            lapses = [
                {"behaviour.lapse.rates": [rate * (1 + cell / 100) for rate in LAPSES]}
                for cell in range(cells)
            ]
            changes = {
                "segments": [{"where": {"cell": cell}, "set": each} for cell, each in enumerate(lapses)]
            }
            terms = {key: each for key, each in RATCHET.items() if key != "behaviour"}
            rows = book.assign(cell=np.arange(len(book)) % cells)
            return cpu_seconds(
                lambda: value_book(run_of(terms, engine, changes | {"behaviour.lapse.dynamic": {}}), rows), 2
            )

        figures.append(
            (
                f"Fifty segments against one: {count:,} policies, {engine}",
                against(seconds(50) / seconds(1), 1.2, at_most=True),
            )
        )
    return figures
