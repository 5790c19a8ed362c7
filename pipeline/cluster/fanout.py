"""Pricing batches as dask futures: an `Executor` that resumes from checkpoints and isolates what fails."""

import asyncio
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from itertools import count
from typing import Any, NamedTuple, cast
from uuid import uuid4

import numpy as np
from distributed import Client, KilledWorker
from distributed.client import FutureCancelledError

from pipeline.cluster import versions
from pipeline.cluster.checkpoints import Checkpoints, unpickled
from pipeline.errors import RunError
from pipeline.planning.batches import Batch
from pipeline.planning.pricing import Failed, Priced

Outcome = Priced | Failed
_Found = bytes | str | Failed  # a priced batch as it is pickled, or the key of its checkpoint
OnProgress = Callable[[float], None]  # is told the share of the work that is done

# An autoscaler sizes a cluster by the tasks that it can see, so as many are submitted as memory allows.
MOST_BATCHES, MOST_BYTES = 4096, 2**27
FOR_EACH_WORKER, FEWEST_BATCHES = 4, 16  # however large they are
MOST_SEARCHES = 50  # failures that are traced to their policies; after so many, a batch fails whole
_TICK = 0.5  # seconds between looks at the cluster


class _Started(NamedTuple):
    future: Future[_Found]
    turn: int
    size: int  # of the batch, in bytes


class FanOut:
    def __init__(self, client: Client, checkpoints: Checkpoints, patience: float) -> None:
        self.client, self.checkpoints, self.patience = client, checkpoints, patience
        self.reused = 0  # of the latest call's batches
        self.most_workers = 0
        self._address, self._loop = client.scheduler.address, cast(Any, client.loop).asyncio_loop
        self._workers = self._failures = 0
        self._turns, self._needed = count(), 0
        self._looked, self._last_staffed = 0.0, time.monotonic()

    def __call__(self, batches: Sequence[Batch], watch: OnProgress = lambda done: None) -> Iterator[Outcome]:
        under_way, held = deque[_Started](), 0
        self.reused, done, cost = 0, 0.0, sum(batch.cost for batch in batches)
        try:
            for place, batch in enumerate(batches):
                self._look()
                while place + len(under_way) < len(batches) and self._has_room(len(under_way), held):
                    under_way.append(self._start(batches[place + len(under_way)]))
                    held += under_way[-1].size
                outcome = self._outcome(batch, under_way[0])
                held -= under_way.popleft().size
                if isinstance(outcome, Priced):
                    yield outcome
                else:
                    for other in under_way:
                        self._result(other.future)
                    yield from self._isolated(batch)
                done += batch.cost
                watch(done / cost)
        finally:
            for other in under_way:
                other.future.cancel()

    @property
    def _near(self) -> int:
        return max(FOR_EACH_WORKER * self._workers, FEWEST_BATCHES)

    def _has_room(self, batches: int, size: int) -> bool:
        return batches < self._near or (batches < MOST_BATCHES and size < MOST_BYTES)

    def _outcome(self, batch: Batch, started: _Started) -> Outcome:
        """A batch whose checkpoint turns out to be damaged is priced again."""
        self._needed = started.turn
        if isinstance(found := self._result(started.future), Failed):
            return found
        if priced := self.checkpoints.load(found) if isinstance(found, str) else unpickled(found):
            self.reused += isinstance(found, str) and found in self.checkpoints
            return priced
        if isinstance(found, bytes):
            return Failed(batch.rows, "its worker sent back something other than figures")
        return self._outcome(batch, self._start(batch, afresh=True))

    def _isolated(self, batch: Batch) -> Iterator[Outcome]:
        """Tries a batch with nothing else under way, as dask blames a worker's death on all that it held."""
        outcome = self._outcome(batch, self._start(batch))
        if isinstance(outcome, Failed) and self._failures < MOST_SEARCHES and (halves := batch.halves()):
            for half in halves:
                yield from self._isolated(half)
        else:
            self._failures += isinstance(outcome, Failed)
            yield outcome

    def _start(self, batch: Batch, afresh: bool = False) -> _Started:
        pickled, turn = pickle.dumps(batch, protocol=5), next(self._turns)
        pricing = self._price(batch, pickled, turn, afresh)
        return _Started(asyncio.run_coroutine_threadsafe(pricing, self._loop), turn, len(pickled))

    async def _price(self, batch: Batch, pickled: bytes, turn: int, afresh: bool) -> _Found:
        """Runs in the client's event loop, so a batch is saved as it finishes, whatever is ahead of it.

        One that is not needed soon is left in its checkpoint, and this gives the key.
        """
        key = self.checkpoints.key(batch)
        if key in self.checkpoints and not afresh:
            return key
        future = self.client.submit(
            versions.price,
            versions.CODE_VERSION,
            np.frombuffer(pickled, np.uint8),  # which dask sends without a copy
            key=f"price-{uuid4().hex}",
            priority=-turn,  # so that batches finish in about the order they are needed
        )
        try:
            fresh: bytes = await future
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
        if not isinstance(fresh, bytes):
            raise self._lost()
        await asyncio.to_thread(self.checkpoints.save, key, fresh)
        return fresh if afresh or turn < self._needed + self._near else key

    def _result(self, future: Future[_Found]) -> _Found:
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
