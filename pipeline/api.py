"""Valuing a book from Python, in this process."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs import Book, Overrides, Run, load_run, read_book
from pipeline.planning.pilot import tuned
from pipeline.planning.plan import make_plan
from pipeline.planning.pricing import Executor, in_process
from pipeline.results.assembly import total
from pipeline.results.contents import Results
from pipeline.results.totals import policy_table

RunSource = Run | str | Path | Mapping[str, Any]


def as_run(run: RunSource, overrides: Overrides = ()) -> Run:
    return run.changed(overrides) if isinstance(run, Run) else load_run(run, overrides)


def value_book(
    run: RunSource,
    policies: pd.DataFrame | None = None,
    overrides: Overrides = (),
    execute: Executor = in_process,
) -> Results:
    """Every table of a run. Bad rows are in `rejected`, and the rest are valued."""
    run = as_run(run, overrides)
    plan = tuned(make_plan(run, read_book(run, policies)), execute)
    return total(plan, plan.price(execute))


def price(run: RunSource, policies: pd.DataFrame | None = None, overrides: Overrides = ()) -> pd.DataFrame:
    """A row of results for each policy, in the order and with the index given. A bad row is an error."""
    run = as_run(run, overrides)
    table = price_book(run, whole(read_book(run, policies)))
    return table if policies is None or len(policies) != len(table) else table.set_axis(policies.index)


def price_book(run: Run, book: Book) -> pd.DataFrame:
    """The policies' own results alone, in the book's order."""
    plan = tuned(
        make_plan(run.changed({"stresses": None, "tail": None, "cashflows": None}), book), in_process
    )
    return policy_table(plan, plan.price(in_process)).sort_index()


def whole(book: Book) -> Book:
    """For work whose answer would be wrong without every row."""
    if len(book.rejected):
        others = f" (and {len(book.rejected) - 1:,} more bad rows; `gmxb check` lists them)" * (
            len(book.rejected) > 1
        )
        raise InputError(book.rejected["message"].iloc[0] + others)
    return book
