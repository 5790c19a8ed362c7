"""Valuing a book from Python, in this process."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.errors import InputError, warn
from pipeline.inputs import Book, Overrides, Run, load_run, read_book
from pipeline.inputs.keys.run_file import POLICIES_ALONE
from pipeline.planning.advice import advice
from pipeline.planning.pilot import tuned
from pipeline.planning.plan import Plan, make_plan
from pipeline.planning.pricing import Executor, in_process
from pipeline.results.assembly import total
from pipeline.results.contents import Results
from pipeline.results.fee_ratios import with_earlier_ratios
from pipeline.results.totals import policy_table
from pipeline.storage.folders import Location

RunSource = Run | str | Path | Mapping[str, Any]


def as_run(run: RunSource, overrides: Overrides = ()) -> Run:
    return run.changed(overrides) if isinstance(run, Run) else load_run(run, overrides)


def value_book(
    run: RunSource,
    policies: pd.DataFrame | None = None,
    overrides: Overrides = (),
    execute: Executor = in_process,
    *,
    previous: Results | Location | None = None,
) -> Results:
    """Every table of a run. Bad rows are in `rejected`, and the rest are valued.

    With `previous` results, each policy keeps the attributed fee ratio that it had there.
    """
    run = as_run(run, overrides)
    plan = tuned(make_plan(run, with_earlier_ratios(read_book(run, policies), previous)), execute)
    warn([*plan.all_warnings, *advice(plan)])
    return total(plan, plan.price(execute))


def price(run: RunSource, policies: pd.DataFrame | None = None, overrides: Overrides = ()) -> pd.DataFrame:
    """A row of results for each policy, in the order and with the index given. A bad row is an error."""
    run = as_run(run, overrides)
    book = whole(read_book(run, policies))
    plan = make_plan(run, book)
    warn(plan.all_warnings)
    table = price_plan(plan)
    return table if policies is None else table.set_axis(policies.index[book.rows - 1])


def price_plan(plan: Plan) -> pd.DataFrame:
    """The policies' own results alone, in the book's order."""
    if any(getattr(plan.run.file, key) for key in POLICIES_ALONE):
        plan = make_plan(plan.run.changed(POLICIES_ALONE), plan.book)
    plan = tuned(plan, in_process)
    return policy_table(plan, plan.price(in_process)).sort_index()


def price_book(run: Run, book: Book) -> pd.DataFrame:
    """The same without a word of warning."""
    return price_plan(make_plan(run, book))


def whole(book: Book) -> Book:
    """For work whose answer would be wrong without every row."""
    if len(book.rejected):
        others = f" (and {len(book.rejected) - 1:,} more bad rows; `gmxb check` lists them)" * (
            len(book.rejected) > 1
        )
        raise InputError(book.rejected["message"].iloc[0] + others)
    return book
