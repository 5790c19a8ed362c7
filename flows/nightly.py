"""The flows that build the history, a folder for each valuation date."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from functools import partial
from typing import Annotated

from prefect import flow, get_run_logger
from prefect.states import Scheduled
from pydantic import Field

from flows.alerts import alert, concerns
from flows.runs import begin, come_back, failing_plainly, name_run, this_run
from flows.service.journal import Journal, now
from flows.service.recovery import alert_failure, date_of, run_again, settle_silent_nights
from flows.site import Site
from flows.stages import Valuation, fail_if_incomplete, load
from pipeline.errors import InputError, MissingInput, RunError
from pipeline.results.contents import Results
from pipeline.storage.locks import repeating

_MENDED = timedelta(31)  # how far back a night looks for stale attributions, as a run by hand can leave


def _valuation(site: Site, day: date) -> Valuation:
    night = site.history.night(day)
    return Valuation(night, site.cluster, link=site.link(night), reject_limit=site.reject_limit)


def _value(site: Site, day: date) -> Results:
    valuation = _valuation(site, day)
    inputs = load(valuation, site.run_file, {"valuation_date": day}, site.readable)
    return valuation.of(inputs, site.history.night_before(day))


def _mend(site: Site, first: date, last: date) -> None:
    """Attributes again each move that these dates have left starting from figures which no longer stand."""
    history = site.history
    for day in filter(history.is_stale, history.resting_on(max(first, date.min + _MENDED) - _MENDED, last)):
        try:
            _valuation(site, day).attribute_again(history.night_before(day))
        except (InputError, RunError) as failure:
            get_run_logger().warning(message := f"its move is not attributed: {failure}")
            alert(site, day, "attribution", message)


@contextmanager
def _attempting(site: Site, day: date, wait: float | None = None) -> Iterator[None]:
    """A night that hangs gives signs of life all the same, and holds up those after it; so it says when it is long."""
    journal, hours = Journal(site.results), site.longest_night / 3600
    overdue = partial(alert, site, day, "overdue", f"it is still running after {hours:.3g} hours")
    with (
        journal.attempt(day, str(this_run().id), site.longest_night, wait),
        repeating(overdue, site.longest_night),
        journal.turn(day),
    ):
        yield


def _night(site: Site, day: date, wait: float | None) -> None:
    with _attempting(site, day, wait):
        results = _value(site, day)
        for kind, message in concerns(results, site):
            get_run_logger().warning(message)
            alert(site, day, kind, message)
        _mend(site, day, day)
    fail_if_incomplete(results, site.history.night(day))


@flow(persist_result=False, on_failure=[alert_failure], on_crashed=[run_again])
@failing_plainly
def nightly(
    valuation_date: Annotated[
        date | None, Field(description="Fills {date} in the inputs' paths. Blank is the day the run is due.")
    ] = None,
) -> None:
    """Values the day's book, attributes the move from the night before, and adds both to the history."""
    site, run = begin(), this_run()
    name_run(day := valuation_date or date_of(run, site))
    settle_silent_nights(site)
    for look in range(run.run_count, site.late_retries + 1):
        try:
            return _night(site, day, site.late_wait)
        except MissingInput as missing:
            again = now() + timedelta(seconds=site.late_wait)
            message = f"{missing}. Retry {look}/{site.late_retries} is at {again:%H:%M} UTC."
        get_run_logger().warning(message)
        come_back(Scheduled(name="AwaitingInputs", scheduled_time=again, message=message))
    return _night(site, day, wait=None)


@flow(persist_result=False, on_crashed=[run_again])
@failing_plainly
def backfill(
    first: Annotated[date, Field(description="The earliest date to value.")],
    last: Annotated[date | None, Field(description="The latest. Blank is the first alone.")] = None,
) -> None:
    """Values past dates in order, each against the one before. Dates without inputs are skipped."""
    site, last = begin(), last or first
    name_run(first, "to", last)
    journal, tried, faults = Journal(site.results), 0, []
    for day in (first + timedelta(days) for days in range((last - first).days + 1)):
        before = journal.entry(day)
        try:
            with _attempting(site, day):
                results = _value(site, day)
            fail_if_incomplete(results, site.history.night(day))
        except MissingInput as missing:
            get_run_logger().warning("Skipped %s: %s", day, missing)
            journal.note(day, before if before and before.state in ("waiting", "failed") else None)
            continue
        except (InputError, RunError) as failure:
            faults.append(f"{day}: {failure}")
            journal.settle(str(this_run().id))
        tried += 1
    if not tried:
        raise InputError(f"no date from {first} to {last} has inputs; expected at least one")
    with journal.turn(first):
        _mend(site, first, last)
    if faults:
        raise RunError("\n".join([*faults, f"{tried - len(faults)} of {tried} dates are complete."]))
