"""One writer at a time in a folder, on any storage that can create a file exclusively.

The holder rewrites its lock file every second. A lock that stops changing was left by a run that died, and
the next run takes over by creating the lock with the next number. No clocks are compared.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from threading import Event, Thread
from uuid import uuid4

from pipeline.errors import RunError
from pipeline.storage.folders import Folder

RENEWAL, ABANDONED = 1.0, 15.0  # seconds


@contextmanager
def locked(folder: Folder) -> Iterator[Callable[[], None]]:
    """Waits for the lock. Gives a check that it is still held, to call before each write."""
    holder = uuid4().hex.encode()
    name = _acquire(folder, holder)

    def held() -> bool:
        return _locks(folder)[-1:] == [name] and (folder.read(name) or holder).startswith(holder)

    def confirm() -> None:
        if not held():
            raise RunError(f"another run took over {folder} while this one stood still; run it again")

    def renew() -> None:
        if held():
            folder.write(name, holder + uuid4().bytes)

    try:
        with repeating(renew, RENEWAL):
            yield confirm
    finally:
        with suppress(RunError):
            if held():
                folder.remove(*_locks(folder))


@contextmanager
def repeating(sign_of_life: Callable[[], None], seconds: float) -> Iterator[None]:
    """In the background, while the block lasts. A fault of the storage only misses one."""
    ended = Event()

    def repeat() -> None:
        while not ended.wait(seconds):
            with suppress(RunError):
                sign_of_life()

    thread = Thread(target=copy_context().run, args=(repeat,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _locks(folder: Folder) -> list[str]:
    return [name for name in folder.names() if name.startswith("lock-")]


def _acquire(folder: Folder, holder: bytes) -> str:
    seen, since = None, 0.0
    while True:
        locks = _locks(folder)
        state = locks and (locks[-1], folder.read(locks[-1]))
        if state != seen:
            seen, since = state, time.monotonic()
        if not locks or time.monotonic() - since > ABANDONED:
            name = f"lock-{int(locks[-1].removeprefix('lock-')) + 1 if locks else 0:06}"
            if folder.create(name, holder):
                return name
        time.sleep(RENEWAL / 5)
