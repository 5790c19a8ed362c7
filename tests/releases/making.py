"""Having one tree's gmxb value the books in inputs/, through its command alone."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.operations import Faults, environment, eventually, started

HERE = Path(__file__).parent
SCENARIOS = ["--set", "market.scenarios=scenarios.parquet"]
FAULTY_AGE = 41  # of a policy in the last batch


class Tree:
    """Source code to run, and a folder to run it in."""

    def __init__(self, source, folder):
        self.source, self.folder, self.faults = source, folder, Faults(folder / "faults", source)
        shutil.copytree(HERE / "inputs", folder, dirs_exist_ok=True)
        self.faults.folder.mkdir()
        self.options = {"cwd": folder, "env": environment(folder, PYTHONPATH=source, **self.faults.variables)}

    def command(self, output, *more):
        return [sys.executable, "-m", "flows.cli", "run", "run.yaml", "--workers", "1", "-o", output, *more]

    def run(self, output, *more, code=3):
        """The book has a bad row, hence the exit code."""
        done = subprocess.run(self.command(output, *more), capture_output=True, text=True, **self.options)
        assert done.returncode == code, done.stderr

    @contextmanager
    def faulty(self, fault):
        self.faults.arm(fault, FAULTY_AGE)
        yield
        self.faults.disarm()

    def finish_runs(self, previous="first"):
        """Between them, these have every table."""
        self.run("first")
        self.run("second", "--previous", previous, *SCENARIOS)
        with self.faulty("raise"):
            self.run("incomplete", code=4)

    def leave_a_run_unfinished(self):
        with self.faulty("stall"), started(self.command("unfinished"), self.folder / "log", **self.options):
            eventually(
                lambda: self.faults.struck() and list(self.folder.glob("unfinished/.gmxb/checkpoints/*"))
            )

    def interface(self):
        script = [sys.executable, "-P", HERE / "interface.py", self.source / "deploy/prefect.yaml"]
        return subprocess.check_output([*script, "first", "second", "incomplete"], text=True, **self.options)
