"""Offering the flows to a Prefect server, and running them when they are due or asked for."""

from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from flows.nightly import backfill, nightly
from flows.on_demand import price_contract, revalue_book, what_if
from flows.site import Site
from pipeline.errors import InputError

NAME = "gmxb"  # of every deployment, which Prefect then calls nightly/gmxb and so on


def schedule_of(site: Site) -> Schedule | None:
    try:
        return None if site.cron == "off" else Cron(site.cron, timezone=site.timezone.key)
    except ValueError:
        raise InputError(
            f'the cron is "{site.cron}"; expected five fields such as "0 22 * * 1-5", or off'
        ) from None


async def runner_for(site: Site) -> Runner:
    """The schedule stays on while the runner is down, so a night that it missed is run when it is back."""
    runner = Runner(NAME, query_seconds=2, limit=site.runs_at_once, pause_on_shutdown=False)
    by_module = EntrypointType.MODULE_PATH
    schedules = list(filter(None, [schedule_of(site)]))
    await runner.aadd_flow(nightly, NAME, schedules=schedules, concurrency_limit=1, entrypoint_type=by_module)
    for flow in (backfill, revalue_book, what_if, price_contract):
        await runner.aadd_flow(flow, NAME, entrypoint_type=by_module)
    return runner
