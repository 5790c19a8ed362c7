"""A dask worker preload that makes pricing go wrong, as the files in a folder say."""

import os
import signal
import time
from pathlib import Path

import dask

from pipeline.planning import pricing


def dask_setup(worker):
    folder, sound = Path(dask.config.get("test_faults")), pricing.price_batch

    def faulty(batch):
        for armed in folder.glob("armed-*"):
            if int(armed.name.removeprefix("armed-")) not in batch.columns["issue_age"]:
                continue
            fault = armed.read_text()
            (folder / f"struck-{os.getpid()}").touch()
            if fault == "raise":
                raise ZeroDivisionError("a planted fault")
            if fault == "slow":
                time.sleep(0.25)
                break
            if fault == "die once":
                armed.unlink()
            if fault.startswith("die"):
                os.kill(os.getpid(), signal.SIGKILL)
            while armed.exists():  # "stall"
                time.sleep(0.1)
        return sound(batch)

    pricing.price_batch = faulty
