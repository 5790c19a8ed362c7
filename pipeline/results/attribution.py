"""Walking the reserve from one run to the next, one kind of input at a time.

A step revalues only the policies whose inputs it changes, so an unchanged input contributes exactly zero. Each
policy's last step lands on its stored reserve in the later run, so the steps add up to the change.
"""

import math
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pipeline.planning.arrays import by_variant, policies_of, take
from pipeline.planning.batches import CHUNK
from pipeline.planning.pricing import Executor, in_process
from pipeline.result_columns import SEGMENTS
from pipeline.results.contents import Results
from pipeline.results.mixed_inputs import Inputs, revalued, with_volatilities
from pipeline.watching import followed
from pricers.contract.contracts import Contracts
from pricers.contract.rolling import rolled_up
from pricers.terms.bases import BASES, GROWING_BASES
from pricers.terms.indices import Index
from pricers.terms.market import HullWhite, Market
from pricers.terms.spec import Floats

ASSUMPTIONS = "assumptions"
UNATTRIBUTED = "the move from the previous results is not attributed: "  # starts a warning


def attribute(earlier: Results, later: Results, execute: Executor = in_process) -> pd.DataFrame:
    """A row for each step: its change, the reserve after it, and how many policies it moved."""
    before, after = (each.policies.set_index("policy_id")["reserve"] for each in (earlier, later))
    staying = before.index.intersection(after.index).sort_values()
    start, end = (each._replace(book=each.book.loc[staying]) for each in map(Inputs.of, (earlier, later)))

    steps = dict(_steps(start, end, later.manifest.get("calibration", {})))
    changed = np.array([now.differs_from(last) for last, now in pairwise([start, *steps.values()])])
    # A reserve that moves with no change of input was priced by another version, which counts as an assumption.
    changed[list(steps).index(ASSUMPTIONS)] |= ~changed.any(axis=0)

    moves = {"exits": -before.drop(staying).to_numpy()}
    reserve = before[staying].to_numpy()
    for place, (step, inputs) in enumerate(followed("attribute", list(steps.items()), changed.sum(axis=1))):
        more_to_come = changed[place + 1 :].any(axis=0)
        reached = np.where(changed[place] & ~more_to_come, after[staying], reserve)
        rows, found = revalued(inputs, changed[place] & more_to_come, execute)
        reached[rows] = found.columns.get("reserve", ())
        moves[step], reserve = (reached - reserve)[reached != reserve], reached
    moves["new business"] = after.drop(staying).to_numpy()

    changes = np.array([math.fsum(each) for each in moves.values()])
    running, counts = math.fsum(before) + np.cumsum(changes), [len(each) for each in moves.values()]
    return pd.DataFrame({"step": list(moves), "change": changes, "reserve": running, "policies": counts})


def unattributed(manifest: dict[str, Any]) -> str | None:
    """The warning that says why a run with previous results has no attribution."""
    return next((each for each in manifest["warnings"] if each.startswith(UNATTRIBUTED)), None)


def _steps(start: Inputs, end: Inputs, fitted: Collection[str]) -> Iterator[tuple[str, Inputs]]:
    old, new = start.any_basis, end.any_basis
    funds = end.book.filter(regex="^fund_")
    same_funds = list(old.market.funds) == list(new.market.funds)
    same_indices = old.market.all_indices.keys() == new.market.all_indices.keys()

    now = start.with_bases(valuation_date=new.valuation_date)
    now = now.with_columns(end.book[["duration_months"]].assign(**_rolled_up(start, end)))
    yield "passage of time", now
    now = now.with_columns(end.book[["account_value", *(funds if same_funds else ())]])
    yield "account moves", now
    unfitted = _as_last_fitted(new.market, old.market, fitted)
    market = old.market.replace(rates=unfitted.rates)
    now = now.with_bases(market=market, scenarios=new.scenarios if same_indices else old.scenarios)
    yield "rates", now
    now = now.with_bases(market=with_volatilities(market, unfitted))
    yield "volatility", now
    if fitted:
        now = now.with_bases(market=with_volatilities(market.replace(rates=new.market.rates), new.market))
        yield "calibration", now
    withdrawn = {  # for variants that the later run lacks; a segment's own mortality stays
        variant: basis.replace(mortality=new.mortality) if basis.mortality == old.mortality else basis
        for variant, basis in now.with_bases(market=new.market, scenarios=new.scenarios).bases.items()
    }
    book = now.book.drop(columns=now.book.filter(regex="^fund_").columns).assign(**funds)
    if start.segmenting != end.segmenting:  # otherwise a policy that changes segment has itself changed
        book[SEGMENTS] = end.book[SEGMENTS]
    if start.segmenting != end.segmenting or any(
        (other.product, other.mortality) != (each.product, each.mortality)
        for variant, each in start.bases.items()
        if (other := end.bases.get(variant))
    ):
        book = book.fillna(end.book[[*BASES, "sex"]])  # new terms may read what the earlier book left blank
    yield ASSUMPTIONS, end._replace(bases=withdrawn | end.bases, book=book)
    yield "other policy changes", end._replace(bases=withdrawn | end.bases)


def _as_last_fitted(market: Market, earlier: Market, fitted: Collection[str]) -> Market:
    """With the earlier parameters in the sections that were fitted, where the model was the same then."""

    def index(name: str, key: str) -> Index:
        now, before = market.all_indices[name], getattr(earlier.all_indices.get(name), "variance", None)
        return now.replace(variance=before) if before and f"market.{key}.variance" in fitted else now

    rates = market.rates
    if "market.rates" in fitted and isinstance(earlier.rates, HullWhite):
        rates = rates.replace(speed=earlier.rates.speed, volatility=earlier.rates.volatility)
    indices = {name: index(name, f"indices.{name}") for name in market.indices}
    return market.replace(rates=rates, equity=market.equity and index("equity", "equity"), indices=indices)


def _rolled_up(start: Inputs, end: Inputs) -> dict[str, Floats]:
    """The earlier bases, with as much of each one's rise as the contract's roll-up explains."""
    bases, later = (each.book[list(GROWING_BASES)].to_numpy(float, copy=True) for each in (start, end))
    elapsed = (end.book["duration_months"] - start.book["duration_months"]).to_numpy()
    for variant, places, columns in by_variant(start.book.reset_index(), list(start.any_basis.market.funds)):
        basis = start.bases[variant]
        rising = np.flatnonzero((elapsed[places] > 0) & (later[places] > bases[places]).any(axis=1))
        for first in range(0, len(rising), CHUNK):
            some = rising[first : first + CHUNK]
            paths = rolled_up(Contracts.compile(basis, policies_of(take(columns, some), basis)))
            rows = places[some]
            reached = paths[np.arange(len(rows)), np.minimum(elapsed[rows], paths.shape[1]) - 1]
            low, high = bases[rows], later[rows]
            bases[rows] = np.where(high > low, np.clip(reached, low, high), low)
    return dict(zip(GROWING_BASES, bases.T, strict=True))
