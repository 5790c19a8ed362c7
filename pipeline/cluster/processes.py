"""How our processes start. This imports nothing slow, so that a command can call it first of all."""

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

START_METHOD = "spawn" if sys.platform == "win32" else "forkserver"
_THREADS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

# Each worker has one core, and does not import a `pipeline/` in the current folder for ours.
ENVIRONMENT = dict.fromkeys(_THREADS, "1") | {"PYTHONSAFEPATH": "1"}
# glibc would hand each chunk's arrays back to the system, and have them cleared again for the next.
_KEEPING_MEMORY = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(2**28))


@contextmanager
def importing() -> Iterator[None]:
    """What is imported stays for good. Searching it for garbage would take a fifth of the time, and again later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def prepare_workers() -> None:
    """Starts, in the background, the one process that imports the pricers. Workers are forked from it."""
    os.environ.update(ENVIRONMENT | _KEEPING_MEMORY)
    if START_METHOD == "forkserver":
        from multiprocessing import forkserver, resource_tracker

        multiprocessing.set_forkserver_preload(["pipeline.worker"])
        resource_tracker.ensure_running()
        # Workers inherit this deafness to Ctrl-C. The run hears it, and stops them in good order.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            forkserver.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
