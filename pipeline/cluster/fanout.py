"""Pricing batches as dask futures: an `Executor` that resumes from checkpoints and isolates what fails."""

import asyncio
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from itertools import count
from typing import Any, cast
from uuid import uuid4

from distributed import Client, KilledWorker
from distributed.client import FutureCancelledError

from pipeline.cluster import versions
from pipeline.cluster.checkpoints import Checkpoints
from pipeline.errors import RunError
from pipeline.planning.batches import Batch
from pipeline.planning.pricing import Failed, Priced

Outcome = Priced | Failed
Watcher = Callable[[float], None]  # is told the share of the work that is done

# An autoscaler sizes a cluster by the tasks that it can see, so as many are submitted as memory allows.
MOST_BATCHES, MOST_BYTES = 4096, 2**27
FOR_EACH_WORKER, FEWEST_BATCHES = 4, 16  # however large they are
MOST_SEARCHES = 50  # failures that are traced to their cohort; after so many, a batch fails whole
_TICK = 0.5  # seconds between looks at the cluster


class FanOut:
    def __init__(self, client: Client, checkpoints: Checkpoints, patience: float) -> None:
        self.client, self.checkpoints, self.patience = client, checkpoints, patience
        self.reused = 0  # of the latest call's batches
        self.most_workers = 0
        self._address, self._loop = client.scheduler.address, cast(Any, client.loop).asyncio_loop
        self._workers = self._failures = 0
        self._priorities = count(step=-1)  # so that batches finish in about the order they are needed
        self._looked, self._last_staffed = 0.0, time.monotonic()

    def __call__(self, batches: Sequence[Batch], watch: Watcher = lambda done: None) -> Iterator[Outcome]:
        under_way, held = deque[tuple[Future[Outcome], int]](), 0  # with each one's size in bytes
        self.reused, done, cost = 0, 0.0, sum(batch.cost for batch in batches)
        try:
            for place, batch in enumerate(batches):
                self._look()
                while place + len(under_way) < len(batches) and self._has_room(len(under_way), held):
                    under_way.append(self._start(batches[place + len(under_way)]))
                    held += under_way[-1][1]
                outcome = self._result(under_way[0][0])
                held -= under_way.popleft()[1]
                if isinstance(outcome, Priced):
                    yield outcome
                else:
                    for other, _ in under_way:
                        self._result(other)
                    yield from self._isolated(batch)
                done += batch.cost
                watch(done / cost)
        finally:
            for future, _ in under_way:
                future.cancel()

    def _has_room(self, batches: int, size: int) -> bool:
        fewest = max(FOR_EACH_WORKER * self._workers, FEWEST_BATCHES)
        return batches < fewest or (batches < MOST_BATCHES and size < MOST_BYTES)

    def _isolated(self, batch: Batch) -> Iterator[Outcome]:
        """Tries a batch with nothing else under way, as dask blames a worker's death on all that it held."""
        outcome = self._result(self._start(batch)[0])
        if isinstance(outcome, Failed) and self._failures < MOST_SEARCHES and (halves := batch.halves()):
            for half in halves:
                yield from self._isolated(half)
        else:
            self._failures += isinstance(outcome, Failed)
            yield outcome

    def _start(self, batch: Batch) -> tuple[Future[Outcome], int]:
        pickled = pickle.dumps(batch)
        pricing = self._price(batch, pickled, next(self._priorities))
        return asyncio.run_coroutine_threadsafe(pricing, self._loop), len(pickled)

    async def _price(self, batch: Batch, pickled: bytes, priority: int) -> Outcome:
        """Runs in the client's event loop, so a batch is saved as it finishes, whatever is ahead of it."""
        key = self.checkpoints.key(batch)
        if key in self.checkpoints and (priced := await asyncio.to_thread(self.checkpoints.load, key)):
            self.reused += 1
            return priced
        future = self.client.submit(
            versions.price,
            versions.CODE_VERSION,
            pickled,
            key=f"price-{uuid4().hex}",
            priority=priority,
        )
        try:
            fresh: Priced = await future
        except KilledWorker:
            return Failed(batch.rows, "pricing it killed its worker, perhaps for lack of memory")
        except RunError:
            raise
        except FutureCancelledError:
            raise self._lost() from None
        except Exception as error:
            return Failed(batch.rows, f"{type(error).__name__}: {error}")
        finally:
            future.release()
        if not isinstance(fresh, Priced):
            raise self._lost()
        await asyncio.to_thread(self.checkpoints.save, key, fresh)
        return fresh

    def _result(self, future: Future[Outcome]) -> Outcome:
        while not wait([future], _TICK).done:
            self._look()
        if future.cancelled():
            raise self._lost()
        return future.result()

    def _look(self) -> None:
        """Counts the workers, and gives up on a cluster that has been without any for too long."""
        if time.monotonic() - self._looked < _TICK:
            return
        if self.client.status != "running":
            raise self._lost()
        try:
            threads = self.client.sync(self.client.scheduler.ncores, callback_timeout=self.patience)
        except OSError:
            raise self._lost() from None
        self._looked, self._workers = time.monotonic(), sum(threads.values())
        self.most_workers = max(self.most_workers, self._workers)
        if self._workers:
            self._last_staffed = self._looked
        elif self._looked - self._last_staffed > self.patience:
            raise RunError(
                f"the scheduler at {self._address} has had no workers for {self.patience:g} s; "
                "start some, and run again to resume"
            )

    def _lost(self) -> RunError:
        return RunError(f"the scheduler at {self._address} stopped answering; run again to resume")
