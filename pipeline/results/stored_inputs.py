"""A stored run's own book and assumptions, to value again. No file that the run named is read."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs import Book, Run, Variant, load_run
from pipeline.inputs.keys.run_file import SEGMENTED
from pipeline.locations import joined, without_credentials
from pipeline.planning.notices import notices
from pipeline.result_columns import is_result
from pipeline.results.store import Manifest, read_results

_TABLES = ("mortality.male", "mortality.female", "mortality.improvement")  # a segment's keys that name files


def stored_inputs(folder: str, home: str, within: list[str]) -> tuple[Run, Book]:
    """For the policies that it valued. Paths in later changes start at `home`, and must lie `within`."""
    results, name = read_results(folder), without_credentials(folder)
    manifest, stored = results.manifest, results.manifest["run"]
    segments = [
        each | {"set": dict(_with_tables(manifest, place, *change) for change in each["set"].items())}
        for place, each in enumerate(stored.get("segments", ()))
    ]
    scenarios = {"source": joined(folder, "scenarios.parquet"), "returns": "simple", "percent": "neither"}
    data: dict[str, Any] = _as_chosen(stored) | {
        "portfolio": None,
        "segments": segments,
        "stresses": {},
        "tail": None,
        "hedge": None,
        "market": stored["market"] | {"scenarios": scenarios if "scenarios" in results.tables else None},
    }
    run = load_run(data, within=within, home=home)
    for applied, changed in manifest["segments"].items():
        rebuilt, expected = _as_chosen(run.under(applied).resolved()), _as_chosen(stored | changed)
        if any(rebuilt[key] != expected[key] for key in SEGMENTED):
            raise InputError(
                f"{name}: segments {applied} cannot be told apart from what is stored; start from the run file instead"
            )

    extras = tuple(manifest["pass_through"])
    policies = results.policies.drop(columns=list(filter(is_result, results.policies)))
    accounts = results.rejected.get("account_value", np.nan)  # which format 1 lacks
    rejected = results.rejected.assign(account_value=accounts)
    excluded = results.tables.get("excluded", rejected[:0].drop(columns="message"))
    rows, hashes = np.arange(len(policies)) + 1, {"policies.parquet": manifest["files"]["policies.parquet"]}
    left_out = f"{name} is incomplete; only the policies that it valued are valued again"
    warnings = () if manifest["status"] == "complete" else (left_out,)
    book = Book(policies, rows, excluded, rejected, frozenset(), extras, hashes, warnings)
    return run, replace(book, already_told=frozenset(notices(run, book)))


def _with_tables(manifest: Manifest, place: int, path: str, given: Any) -> tuple[str, Any]:
    """A segment's change, with the tables in place of the files that it names."""
    key = ".".join(path.split(".")[:2])
    if key not in ("mortality", *_TABLES):
        return path, given
    # Of the sets of segments that it was in, the one in which fewest came after it.
    after = {
        applied: sum(each > place for each in places)
        for applied in manifest["segments"]
        if place in (places := Variant("", applied).places)
    }
    changed = manifest["segments"][min(after, key=after.__getitem__)] if after else {}
    mortality = (manifest["run"] | changed)["mortality"]
    if key == "mortality" or not after:
        return "mortality", mortality
    return key, mortality[key.partition(".")[2]]


def _as_chosen(run: dict[str, Any]) -> dict[str, Any]:
    """Without tolerances, since the paths and refinement are those that they chose."""

    def plain(owner: dict[str, Any]) -> dict[str, Any]:
        return owner | {"engine": owner["engine"] and owner["engine"] | {"tolerance": None}}

    return plain(run) | {"products": {name: plain(each) for name, each in run["products"].items()}}
