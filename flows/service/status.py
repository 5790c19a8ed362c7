"""How the last nights stand, from the results and the journal beside them. No server is asked."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import pandas as pd

from flows.service.journal import Entry, Journal, Service, now
from flows.service.timetable import Timetable
from flows.site import Site
from pipeline.errors import InputError
from pipeline.locations import without_credentials
from pipeline.results.attribution import unattributed
from pipeline.results.history import History
from pipeline.results.store import read_manifest, read_tables

SOUND = ("complete", "running", "due")  # the states that need nobody's attention
_GRACE = timedelta(minutes=15)  # for a night to start
_COUNTS = ("valued", "excluded", "rejected", "failed")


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
    rows = []
    for day in sorted({*stored, *entries, *due})[-count:]:
        row = _stored(history, day) if day in stored else {}
        entry = entries.get(day)
        if entry and ("created" not in row or entry.seen >= datetime.fromisoformat(row["created"])):
            state, message = _under_way(entry)
            row |= {"state": state, "message": message + " Its earlier results stand." * ("created" in row)}
        rows.append({"valuation_date": day} | (row or _not_started(due[day], site)))
    columns = ["valuation_date", "state", *_COUNTS, "reserve", "reserve_error", "move", "since", "created"]
    kinds = dict.fromkeys(_COUNTS, "Int64") | dict.fromkeys(("reserve", "reserve_error", "move"), "float64")
    nights = pd.DataFrame(rows, columns=[*columns, "message"]).astype(kinds)
    return Status(nights, timetable.next_due(at) if timetable else None, timetable, service)


def _stored(history: History, day: date) -> dict[str, Any]:
    try:
        manifest = read_manifest(history.night(day))
        total = read_tables(history.night(day), manifest, ["summary"])["summary"].iloc[0]
    except InputError as fault:
        return {"state": "missing", "message": str(fault)}
    row = {name: manifest["counts"].get(name, 0) for name in _COUNTS} | {"created": manifest["created"]}
    row |= {"state": manifest["status"], "reserve": total["reserve"], "reserve_error": total["reserve_error"]}
    if manifest["status"] != "complete":
        return row | {"message": f"{manifest.get('incomplete', 'some policies failed')}. It is no baseline."}
    if history.is_stale(day) or unattributed(manifest):
        return row | {
            "state": "stale",
            "message": "Its move is not attributed from the night before as it is.",
        }
    if previous := manifest.get("previous"):
        row |= {"move": total["reserve"] - previous["reserve"], "since": previous["valuation_date"]}
    return row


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


def _not_started(due: datetime, site: Site) -> dict[str, Any]:
    waited, patience = now() - due, timedelta(seconds=site.late_retries * site.late_wait)
    state = "due" if waited < _GRACE else "late" if waited < patience else "missing"
    return {"state": state, "message": f"It fell due at {due:%Y-%m-%d %H:%M %Z}, and has not started."}
