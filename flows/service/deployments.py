"""Offering the flows to a Prefect server, and running them when they are due or asked for."""

import asyncio
import multiprocessing
import signal
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import httpx
from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType

from flows.nightly import backfill, nightly
from flows.on_demand import price_contract, revalue_book, what_if
from flows.service import recovery
from flows.service.journal import SERVICE_BEAT, Journal, Service, now
from flows.service.timetable import Timetable
from flows.site import Site
from pipeline.errors import InputError, RunError
from pipeline.storage.locks import repeating

NAME = "gmxb"  # of every deployment, which Prefect then calls nightly/gmxb and so on


class _Runner(Runner):
    """Stops as if it had crashed. Prefect's own would cancel its runs, and a cancelled night is a lost one."""

    def run_until_stopped(self) -> None:
        async def run() -> None:
            self._running = asyncio.create_task(self.start())
            signal.signal(signal.SIGINT, self.handle_sigterm)
            await self._running

        try:
            asyncio.run(run())
        except asyncio.CancelledError:
            pass
        except Exception as error:
            raise RunError(f"Prefect's server cannot be used ({error}); start gmxb serve again") from None
        finally:
            _kill_runs()

    def handle_sigterm(self, *_: Any, **__: Any) -> None:
        self._running.get_loop().call_soon_threadsafe(self._running.cancel)
        _kill_runs()


def _kill_runs() -> None:
    for process in multiprocessing.active_children():
        process.kill()


def serve_flows(site: Site, ready: Callable[[], None]) -> None:
    """Until Ctrl-C or SIGTERM. What an earlier process left undone comes first."""
    runner = _Runner(NAME, query_seconds=2, limit=site.runs_at_once, pause_on_shutdown=False)
    timetable, journal = Timetable.of(site), Journal(site.results)

    def offer(flow: Any, **options: Any) -> Any:
        return runner.add_flow(flow, NAME, entrypoint_type=EntrypointType.MODULE_PATH, **options)

    # No limit: an earlier version set one, and a crash may have left its only slot taken.
    night = offer(nightly, schedules=list(filter(None, [timetable.schedule])), concurrency_limit=None)
    nights = [night, offer(backfill)]
    others = [offer(each) for each in (revalue_book, what_if, price_contract)]
    recovery.settle(nights, others, "gmxb serve died while this was running.")

    started, earlier = now(), journal.service()
    since = earlier.since if earlier and earlier.timetable == timetable else started

    def beat() -> None:
        with suppress(httpx.HTTPError, InputError):
            # Twice, as a night can also fall due before Prefect's scheduler has begun.
            if earlier and (now() - started).total_seconds() < 2 * SERVICE_BEAT:
                recovery.catch_up(site, night, earlier)
            recovery.settle_silent_nights(site)
            recovery.name_coming_nights(site, night)
            journal.note_service(Service(timetable=timetable, since=since))

    beat()
    ready()
    with repeating(beat, SERVICE_BEAT):
        runner.run_until_stopped()
    journal.note_service(Service(timetable=timetable, since=since, stopped=True))
    recovery.settle(nights, others, "gmxb serve was stopped while this was running.")
