"""How long work is going: a bar on a terminal, and a line a minute in a log. Both are on standard error."""

import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

BETWEEN_LINES = 60.0  # seconds


class ProgressBar:
    """A watcher. It appears when it is told of work, and makes way for whatever is printed."""

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._stage, self._next_line = "", 0.0
        self._first: tuple[float, float] | None = None  # when some of the stage was first done, and how much

    def __call__(self, stage: str, done: float | None) -> None:
        now = time.monotonic()
        if stage != self._stage or not done:
            self._stage, self._first, self._next_line = stage, None, now + BETWEEN_LINES
        left = self._time_left(now, done) if done else ""
        if sys.stderr.isatty():
            bar = self._bar = self._bar or _started_bar()
            # It is never quite full, which would stop its clock.
            total = None if done is None else 1.001
            bar.tasks[0].total = total
            bar.update(bar.task_ids[0], description=stage, completed=done or 0, left=left)
        elif left and now > self._next_line:
            self._next_line = now + BETWEEN_LINES
            print(f"{stage}: {done:.0%} done, {left}", file=sys.stderr, flush=True)

    def _time_left(self, now: float, done: float) -> str:
        """The first piece of work does not set the pace, as it may have had to compile."""
        since, before = self._first = self._first or (now, done)
        if not before < done < 1:
            return ""
        return f"about {timedelta(seconds=round((now - since) * (1 - done) / (done - before)))} left"

    def clear(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None


def _started_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description:16.30}", markup=False),
        progress.BarColumn(16),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}"),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task("", total=None, left="")
    bar.start()
    return bar


BAR = ProgressBar()
