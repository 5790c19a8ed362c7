"""How worker processes start. This imports nothing slow, so that a command can call it first of all."""

import multiprocessing
import os
import signal
import sys

START_METHOD = "spawn" if sys.platform == "win32" else "forkserver"

# Each worker has one core. The last keeps a `pipeline/` in the current folder from being imported for ours.
ENVIRONMENT = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "MKL_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "PYTHONSAFEPATH",
    ),
    "1",
)


def prepare_workers() -> None:
    """Starts, in the background, the one process that imports the pricers. Workers are forked from it."""
    os.environ.update(ENVIRONMENT)
    if START_METHOD == "forkserver":
        from multiprocessing import forkserver, resource_tracker

        multiprocessing.set_forkserver_preload(["distributed", "pipeline.worker"])
        resource_tracker.ensure_running()
        # Workers inherit this deafness to Ctrl-C. The run hears it, and stops them in good order.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            forkserver.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
