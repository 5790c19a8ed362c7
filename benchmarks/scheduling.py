"""What the flow and the scheduler cost a batch, and so how many cores one run can keep busy.

Real batches go through the real fan-out, with checkpoints, to many workers that wait in place of pricing.
"""

import logging
import pickle
import time
from dataclasses import replace
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from gmxb_data import FOLDER
from pipeline.cluster.checkpoints import Checkpoints
from pipeline.cluster.connection import Cluster
from pipeline.cluster.fanout import FanOut
from pipeline.inputs import load_run, read_book
from pipeline.planning import batches as batching
from pipeline.planning import pricing
from pipeline.planning.batches import LONGEST, Batch
from pipeline.planning.gathering import Gathered
from pipeline.planning.plan import make_plan

WORKERS, BATCHES, WAIT = 32, 1500, 0.25
POLICIES = round(LONGEST / 5e-3)  # in the longest batch, at 5 ms each


def _wait_instead(priced: pricing.Priced) -> None:
    def wait(batch: Batch) -> pricing.Priced:
        time.sleep(WAIT)
        return priced

    pricing.price_batch = wait


def _answer(batch: np.ndarray) -> bytes:
    time.sleep(WAIT)
    return vars(pricing)["answer"]


def measure() -> list[tuple[str, str]]:
    run = load_run(FOLDER / "examples/demo.yaml")
    book = read_book(run)
    some = book.policies.query("product == 'accumulation'").sample(POLICIES, replace=True, random_state=0)
    with patch.object(batching, "_SECONDS_BY_RUN", {0: LONGEST}):
        plan = make_plan(run, replace(book, policies=some.reset_index(drop=True)))
    (batch,) = plan.batches
    batches = [replace(batch, rows=batch.rows + place) for place in range(BATCHES)]

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    cluster = Cluster(workers=WORKERS)
    with TemporaryDirectory() as output, cluster.connected() as client:
        client.run(_wait_instead, priced := pricing.price_batch(batch))
        execute = FanOut(client, Checkpoints(output), cluster.patience)
        # This process is the flow, and holds the scheduler too.
        started, cpu = time.perf_counter(), time.process_time()
        Gathered.of(execute(batches), len(plan.policies), len(plan.groups))
        seconds, cost = time.perf_counter() - started, (time.process_time() - cpu) / BATCHES

        load, answer, cpu = pickle.dumps(batch), pickle.dumps(priced), time.process_time()
        client.run(setattr, pricing, "answer", answer)
        futures = [
            client.submit(_answer, np.frombuffer(load, np.uint8), pure=False) for _ in range(BATCHES // 3)
        ]
        while futures:
            futures.pop(0).result()
        bare = (time.process_time() - cpu) / (BATCHES // 3)

    return [
        (f"flow and scheduler, CPU a batch of {len(batch):,} policies", f"{1000 * cost:.1f} ms"),
        ("  dask alone, carrying the same bytes both ways", f"{1000 * bare:.1f} ms"),
        (f"{WORKERS} workers kept busy with {WAIT:g} s batches", f"{BATCHES * WAIT / WORKERS / seconds:.0%}"),
        (
            f"cores that one run can keep busy with {LONGEST:g} s batches (projected)",
            f"{LONGEST / cost:,.0f}",
        ),
    ]


if __name__ == "__main__":
    for label, figure in measure():
        print(f"{label}: {figure}")
