"""The lines between the opening and the closing balance, each the difference between two totals.

Like the attribution this changes one kind of input at a time, but its first step is to the book that was expected. So
what holders did is measured against what they were assumed to do.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.inputs import Variant
from pipeline.planning.aged_books import parent_ids
from pipeline.planning.pricing import Executor
from pipeline.result_columns import SEGMENTS
from pipeline.results.contents import Results
from pipeline.results.expected_book import Expected, expected_book
from pipeline.results.mixed_inputs import Inputs, revalued, with_volatilities
from pipeline.watching import followed
from pricers.engines.estimates import Estimates, error
from pricers.engines.montecarlo.pool import SIZE_FOR_ADDING
from pricers.market.factors import Factors
from pricers.market.reached import mortality_reached, reached
from pricers.terms.basis import Basis
from pricers.terms.mortality import MeanReverting
from pricers.terms.spec import Floats

ISSUANCES, INTEREST, FEES, BENEFITS = "issuances", "interest", "attributed fees collected", "benefit payments"
RATES, EQUITY, VOLATILITY = "interest rates", "equity markets", "volatility"
BEHAVIOUR, EXPECTATIONS = "actual behaviour against expected", "changes in expected behaviour"
OTHER = "changes in other assumptions"
EXPECTED = (INTEREST, FEES, BENEFITS)  # not what was really earned, taken or paid
MOVES = (ISSUANCES, *EXPECTED, RATES, EQUITY, VOLATILITY, BEHAVIOUR, EXPECTATIONS, OTHER)


def moves(earlier: Results, later: Results, execute: Executor) -> pd.DataFrame:
    """`amount` and `amount_error`, indexed by `by` and `group` as a summary has them, and by line."""
    start, end = map(Inputs.of, (earlier, later))
    before, after = (each.policies.set_index("policy_id") for each in (earlier, later))
    totals = _Totals(pd.Index(sorted({*before["product"], *after["product"]})), execute)
    issued = ~after.index.isin(before.index) & ~parent_ids(after.index).isin(before.index)
    elapsed, months = _elapsed(start, end)
    expected, staying = expected_book(start, end.book, elapsed), end._replace(book=end.book[~issued])

    now = totals.valued(start, before["reserve"])  # for its errors alone: its figures are those stored
    now = now._replace(reserves=before["reserve"], totals=totals.of(before, before["reserve"]))
    amounts, errors = dict[str, Floats](), dict[str, Floats]()
    for line, step in followed("close", list(_steps(start, staying, expected.book, months))):
        last = now
        if not step.book.index.equals(now.inputs.book.index) or step.differs_from(now.inputs).any():
            now = totals.valued(step, now.reserves.combine_first(after["reserve"]))
        amounts[line] = now.totals - last.totals
        errors[line] = error(_with_the_book(now.estimates - last.estimates))
        if line == EQUITY:
            of_the_path = _spread(totals.by_path(step.book, now.reserves, expected.counts))
    for line in (EQUITY, BEHAVIOUR):  # the expected book lies between them
        errors[line] = np.hypot(errors[line], of_the_path)
    # What is left of the stored reserves comes from a change of version.
    amounts[OTHER] += totals.of(staying.book, after["reserve"][~issued]) - now.totals

    amounts[ISSUANCES] = totals.of(after, after["reserve"] * issued)
    errors[ISSUANCES] = _with_the_book(totals.of(after, after["reserve_error"] * issued))

    log_discount = Factors.of(start.any_basis).log_discount
    accrued = totals.of(before, before["reserve"] * np.expm1(-log_discount[elapsed.to_numpy()]))
    carried = np.exp(-log_discount[months] / 2)  # to about when the flows fell due
    for line, amount, spread in _expected_lines(expected, totals.products, accrued, carried):
        amounts[line], errors[line] = amount, spread
    amounts[EQUITY] -= sum(amounts[line] for line in EXPECTED)  # the first step has them in it
    return _by_line(totals.products, amounts, errors)


def _expected_lines(
    expected: Expected, products: pd.Index, interest: Floats, carried: float
) -> Iterator[tuple[str, Floats, Floats]]:
    """Each with its amounts and errors. `interest` is that on the opening balance; the flows add their own."""
    for line, present in ((FEES, expected.fees), (BENEFITS, -expected.claims)):
        flows = carried * present.reindex(products, fill_value=0.0).to_numpy().T
        mean = flows.mean(axis=0)
        interest = interest + (carried - 1) * mean
        yield line, mean, _spread(flows)
    yield INTEREST, interest, np.zeros(len(products) + 1)


def _by_line(products: pd.Index, amounts: dict[str, Floats], errors: dict[str, Floats]) -> pd.DataFrame:
    """Amounts are by product. Errors do not add up, so they come with the book's own first."""
    groups = [("book", "all"), *(("product", name) for name in products)]
    keys = [(*group, line) for line in MOVES for group in groups]
    index = pd.MultiIndex.from_tuples(keys, names=["by", "group", "line"])
    figures = [np.column_stack([_with_the_book(amounts[line]), errors[line]]) for line in MOVES]
    return pd.DataFrame(np.vstack(figures) + 0.0, index, ["amount", "amount_error"]).sort_index()


class _Valued(NamedTuple):
    inputs: Inputs
    reserves: pd.Series  # by policy
    totals: Floats  # by product, as are the next
    estimates: Estimates


class _Totals(NamedTuple):
    products: pd.Index
    execute: Executor

    def of(self, book: pd.DataFrame, amounts: pd.Series | Floats) -> Floats:
        sums = pd.Series(np.asarray(amounts, float)).groupby(book["product"].to_numpy()).agg(math.fsum)
        return sums.reindex(self.products, fill_value=0.0).to_numpy(float)

    def by_path(self, book: pd.DataFrame, reserves: pd.Series, counts: Floats) -> Floats:
        """Were each row to have the count that each path leaves it."""
        each = (reserves / book["count"]).fillna(0).to_numpy()
        return np.array([self.of(book, each * on_path) for on_path in counts.T])

    def valued(self, inputs: Inputs, otherwise: pd.Series) -> _Valued:
        """A policy that cannot be priced on this mix keeps the reserve that it had."""
        book = inputs.book
        products = self.products.get_indexer(book["product"])
        rows, found = revalued(inputs, np.ones(len(book), bool), self.execute, products)
        reserves = otherwise.reindex(book.index, fill_value=0.0).to_numpy(copy=True)
        reserves[rows] = found.columns.get("reserve", ())
        sums = found.sums.get("reserve", np.zeros((0, SIZE_FOR_ADDING)))
        estimates = np.pad(sums, ((0, len(self.products) - len(sums)), (0, 0)))
        return _Valued(inputs, pd.Series(reserves, book.index), self.of(book, reserves), estimates)


def _with_the_book(by_product: Floats) -> Floats:
    return np.insert(by_product, 0, by_product.sum(axis=0), axis=0)


def _spread(by_path: Floats) -> Floats:
    """For the book and each product, from amounts by path and product."""
    return _with_the_book(by_path.T).std(axis=1).round(9)


def _elapsed(start: Inputs, end: Inputs) -> tuple[pd.Series, int]:
    """The months by which each earlier policy has aged, and the usual number, which stands for those that left."""
    later = end.book["duration_months"].reindex(start.book.index)
    elapsed = (later - start.book["duration_months"]).clip(lower=0)
    first, last = start.any_basis.valuation_date, end.any_basis.valuation_date
    by_dates = round((last - first).days * 12 / 365.25) if first and last else 0
    months = int(elapsed.median()) if elapsed.notna().any() else by_dates
    return elapsed.fillna(months).astype(int), months


def _steps(start: Inputs, end: Inputs, expected: pd.DataFrame, months: int) -> Iterator[tuple[str, Inputs]]:
    """The earlier market first moves on as its own forward rates and volatilities said that it would."""
    old, new = start.any_basis, end.any_basis
    market = old.market if old.scenarios else reached(old, months).market
    same_indices = old.market.all_indices.keys() == new.market.all_indices.keys()
    same_segments = start.segmenting == end.segmenting

    def moved_on(basis: Basis) -> Basis:
        if isinstance(basis.mortality, MeanReverting) and months:
            basis = basis.replace(mortality=mortality_reached(basis.mortality, months))
        today = new.valuation_date or basis.valuation_date
        return basis.replace(market=market, scenarios=old.scenarios, valuation_date=today)

    def behaving(variant: Variant, basis: Basis) -> Basis:
        """Where the segments themselves have changed, their own behaviour goes with the other assumptions."""
        later = end.bases.get(variant) if same_segments or not variant.segments else None
        return basis.replace(behaviour=later.behaviour) if later else basis

    bases = {variant: moved_on(basis) for variant, basis in (end.bases | start.bases).items()}
    now = Inputs(bases, expected, start.segmenting)
    yield EQUITY, now
    now = now._replace(book=end.book)
    if not same_segments:
        were = start.book.reindex(end.book.index)
        now = now.with_columns(were[[SEGMENTS]].where(were["product"] == end.book["product"], "", axis=0))
    if list(old.market.funds) != list(new.market.funds):  # the later accounts need the later funds
        market = with_volatilities(new.market.replace(rates=market.rates), market)
        now = now.with_bases(market=market, scenarios=old.scenarios if same_indices else new.scenarios)
    yield BEHAVIOUR, now
    market = market.replace(rates=new.market.rates)
    now = now.with_bases(market=market, scenarios=new.scenarios if same_indices else now.any_basis.scenarios)
    yield RATES, now
    now = now.with_bases(market=with_volatilities(market, new.market))
    yield VOLATILITY, now
    yield EXPECTATIONS, now._replace(bases={each: behaving(each, basis) for each, basis in now.bases.items()})
    yield OTHER, end
