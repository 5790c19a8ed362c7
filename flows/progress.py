"""How a run is going: as an artifact of Prefect's, and to whoever is watching."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import cast
from uuid import UUID

from prefect.artifacts import create_progress_artifact, update_progress_artifact

from pipeline.cluster.fanout import OnProgress
from pipeline.watching import advance

# Is told, as a run starts, of settings that would make it much quicker.
adviser: ContextVar[Callable[[str], None]] = ContextVar("adviser", default=lambda _: None)

EVERY = 2.0  # seconds between updates of an artifact


@contextmanager
def progress_of(stage: str) -> Iterator[OnProgress]:
    """The artifact is updated in the background, so that a slow server never holds up the workers."""
    artifact, due = cast(UUID, create_progress_artifact(0.0, description=stage.capitalize())), 0.0

    def watch(done: float) -> None:
        nonlocal due
        advance(stage, done)
        if time.monotonic() > due:
            due = time.monotonic() + EVERY
            updates.submit(copy_context().run, partial(update_progress_artifact, artifact, 100 * done))

    with ThreadPoolExecutor(1) as updates:
        yield watch
        updates.shutdown(cancel_futures=True)
    update_progress_artifact(artifact, 100.0)
