"""A folder of nightly results, one for each valuation date, and how each hangs on the one before."""

import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date
from typing import Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.locations import joined
from pipeline.results.attribution import unattributed
from pipeline.results.contents import FATES, Results
from pipeline.results.store import Manifest, read_manifest, read_tables
from pipeline.storage.folders import Folder

NIGHT = r"valuation_date=(\d{4}-\d\d-\d\d)"  # the name of a night's folder
MOST_NIGHTS = 400  # that are shown together
_FIGURES = "policies.parquet"
_TOTALS = (
    *(f"{name}{part}" for name in ("reserve", "delta", "gamma", "vega", "rho") for part in ("", "_error")),
    "account_value",
)


def night_name(day: date) -> str:
    return f"valuation_date={day}"


def as_previous(earlier: Results) -> dict[str, Any]:
    """What a later run's manifest says of the stored results that its move starts from."""
    return {
        "valuation_date": earlier.manifest["valuation_date"],
        "reserve": float(earlier.policies["reserve"].sum()),
        "policies": len(earlier.policies),
        "sha256": earlier.manifest["files"][_FIGURES],
    }


class History:
    def __init__(self, location: str) -> None:
        self.location = location

    def night(self, day: date) -> str:
        return joined(self.location, night_name(day))

    def days(self) -> list[date]:
        """Those with a folder, whatever it holds."""
        days = []
        for name in Folder(self.location).names():
            with suppress(ValueError):
                days += [date.fromisoformat(found[1])] if (found := re.fullmatch(NIGHT, name)) else []
        return days

    def manifest(self, day: date) -> Manifest | None:
        with suppress(InputError):
            return read_manifest(self.night(day))
        return None

    def baseline(self, day: date) -> date | None:
        """The latest earlier date that has complete results."""
        earlier = (each for each in reversed(self.days()) if each < day)
        return next((each for each in earlier if _is_complete(self.manifest(each))), None)

    def night_before(self, day: date) -> str | None:
        """Where its baseline's results are."""
        earlier = self.baseline(day)
        return self.night(earlier) if earlier else None

    def is_stale(self, day: date) -> bool:
        """Whether its move starts from anything but its baseline as that now is."""
        if not (manifest := self.manifest(day)):
            return False
        previous, baseline = manifest.get("previous"), self.baseline(day)
        if not (previous and baseline and (earlier := self.manifest(baseline))):
            # The oldest night that is kept may start from one that was archived.
            return bool(baseline or (previous and previous["valuation_date"] in map(str, self.days())))
        if "sha256" in previous:
            same = previous["sha256"] == earlier["files"][_FIGURES]
        else:  # format 1
            same = earlier["created"] <= manifest["created"]
        return not same or previous["valuation_date"] != earlier["valuation_date"]

    def totals(self, days: Iterable[date]) -> pd.DataFrame:
        """For each: how its results stand and why, what became of its rows, and the whole book's figures."""
        kinds = dict.fromkeys(FATES, "Int64") | dict.fromkeys((*_TOTALS, "move"), "float64")
        columns = ["valuation_date", "state", *kinds, "since", "created", "message"]
        with ThreadPoolExecutor(8) as readers:  # an object store is slow to answer each request
            rows = list(readers.map(lambda day: {"valuation_date": day} | self._totals(day), days))
        return pd.DataFrame(rows, columns=columns).astype(kinds)

    def latest(self) -> pd.DataFrame:
        return self.totals(self.days()[-MOST_NIGHTS:])

    def _totals(self, day: date) -> dict[str, Any]:
        try:
            manifest = read_manifest(self.night(day))
            total = read_tables(self.night(day), manifest, ["summary"])["summary"].iloc[0]
        except InputError as fault:
            return {"state": "missing", "message": str(fault)}
        row = {fate: manifest["counts"].get(fate, 0) for fate in FATES} | total[list(_TOTALS)].to_dict()
        row |= {"state": manifest["status"], "created": manifest["created"]}
        if not _is_complete(manifest):
            return row | {
                "message": f"{manifest.get('incomplete', 'some policies failed')}. It is no baseline."
            }
        if self.is_stale(day) or unattributed(manifest):
            message = "Its move is not attributed from the night before as it is."
            return row | {"state": "stale", "message": message}
        if previous := manifest.get("previous"):
            row |= {"move": total["reserve"] - previous["reserve"], "since": previous["valuation_date"]}
        return row

    def resting_on(self, first: date, last: date) -> Iterator[date]:
        """These dates, and the later ones whose baseline may be among them."""
        for day in self.days():
            if day >= first:
                yield day
            if day > last and _is_complete(self.manifest(day)):
                return


def _is_complete(manifest: Manifest | None) -> bool:
    return manifest is not None and manifest["status"] == "complete"
