"""Thirty nights against a real `gmxb serve`, with what goes wrong in a month at seeded moments.

Nights are started through the API, a date at a time, as its scheduler would. Each must end with the figures of
an undisturbed run in this process, or with an alert; and the attributions must chain from the first to the last.
"""

import math
import time
from collections import Counter
from contextlib import suppress
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import psutil
import yaml

from benchmarks.books import Figures, against
from gmxb_data import FOLDER
from pipeline.api import value_book
from pipeline.results.attribution import attribute
from pipeline.results.contents import Results
from tests.operations import eventually
from tests.served import FINAL, Served

NIGHTS, POLICIES, SEED = 30, 150, 0
KILLS = ("worker", "flow", "runner", "server", "all")
TROUBLES = ("late file", "bad rows", "damaged file", "corrected date", *KILLS, *KILLS)


def _run_file() -> dict[str, Any]:
    """The demo's products, on every engine."""
    demo = yaml.safe_load((FOLDER / "examples/demo.yaml").read_text(encoding="utf-8"))
    kept = {key: demo[key] for key in ("products", "market", "mortality", "behaviour")}
    return kept | {"portfolio": "books/{date}.parquet", "measures": ["value"], "engine": {"paths": 1024}}


def _books(days: list[date], random: np.random.Generator) -> dict[date, pd.DataFrame]:
    """Each night the market moves, two policies leave and two are sold."""
    pool = pd.read_parquet(FOLDER / "examples/book.parquet")
    book, books = pool[:POLICIES], {}
    for place, day in enumerate(days):
        book = pd.concat(
            [book.drop(random.choice(book.index, 2, replace=False)), pool[POLICIES + 2 * place :][:2]]
        )
        books[day] = book = book.assign(account_value=book["account_value"] * np.exp(random.normal(0, 0.004)))
    return books


def _runs(site: Served, day: date) -> list[dict[str, Any]]:
    runs = site.api.call("/flow_runs/filter", {"sort": "EXPECTED_START_TIME_DESC", "limit": 20})
    return [run for run in runs if run["parameters"].get("valuation_date") == str(day)]


def _settled(site: Served, day: date) -> None:
    """Until the date's latest run has ended otherwise than by a crash."""
    eventually(lambda: _runs(site, day)[0]["state_type"] in set(FINAL) - {"CRASHED"}, seconds=600)
    eventually(lambda: not site.children("spawn_main"))


def _kill(site: Served, victim: str, random: np.random.Generator) -> None:
    """At some moment in the run's first seconds; for a worker, in that worker's."""

    def workers() -> list[psutil.Process]:
        with suppress(psutil.Error):
            return [worker for parent in site.child("spawn_main").children() for worker in parent.children()]
        return []

    if victim == "worker":
        worker = eventually(workers)[0]
        time.sleep(random.uniform(0, 1))
        return worker.kill()
    flow = site.child("spawn_main")
    moment = time.monotonic() + random.uniform(0, 10)
    eventually(lambda: time.monotonic() > moment or not flow.is_running())
    if victim == "flow":
        with suppress(psutil.NoSuchProcess):
            flow.kill()
        return None
    with site.ending() as processes:
        for process in {"runner": [site.process], "server": [site.child("server_process")], "all": processes}[
            victim
        ]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    return site.start()


def _play(site: Served, books: dict[date, pd.DataFrame], random: np.random.Generator) -> dict[date, str]:
    """Gives the trouble of each date that had one. Corrections are made in `books`."""
    days, late = list(books), None
    troubles = dict(zip(random.permutation(days[2:-1]).tolist(), TROUBLES, strict=False))
    for place, day in enumerate(days):
        trouble = troubles.get(day)
        if trouble == "damaged file":
            (site.books / f"{day}.parquet").write_bytes(books[day].to_parquet()[:2000])
        elif trouble == "bad rows":
            site.deliver(
                day, books[day].assign(issue_age=lambda book: book["issue_age"].mask(book.index % 4 > 0, -1))
            )
        elif trouble != "late file":
            site.deliver(day, books[day])
        run = site.api.start("nightly", valuation_date=str(day))
        if trouble == "late file":
            late = day, run
            eventually(
                lambda run=run: (
                    site.api.state(run)["name"] == "AwaitingInputs" and not site.children("spawn_main")
                )
            )
            continue
        if trouble in KILLS:
            _kill(site, trouble, random)
        _settled(site, day)
        if late:  # a night after it was due
            site.deliver(late[0], books[late[0]])
            site.api.look_now(late[1])
            _settled(site, late[0])
            late = None
        if trouble == "corrected date":
            earlier = max(
                each for each in days[:place] if troubles.get(each) not in ("bad rows", "damaged file")
            )
            books[earlier] = books[earlier].assign(account_value=books[earlier]["account_value"] * 1.01)
            site.deliver(earlier, books[earlier])
            site.api.complete("nightly", valuation_date=str(earlier))
            _settled(site, earlier)
        print(
            f"  {day} {trouble or '':15}",
            *(each["state_name"] for each in _runs(site, day)[::-1]),
            flush=True,
        )
    return troubles


def thirty_nights() -> Figures:
    random = np.random.default_rng(SEED)
    books = _books(list(pd.bdate_range("2026-01-05", periods=NIGHTS).date), random)
    settings = {"GMXB_LATE_WAIT": 3600, "PREFECT_UI_ENABLED": "false"}
    with (
        TemporaryDirectory() as folder,
        Served(Path(folder), "--cron", "off", "--workers", 2, **settings) as site,
    ):
        (site.folder / "inputs/run.yaml").write_text(yaml.safe_dump(_run_file()), encoding="utf-8")
        site.start()
        troubles = _play(site, books, random)
        states = {
            date.fromisoformat(day): each["state"] for day, each in site.status("--nights", "99")[1].items()
        }
        nights = {day: site.night(day) for day in books if states[day] == "complete"}
        alerted = {day for day in books if "failed" in site.alerts(day)}
        crashed = {
            date.fromisoformat(run["parameters"]["valuation_date"])
            for run in site.api.call("/flow_runs/filter", {})
            if run["state_type"] == "CRASHED"
        }

    sound = {day: value_book(_run_file(), books[day], {"valuation_date": day}) for day in nights}
    same = [day for day, night in nights.items() if night.summary.equals(sound[day].summary)]
    bad = {day for day, trouble in troubles.items() if trouble in ("bad rows", "damaged file")}
    return [
        ("Troubles", ", ".join(f"{count} {name}" for name, count in Counter(troubles.values()).items())),
        ("Nights with an undisturbed run's figures, to the last bit", against(len(same), NIGHTS - len(bad))),
        (
            "Nights of bad input that ended with an alert, and not green",
            against(len(bad & alerted - set(nights)), 2),
        ),
        (
            f"Nights that crashed ({len(crashed)}) without an alert",
            against(len(crashed - alerted), 0, at_most=True),
        ),
        *_chain(list(nights.values()), list(sound.values())),
    ]


def _chain(nights: list[Results], sound: list[Results]) -> Figures:
    tables = [night.tables["attribution"] for night in nights[1:]]
    same = sum(table.equals(attribute(*pair)) for table, *pair in zip(tables, sound, sound[1:], strict=False))
    first, last = (night.total["reserve"] for night in (nights[0], nights[-1]))
    gap = abs(first + math.fsum(pd.concat(tables)["change"]) - last)
    return [
        ("Attributions that are an undisturbed run's", against(same, len(tables))),
        ("First reserve plus every step, less the last reserve", against(gap, 0.01, at_most=True)),
    ]
