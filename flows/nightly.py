"""The flows that build the history, a folder for each valuation date."""

from datetime import date, timedelta
from typing import Annotated, Any

from prefect import flow, get_run_logger
from prefect.client.schemas import FlowRun, State
from prefect.context import FlowRunContext
from pydantic import Field

from flows.alerts import alert, concerns
from flows.site import Site
from flows.stages import Valuation, load
from pipeline.errors import InputError, MissingInput
from pipeline.results.contents import Results


def _date_of(run: FlowRun, site: Site) -> date:
    """By when the run was due, so that one which starts late still values its own day."""
    if given := run.parameters.get("valuation_date"):
        return date.fromisoformat(str(given))
    assert run.expected_start_time
    due = run.expected_start_time.astimezone(site.timezone)
    return date(due.year, due.month, due.day) - timedelta(days=site.days_back)


def _is_late(task: Any, task_run: Any, state: State) -> bool:
    return isinstance(state.data, MissingInput)


def _publish(site: Site, day: date, retries: int) -> Results:
    valuation = Valuation(site.night(day), site.cluster)
    patiently = load.with_options(
        retries=retries, retry_delay_seconds=site.late_wait, retry_condition_fn=_is_late
    )
    inputs = patiently(valuation, site.run_file, {"valuation_date": day}, site.readable)
    earlier = site.night_before(day)
    return valuation.of(inputs, site.night(earlier) if earlier else None)


def _alert_failure(flow: Any, flow_run: FlowRun, state: State) -> None:
    site = Site.current()
    alert(site, _date_of(flow_run, site), "failed", state.message or "the run failed")


@flow(persist_result=False, on_failure=[_alert_failure], on_crashed=[_alert_failure])
def nightly(
    valuation_date: Annotated[
        date | None, Field(description="Fills {date} in the inputs' paths. Blank is the day the run is due.")
    ] = None,
) -> None:
    """Values the day's book, attributes the move from the night before, and adds both to the history."""
    site, context = Site.current(), FlowRunContext.get()
    assert context and context.flow_run
    day = valuation_date or _date_of(context.flow_run, site)
    for kind, message in concerns(_publish(site, day, site.late_retries), site):
        get_run_logger().warning(message)
        alert(site, day, kind, message)


@flow(persist_result=False)
def backfill(
    first: Annotated[date, Field(description="The earliest date to value.")],
    last: Annotated[date | None, Field(description="The latest. Blank is the first alone.")] = None,
) -> None:
    """Values past dates in order, each against the one before. Dates without inputs are skipped."""
    site, last, valued = Site.current(), last or first, False
    for days in range((last - first).days + 1):
        try:
            _publish(site, first + timedelta(days), retries=0)
            valued = True
        except MissingInput as missing:
            get_run_logger().warning("Skipped %s: %s", first + timedelta(days), missing)
    if not valued:
        raise InputError(f"no date from {first} to {last} has inputs; expected at least one")
