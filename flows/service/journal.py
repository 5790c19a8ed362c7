"""What the service is doing, noted beside the results, so that it can be known without Prefect's server.

A night has an entry from when it starts until its results are stored. Nights also take their turns here, by a
lock that outlives no process; a slot of Prefect's would stay taken if its server died with the night.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Literal, TypeVar

from pydantic import AwareDatetime, BaseModel, Field

from flows.service.timetable import Timetable
from pipeline.errors import MissingInput
from pipeline.storage.folders import Folder
from pipeline.storage.locks import locked, repeating

BEAT, SERVICE_BEAT = 10.0, 60.0  # seconds between the signs of life of a night, and of `gmxb serve`
_MISSED = 4  # of those, after which it is taken to have died

Progress = Literal["running", "waiting", "failed", "interrupted"]
Record = TypeVar("Record", bound=BaseModel)


def now() -> datetime:
    return datetime.now(UTC)


class Entry(BaseModel):
    state: Progress
    run: str  # the id of the flow run
    message: str = ""
    until: AwareDatetime | None = None  # when it looks again for missing inputs, or should have ended
    settled: bool = False  # whether its failure has been dealt with
    seen: AwareDatetime = Field(default_factory=now)

    @property
    def expected(self) -> datetime:
        """When its silence starts to count."""
        return self.until if self.state == "waiting" and self.until else self.seen

    @property
    def is_alive(self) -> bool:
        return self.state == "running" and now() - self.seen < timedelta(seconds=_MISSED * BEAT)


class Service(BaseModel):
    timetable: Timetable
    since: AwareDatetime  # when it began to keep that timetable
    stopped: bool = False
    seen: AwareDatetime = Field(default_factory=now)

    @property
    def is_alive(self) -> bool:
        return not self.stopped and now() - self.seen < timedelta(seconds=_MISSED * SERVICE_BEAT)


class Journal:
    def __init__(self, results: str) -> None:
        self._folder = Folder(results) / ".service"

    def service(self) -> Service | None:
        return self._read("service.json", Service)

    def note_service(self, service: Service) -> None:
        self._folder.replace("service.json", service.model_dump_json().encode())

    def entry(self, day: date) -> Entry | None:
        return self._read(f"{day}.json", Entry)

    def entries(self) -> dict[date, Entry]:
        found = {}
        for name in self._folder.names():
            with suppress(ValueError):
                day = date.fromisoformat(name.removesuffix(".json"))
                found[day] = self.entry(day)
        return {day: entry for day, entry in found.items() if entry}

    def note(self, day: date, entry: Entry | None) -> None:
        if entry:
            self._folder.replace(f"{day}.json", entry.model_dump_json().encode())
        else:
            self._folder.remove(f"{day}.json")

    def settle(self, run: str) -> None:
        """For a run that has ended, once whatever alert and rerun it needs are seen to."""
        for day, entry in self.entries().items():
            if entry.run == run:
                state = "failed" if entry.state == "failed" else "interrupted"
                self.note(day, entry.model_copy(update={"state": state, "settled": True}))

    @contextmanager
    def attempt(self, day: date, run: str, longest: float, wait: float | None = None) -> Iterator[None]:
        """Notes that the night is running, and then how it ended unless that was well. Both are in seconds."""

        def note(state: Progress, until: datetime | None = None, message: str = "") -> None:
            self.note(day, Entry(state=state, run=run, message=message, until=until))

        beat = partial(note, "running", now() + timedelta(seconds=longest))
        beat()
        try:
            with repeating(beat, BEAT):
                yield
        except Exception as failure:
            again = now() + timedelta(seconds=wait) if wait and isinstance(failure, MissingInput) else None
            note("waiting" if again else "failed", again, str(failure))
            raise
        except BaseException:
            note("interrupted")
            raise
        self.note(day, None)

    @contextmanager
    def turn(self, day: date) -> Iterator[None]:
        """One night at a time changes the history, and of those that are running the earliest goes first."""
        while any(other < day and entry.is_alive for other, entry in self.entries().items()):
            time.sleep(1)
        with locked(self._folder):
            yield

    def _read(self, name: str, kind: type[Record]) -> Record | None:
        with suppress(ValueError):
            return kind.model_validate_json(self._folder.read(name) or b"")
        return None
