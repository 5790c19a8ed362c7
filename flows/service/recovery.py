"""Nights that were cut short, or that fell due while nothing was running, are run again."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas import FlowRun, State
from prefect.client.schemas.filters import FlowRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed, Scheduled

from flows.alerts import alert
from flows.runs import is_unnamed, site_of
from flows.service.journal import Journal, Service, now
from flows.service.timetable import Timetable
from flows.site import Site
from pipeline.errors import InputError

MOST_RERUNS = 3  # so that a night which kills its own process does not do so for ever
MOST_MISSED = 31  # nights that are made up for; a longer gap is for `backfill`
_STAGGER = timedelta(seconds=15)  # between those, so that each has begun before the next
_SILENCE = timedelta(minutes=5)  # after which a night is taken for dead
_UNDER_WAY = ["PENDING", "RUNNING", "CANCELLING"]


def date_of(run: FlowRun, site: Site) -> date:
    """A night's, or a backfill's first. By when the run was due, so that one which starts late keeps its day."""
    if given := run.parameters.get("valuation_date") or run.parameters.get("first"):
        return date.fromisoformat(str(given))
    assert run.expected_start_time
    return Timetable.of(site).date_of(run.expected_start_time)


def run_again(flow: Any, flow_run: FlowRun, state: State) -> None:
    """The hook of a night or a backfill that has crashed."""
    run, site = flow_run, site_of(flow_run)
    day = date_of(run, site)
    reruns = sum(int(found[1]) for tag in run.tags if (found := re.fullmatch(r"rerun-(\d+)", tag)))
    cause = (state.message or "no reason is known").rstrip(".")
    outcome = "It has not been run again; start it once the cause is mended."
    try:
        if run.deployment_id and reruns < MOST_RERUNS:
            with get_client(sync_client=True) as client:
                client.create_flow_run_from_deployment(
                    run.deployment_id,
                    parameters=run.parameters if "first" in run.parameters else {"valuation_date": day},
                    name=run.name,
                    tags=[f"rerun-{reruns + 1}"],
                    idempotency_key=f"after {run.id}",
                )
            outcome = "It runs again from its checkpoints."
    finally:
        alert(site, day, "failed", f"crashed: {cause}. {outcome}")
    Journal(site.results).settle(str(run.id))


def alert_failure(flow: Any, flow_run: FlowRun, state: State) -> None:
    """The hook of a night that has failed."""
    site = site_of(flow_run)
    alert(site, date_of(flow_run, site), "failed", state.message or "the run failed")
    Journal(site.results).settle(str(flow_run.id))


def settle(nights: Sequence[UUID], others: Sequence[UUID], reason: str) -> None:
    """Ends every run of these deployments that is under way, once no process is running any."""
    with get_client(sync_client=True) as client:
        for run in _runs(client, [*nights, *others], state={"type": {"any_": _UNDER_WAY}}):
            _abandon(client, run, reason, again=run.deployment_id in nights)


def settle_silent_nights(site: Site) -> None:
    """Finds those whose end nothing saw to: they died with a work pool's worker, or while the server was away."""
    journal, limit = Journal(site.results), now() - _SILENCE
    with get_client(sync_client=True) as client:
        for entry in journal.entries().values():
            if entry.settled or entry.expected > limit:
                continue
            try:
                run = client.read_flow_run(UUID(entry.run))
            except ObjectNotFound:
                journal.settle(entry.run)
                continue
            if not run.state or run.state.timestamp > limit:
                continue
            if run.state.is_running():
                _abandon(client, run, "Its process gave no more signs of life.", again=True)
            elif run.state.is_crashed() or run.state.is_failed():
                (run_again if run.state.is_crashed() else alert_failure)(None, run, run.state)
            elif run.state.is_final():
                journal.settle(entry.run)


def catch_up(site: Site, nightly: UUID, last: Service) -> None:
    """Prefect schedules only three nights ahead, and so misses the rest of a longer stop."""
    with get_client(sync_client=True) as client:
        deployment = client.read_deployment(nightly)
        if deployment.paused or not any(each.active for each in deployment.schedules):
            return
        runs = _runs(client, [nightly], expected_start_time={"after_": last.seen})
        known = {date_of(run, site) for run in runs}
        missed = [day for day, _ in last.timetable.nights(last.seen, now()) if day not in known]
        for place, day in enumerate(missed[-MOST_MISSED:], 1):
            if not site.history.manifest(day):
                client.create_flow_run_from_deployment(
                    nightly,
                    parameters={"valuation_date": day},
                    name=str(day),
                    state=Scheduled(scheduled_time=now() + place * _STAGGER),
                )


def name_coming_nights(site: Site, nightly: UUID) -> None:
    with get_client(sync_client=True) as client:
        for run in _runs(client, [nightly], state={"type": {"any_": ["SCHEDULED"]}}):
            if is_unnamed(run):
                client.update_flow_run(run.id, name=str(date_of(run, site)))


def _runs(client: SyncPrefectClient, deployments: Sequence[UUID], **filters: Any) -> list[FlowRun]:
    wanted = FlowRunFilter.model_validate({"deployment_id": {"any_": deployments}, **filters})
    return client.read_flow_runs(flow_run_filter=wanted)


def _abandon(client: SyncPrefectClient, run: FlowRun, reason: str, again: bool) -> None:
    """Its state changes last, so that a crash in here leaves it to be found again."""
    state: State = Cancelled() if run.state_type == "CANCELLING" else Crashed(message=reason)
    if again and state.is_crashed():
        with suppress(InputError):  # it was started with settings of its own, and would be refused
            run_again(None, run, state)
    client.set_flow_run_state(run.id, state, force=True)
