"""A checked book at a later date, after running on through a world under its own rules and assumed behaviour."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.inputs import Variant
from pipeline.planning.arrays import by_variant, policies_of, take
from pipeline.planning.batches import CHUNK
from pricers.contract.contracts import Contracts
from pricers.engines.montecarlo.records import AMOUNT, LOCKED_RATE, SHARES, WEIGHT
from pricers.measures.hedging.ageing import Cohort, cohorts
from pricers.measures.hedging.worlds import World
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.spec import Floats, Ints

CHANGING = ("duration_months", "count", "account_value", *BASES, "withdrawal_rate")  # and the funds
STARTED = "~"  # in an id, before the policy year in which those holders started drawing


def parent_ids(ids: pd.Series | pd.Index) -> pd.Series | pd.Index:
    """Of the rows that these were split from, or else their own."""
    return ids.str.replace(rf"{STARTED}\d+$", "", regex=True)


class Aged(NamedTuple):
    """Rows that come of some of a book's."""

    places: Ints  # in the book
    cohort: Cohort

    def ids(self, book: pd.DataFrame) -> pd.Series:
        """Holders who have started drawing meanwhile get a row of their own, named for the policy year."""
        years = self.cohort.start_year
        return book["policy_id"].iloc[self.places] + np.where(
            years, np.char.add(STARTED, years.astype(str)), ""
        )

    def columns(self, funds: list[str]) -> dict[str, Floats]:
        """Those that change, by row and path."""
        old, fields, world = self.cohort.policies, self.cohort.fields, self.cohort.world
        rate, account = np.maximum(old.withdrawal_rate[:, None], fields[LOCKED_RATE]), fields[AMOUNT]
        in_funds = np.where(old.in_funds[:, None], account, np.nan)
        return {
            "duration_months": old.duration[:, None] + world.months + 0 * account,
            "count": old.count[:, None] * fields[WEIGHT] / world.discount[-1],
            "account_value": account,
            **{base: fields[place] + 0 * getattr(old, base)[:, None] for place, base in enumerate(BASES)},
            "withdrawal_rate": np.where(rate > 0, rate, np.nan),
            **{f"fund_{name}": in_funds * fields[SHARES + place] for place, name in enumerate(funds)},
        }


def aged(book: pd.DataFrame, world: World, basis_of: Callable[[Variant], Basis]) -> Iterator[Aged]:
    """To the world's last month. Each basis is the world's own but for its product and assumptions."""
    for variant, places, columns in by_variant(book, list(world.basis.market.funds)):
        basis = basis_of(variant)
        for first in range(0, len(places), CHUNK):
            part = slice(first, first + CHUNK)
            for cohort in cohorts(Contracts.compile(basis, policies_of(take(columns, part), basis)), world):
                yield Aged(places[part][cohort.rows], cohort)
