"""`gmxb status` on histories that are laid out by hand, and the rules by which a night is sound."""

import json
import shutil
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from typer.testing import CliRunner

from flows.cli import app
from flows.service import journal, status
from flows.service.journal import Entry, Journal, Service
from flows.service.timetable import Timetable
from pipeline.api import value_book
from pipeline.errors import InputError
from pipeline.results.attribution import attribute
from pipeline.results.history import History, as_previous
from pipeline.results.store import read_results, write_results
from tests.operations import book, run_data

NOW = datetime(2025, 3, 14, 3, 5, tzinfo=UTC)  # five minutes after Thursday's night fell due in New York
WEEKDAYS = Timetable(cron="0 23 * * 1-5", timezone=ZoneInfo("America/New_York"), days_back=0)


def march(day):
    return date(2025, 3, day)


def store(history, day, scale=1.0, **manifest):
    results = value_book(run_data(), book(scale=scale), {"valuation_date": march(day)})
    results.manifest.update(created=f"{march(day)}T23:30:00+00:00", **manifest)
    if baseline := history.baseline(march(day)):
        earlier = read_results(history.night(baseline))
        results.manifest["previous"] = as_previous(earlier)
        results.tables["attribution"] = attribute(earlier, results)
    write_results(results, history.night(march(day)))
    return results


@pytest.fixture
def history(tmp_path, monkeypatch):
    for module in (journal, status):
        monkeypatch.setattr(module, "now", lambda: NOW)
    since = datetime(2025, 3, 6, 12, tzinfo=UTC)
    Journal(str(tmp_path)).note_service(
        Service(timetable=WEEKDAYS, since=since, seen=NOW - timedelta(hours=2))
    )
    return History(str(tmp_path))


def shown(history, *options):
    done = CliRunner().invoke(app, ["status", history.location, "--json", *options], catch_exceptions=False)
    found = json.loads(done.stdout)
    assert found["ok"] == (done.exit_code == 0)
    return (
        done.exit_code,
        {int(each["valuation_date"][-2:]): each["state"] for each in found["nights"]},
        found,
    )


def test_sound_nights_with_their_moves_across_a_weekend_and_a_change_of_clocks(history):
    reserves = [store(history, day, 1 - day / 100).total["reserve"] for day in (6, 7, 10, 11, 12)]
    code, states, found = shown(history)
    assert (code, states) == (0, dict.fromkeys((6, 7, 10, 11, 12), "complete") | {13: "due"})
    monday = found["nights"][2]
    assert (monday["move"], monday["since"]) == (pytest.approx(reserves[2] - reserves[1]), "2025-03-07")
    assert (found["next_due"], found["service"]["running"]) == ("2025-03-14T23:00:00-04:00", False)
    text = CliRunner().invoke(app, ["status", history.location]).stdout
    assert f"{reserves[2]:,.2f}" in text and "gmxb serve is down" in text
    assert max(len(line.rstrip()) for line in text.splitlines()) <= 80


def test_whatever_is_wrong_with_a_night_shows(history):
    notes = Journal(history.location)
    for day in (3, 4):
        store(history, day)
    store(history, 3, scale=0.5)
    store(history, 6, status="incomplete", incomplete="it rejected much")
    notes.note(march(10), Entry(state="failed", run="", message="a bad file", seen=NOW))
    notes.note(march(11), Entry(state="running", run="", seen=NOW - timedelta(minutes=5)))
    notes.note(march(12), Entry(state="waiting", run="", message="no file", until=NOW, seen=NOW))
    notes.note(march(13), Entry(state="running", run="", seen=NOW))
    code, states, found = shown(history)
    expected = ["complete", "stale", "incomplete", "missing", "failed", "interrupted", "late", "running"]
    assert (code, states) == (1, dict(zip((3, 4, 6, 7, 10, 11, 12, 13), expected, strict=True)))
    assert found["nights"][1]["move"] is None
    notes.note(date(2205, 3, 14), Entry(state="failed", run="", seen=NOW - timedelta(2)))
    assert shown(history, "--nights", "1")[:2] == (0, {13: "running"})
    notes.note(march(13), Entry(state="running", run="", seen=NOW, until=NOW - timedelta(hours=1)))
    assert shown(history, "--nights", "1")[:2] == (1, {13: "overdue"})


def test_a_night_that_has_not_started_is_late_and_then_missing(history):
    store(history, 11)
    assert shown(history, "--cron", "0 22 * * *")[1] == {11: "complete", 12: "missing", 13: "late"}


def test_a_folder_without_nights_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no nights"):
        CliRunner().invoke(app, ["status", str(tmp_path)], catch_exceptions=False)


def test_a_move_is_stale_only_if_the_figures_that_it_starts_from_are_gone(history):
    for day in (3, 5, 6):
        store(history, day)
    store(history, 3)
    assert not any(map(history.is_stale, history.days()))
    shutil.rmtree(history.night(march(3)))
    assert not any(map(history.is_stale, history.days()))
    store(history, 4)
    assert list(filter(history.is_stale, history.days())) == [march(5)]
    store(history, 5, status="incomplete")
    assert list(filter(history.is_stale, history.resting_on(march(4), march(4)))) == [march(6)]


@pytest.mark.parametrize(
    ("rejected", "account", "reason"),
    [
        (2, 1.0, None),
        (3, 1.0, "it rejected 1.5% of the rows (3 of 200), beyond the limit of 1%"),
        (1, 1e7, "% of the account value (10,000,000 of"),
        (1, -1e7, "% of the account value (10,000,000 of"),
    ],
)
def test_the_limit_is_on_rows_and_on_account_value_that_are_not_excluded(rejected, account, reason):
    policies = book(300).assign(kept=lambda table: table.index < 200)
    policies.loc[: rejected - 1, ["issue_age", "account_value"]] = -1, account
    found = value_book(run_data() | {"include": {"kept": True}}, policies).beyond(0.01)
    assert reason in found if reason else found is None
