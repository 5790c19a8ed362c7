"""A checked book at a later date, after running on through a world under its own rules and assumed behaviour."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from pipeline.inputs import Variant
from pipeline.planning.arrays import by_variant, policies_of, take
from pipeline.planning.batches import CHUNK
from pricers.contract.contracts import Contracts
from pricers.measures.hedging.ageing import Aged, age
from pricers.measures.hedging.worlds import World
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.spec import Floats

CHANGING = ("duration_months", "count", "account_value", *BASES, "withdrawal_rate")  # and the funds
STARTED = "~"  # in an id, before the policy year in which those holders started drawing


def parent_ids(ids: pd.Series | pd.Index) -> pd.Series | pd.Index:
    """Of the rows that these were split from, or else their own."""
    return ids.str.replace(rf"{STARTED}\d+$", "", regex=True)


def aged(book: pd.DataFrame, world: World, basis_of: Callable[[Variant], Basis]) -> Iterator[Aged]:
    """Their `rows` are places in the book. Each basis is the world's own but for its product and assumptions."""
    for variant, places, columns in by_variant(book, list(world.basis.market.funds)):
        basis = basis_of(variant)
        for first in range(0, len(places), CHUNK):
            part = slice(first, first + CHUNK)
            for some in age(Contracts.compile(basis, policies_of(take(columns, part), basis)), world):
                yield some._replace(rows=places[part][some.rows])


def aged_ids(some: Aged, book: pd.DataFrame) -> pd.Series:
    """Holders who have started drawing meanwhile get a row of their own, named for the policy year."""
    endings = np.where(some.start_year, np.char.add(STARTED, some.start_year.astype(str)), "")
    return book["policy_id"].iloc[some.rows] + endings


def aged_columns(some: Aged) -> dict[str, Floats]:
    """The book's that change, by row and path."""
    now, funds = some.by_path(), some.world.basis.market.funds
    in_funds = np.where(some.before.in_funds[:, None], now["account"], np.nan)
    return {
        "duration_months": some.before.duration[:, None] + some.world.months + 0 * now["account"],
        "count": now["count"],
        "account_value": now["account"],
        **{base: now[base] for base in BASES},
        "withdrawal_rate": np.where(now["withdrawal_rate"] > 0, now["withdrawal_rate"], np.nan),
        **{f"fund_{name}": in_funds * now["fund_shares"][..., place] for place, name in enumerate(funds)},
    }
