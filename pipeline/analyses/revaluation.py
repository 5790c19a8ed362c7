"""The one mechanism behind solving and sweeping: change some keys, and value the book again."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from pipeline.api import whole
from pipeline.errors import warn
from pipeline.inputs import Run, read_book
from pipeline.inputs.keys.run_file import POLICIES_ALONE
from pipeline.planning.plan import make_plan
from pipeline.planning.pricing import in_process
from pipeline.results.totals import summary_table


def warn_of(runs: Sequence[Run], keys: Collection[str] = ()) -> None:
    """Whatever holds for all of them, or is about one of the keys in which they differ."""
    found = [make_plan(run, whole(read_book(run))).warnings for run in runs]
    for warning in dict.fromkeys(each for warnings in found for each in warnings):
        named = tuple(f"{word.rstrip(',')}." for word in warning.split() if "." in word)
        if all(warning in warnings for warnings in found) or any(f"{key}.".startswith(named) for key in keys):
            warn([warning])


def totals_with(run: Run, changes: Mapping[str, Any], measures: Sequence[str]) -> pd.Series:
    """The book's totals. The seed stays, so that Monte Carlo moves smoothly with the change."""
    run = run.changed({**changes, **POLICIES_ALONE, "measures": list(measures)})
    plan = make_plan(run, whole(read_book(run)))
    return summary_table(plan, plan.price(in_process)).iloc[0].drop(["by", "group"])
