"""How the last nights stand, from the results and the journal beside them. No server is asked."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

import pandas as pd

from flows.service.journal import Entry, Journal, Service, now
from flows.service.timetable import Timetable
from flows.site import Site
from pipeline.errors import InputError
from pipeline.locations import without_credentials

SOUND = ("complete", "running", "due")  # the states that need nobody's attention
_GRACE = timedelta(minutes=15)  # for a night to start


@dataclass(frozen=True)
class Status:
    nights: pd.DataFrame
    next_due: datetime | None
    timetable: Timetable | None
    service: Service | None

    @property
    def ok(self) -> bool:
        return bool(self.nights["state"].isin(SOUND).all())


def status_of(site: Site, count: int) -> Status:
    """The timetable is the one that `gmxb serve` last kept, but for any part of it that the site sets."""
    history, journal, at = site.history, Journal(site.results), now()
    service, entries, stored = journal.service(), journal.entries(), history.days()
    if not (service or entries or stored):
        raise InputError(
            f"{without_credentials(site.results)} holds no nights; expected the results folder of `gmxb serve`"
        )
    given = {key: getattr(site, key) for key in site.model_fields_set & Timetable.model_fields.keys()}
    timetable = service.timetable if service else Timetable.of(site) if "cron" in given else None
    timetable = timetable and timetable.model_copy(update=given)

    # A date that was mistyped into the future would otherwise stay among the last nights.
    entries = {
        day: each for day, each in entries.items() if day <= at.date() or at - each.seen < timedelta(1)
    }
    due: dict[date, datetime] = {}
    if timetable and service and timetable == service.timetable:
        due = dict(timetable.nights(service.since, at))
    elif timetable:
        first = min([*stored, *entries], default=at.date())
        found = timetable.nights(datetime.combine(first - timedelta(1), time(), UTC), at)
        due = {day: when for day, when in found if day >= first}
    days = sorted({*stored, *entries, *due})[-count:]
    nights = history.totals(days).astype({"state": object, "message": object})
    for place, (day, created) in enumerate(zip(days, nights["created"], strict=True)):
        entry, stands = entries.get(day), pd.notna(created)
        if entry and (not stands or entry.seen >= datetime.fromisoformat(created)):
            state, message = _under_way(entry)
            nights.loc[place, ["state", "message"]] = state, message + " Its earlier results stand." * stands
        elif day not in stored:
            nights.loc[place, ["state", "message"]] = _not_started(due[day], site)
    return Status(nights, timetable.next_due(at) if timetable else None, timetable, service)


def _under_way(entry: Entry) -> tuple[str, str]:
    reason, again = f"{entry.message.rstrip('.')}.", entry.until
    if entry.state == "waiting" and again and now() < again + _GRACE:
        return "late", f"{reason} It looks again at {again:%H:%M} UTC."
    if entry.state == "waiting":
        return "missing", f"{reason} It has stopped looking."
    if entry.state == "failed":
        return "failed", reason
    if entry.is_alive and again and now() > again:
        return "overdue", "It is still running, and later nights wait for it; cancel it if it hangs."
    if entry.is_alive:
        return "running", ""
    return "interrupted", f"Its process was last seen at {entry.seen:%Y-%m-%d %H:%M} UTC."


def _not_started(due: datetime, site: Site) -> tuple[str, str]:
    waited, patience = now() - due, timedelta(seconds=site.late_retries * site.late_wait)
    state = "due" if waited < _GRACE else "late" if waited < patience else "missing"
    return state, f"It fell due at {due:%Y-%m-%d %H:%M %Z}, and has not started."
