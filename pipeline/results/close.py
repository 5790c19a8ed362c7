"""The roll-forward of the market risk benefit, in the lines of ASC 944-40-55-13K.

Like the attribution it changes one kind of input at a time, but its first step is to the book that was expected. So
what holders did is measured against what they were assumed to do. Each line is the difference between two totals.
"""

import math
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs import Variant
from pipeline.planning.aged_books import parent_ids
from pipeline.planning.pricing import Executor, in_process
from pipeline.result_columns import SEGMENTS
from pipeline.results.contents import Results
from pipeline.results.expected_book import Expected, expected_book
from pipeline.results.history import History, as_previous
from pipeline.results.mixed_inputs import Inputs, revalued, with_volatilities
from pipeline.results.store import read_results
from pricers.engines.estimates import Estimates, error
from pricers.market.factors import Factors
from pricers.market.reached import mortality_reached, reached
from pricers.terms.basis import Basis
from pricers.terms.mortality import MeanReverting
from pricers.terms.spec import Floats

OPENING = ("opening balance", "opening own credit", "opening balance before own credit")
EXPECTED = (
    "interest",
    "attributed fees collected",
    "benefit payments",
)  # not what was really earned, taken or paid
EQUITY, BEHAVIOUR = "equity markets", "actual behaviour against expected"
RATES, VOLATILITY, EXPECTATIONS, OTHER = (
    "interest rates",
    "volatility",
    "changes in expected behaviour",
    "changes in other assumptions",
)
MOVES = ("issuances", *EXPECTED, RATES, EQUITY, VOLATILITY, BEHAVIOUR, EXPECTATIONS, OTHER)
CLOSING = ("closing balance before own credit", "closing own credit", "closing balance")
MEMORANDA = ("net amount at risk", "average attained age")


def in_order(earlier: Results, later: Results) -> bool:
    first, last = (each.manifest["valuation_date"] for each in (earlier, later))
    return not (first and last and first > last)


def roll_forward(earlier: Results, later: Results, execute: Executor = in_process) -> pd.DataFrame:
    """Each line, for the book and then for each product. `expected` marks amounts that are not actual ones."""
    for each in (earlier, later):
        if each.manifest["status"] != "complete":
            name = each.manifest["valuation_date"] or each.manifest["name"]
            raise InputError(f"the run of {name} is incomplete; what it left out would count as behaviour")
    if not in_order(earlier, later):
        first, last = (each.manifest["valuation_date"] for each in (earlier, later))
        raise InputError(
            f"the earlier run is of {first}, and the later one of {last}; give them the other way round"
        )
    return _table(earlier, later, _moves(earlier, later, execute))


def over_nights(history: History, first: date | None, last: date | None) -> pd.DataFrame:
    """The sum of each night's own, which is worked out only if it is not stored. Incomplete nights are passed over."""
    days = [day for day in sorted(history.days()) if (first or day) <= day <= (last or day)]
    days = [day for day in days if (history.manifest(day) or {}).get("status") == "complete"]
    for day in {first, last} - {None, *days}:
        raise InputError(
            f"{history.location} has no complete night of {day}; expected one for each end of the range"
        )
    if len(days) < 2:
        raise InputError(
            f"{history.location} has {len(days)} complete nights; expected two or more, or two folders of results"
        )
    opening = earlier = read_results(history.night(days[0]))
    parts = []
    for day in days[1:]:
        later = read_results(history.night(day))
        fresh = "roll_forward" in later.tables and later.manifest.get("previous") == as_previous(earlier)
        table, earlier = later.tables["roll_forward"] if fresh else roll_forward(earlier, later), later
        parts.append(
            table[table["line"].isin(MOVES)].set_index(["by", "group", "line"])[["amount", "amount_error"]]
        )
    # Nights share their scenarios, so their errors are taken to add up.
    return _table(opening, earlier, pd.concat(parts).groupby(level=[0, 1, 2]).sum())


def _table(earlier: Results, later: Results, moves: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for by, group in sorted({*moves.index.droplevel("line"), ("book", "all")}):
        before, after = (
            each.summary.set_index(["by", "group"]).reindex([(by, group)]).iloc[0]
            for each in (earlier, later)
        )
        lines = dict(zip(OPENING, _balances(before)[::-1], strict=True))
        lines |= {line: tuple(moves.loc[by, group, line]) for line in MOVES}
        lines |= dict(zip(CLOSING, _balances(after), strict=True))
        lines |= dict(
            zip(
                MEMORANDA,
                ((np.nan_to_num(after["net_amount_at_risk"]), 0.0), (after["attained_age"], 0.0)),
                strict=True,
            )
        )
        rows += [(by, group, line, *figures, line in EXPECTED) for line, figures in lines.items()]
    return pd.DataFrame(rows, columns=["by", "group", "line", "amount", "amount_error", "expected"])


def _balances(total: pd.Series) -> list[tuple[float, float]]:
    """Before own credit, that, and after it. A run without `mrb` has none."""
    before, credit = (
        np.nan_to_num(total[[name, f"{name}_error"]].to_numpy(float))
        for name in ("reserve", "own_credit_effect")
    )
    return [
        (before[0], before[1]),
        (credit[0], credit[1]),
        (before[0] + credit[0], np.hypot(before[1], credit[1])),
    ]


class _Totals:
    """Values mixed inputs, by product."""

    def __init__(self, products: pd.Index, execute: Executor) -> None:
        self.products, self.execute = products, execute

    def of(self, product: pd.Series, amounts: pd.Series | Floats) -> Floats:
        sums = pd.Series(np.asarray(amounts, float)).groupby(product.to_numpy()).agg(math.fsum)
        return sums.reindex(self.products, fill_value=0.0).to_numpy()

    def valued(self, inputs: Inputs, otherwise: pd.Series) -> tuple[pd.Series, Estimates | float]:
        """Each policy's reserve, which stays as it was if it cannot be priced; and the totals with their errors."""
        book = inputs.book
        rows, found = revalued(
            inputs, np.ones(len(book), bool), self.execute, self.products.get_indexer(book["product"])
        )
        reserves = otherwise.reindex(book.index, fill_value=0.0).to_numpy(copy=True)
        reserves[rows] = found.columns.get("reserve", ())
        sums = found.sums.get("reserve")
        return pd.Series(reserves, book.index), 0.0 if sums is None else np.pad(
            sums, ((0, len(self.products) - len(sums)), (0, 0))
        )


def _moves(earlier: Results, later: Results, execute: Executor) -> pd.DataFrame:
    start, end = map(Inputs.of, (earlier, later))
    before, after = (each.policies.set_index("policy_id")["reserve"] for each in (earlier, later))
    totals = _Totals(pd.Index(sorted({*start.book["product"], *end.book["product"]})), execute)
    elapsed = (end.book["duration_months"].reindex(start.book.index) - start.book["duration_months"]).clip(
        lower=0
    )
    months = (
        int(elapsed.median()) if elapsed.notna().any() else _months_between(start.any_basis, end.any_basis)
    )
    elapsed = elapsed.fillna(months).astype(int)
    issued = (
        ~end.book.index.isin(start.book.index)
        & (end.book["duration_months"] <= max(months, elapsed.max())).to_numpy()
    )
    issued &= ~parent_ids(end.book.index).isin(start.book.index)
    expected, staying = expected_book(start, end.book, elapsed), end._replace(book=end.book[~issued])

    amounts, errors, inputs, reserves = dict[str, Floats](), dict[str, Floats](), start, before
    level, estimates = totals.of(start.book["product"], before), totals.valued(start, before)[1]
    for line, step in _steps(start, staying, expected, months, end.any_basis.valuation_date):
        last_level, last = level, estimates
        if not (step.book.index.equals(inputs.book.index) and not step.differs_from(inputs).any()):
            reserves, estimates = totals.valued(step, reserves.combine_first(after))
        level, inputs = totals.of(step.book["product"], reserves), step
        amounts[line], errors[line] = level - last_level, _errors(np.subtract(estimates, last), len(level))
        if line == EQUITY:
            by_path = (expected.counts.T * (reserves / step.book["count"]).fillna(0).to_numpy()).T
            unsure = _spread(np.array([totals.of(step.book["product"], each) for each in by_path.T]))
    amounts[OTHER] += totals.of(staying.book["product"], after[~issued]) - level  # a change of version too
    amounts["issuances"] = totals.of(end.book["product"][issued], after[issued])
    squares = totals.of(end.book["product"][issued], later.policies["reserve_error"][issued])
    errors["issuances"] = np.append(squares.sum(), squares)

    growth = np.expm1(-Factors.of(start.any_basis).log_discount[elapsed.to_numpy()])
    amounts["interest"], errors["interest"] = (
        totals.of(start.book["product"], before * growth),
        np.zeros(len(level) + 1),
    )
    carried = np.exp(-Factors.of(start.any_basis).log_discount[months] / 2)  # to about when they fell due
    for line, name, sign in zip(EXPECTED[1:], ("fees", "claims"), (1, -1), strict=True):
        flows = (
            sign
            * carried
            * expected.flows[name]
            .unstack("path")
            .reindex(totals.products, columns=range(len(expected.counts.T)))
            .fillna(0)
            .to_numpy()
            .T
        )
        amounts[line], errors[line] = flows.mean(axis=0), _spread(flows)
        amounts["interest"] = amounts["interest"] + (carried - 1) * amounts[line]
    amounts[EQUITY] -= sum(amounts[line] for line in EXPECTED)
    for line in (EQUITY, BEHAVIOUR):
        errors[line] = np.hypot(errors[line], unsure)

    groups = [("book", "all"), *(("product", name) for name in totals.products)]
    lines = {
        line: pd.DataFrame(
            {"amount": [math.fsum(amounts[line]), *amounts[line]], "amount_error": errors[line]},
            pd.MultiIndex.from_tuples(groups, names=["by", "group"]),
        )
        for line in MOVES
    }
    return pd.concat(lines, names=["line"]).reorder_levels(["by", "group", "line"]).sort_index() + 0.0


def _errors(estimates: Estimates, products: int) -> Floats:
    """Of the book and of each product."""
    return error(np.vstack([estimates.sum(axis=0), estimates])) if estimates.ndim else np.zeros(products + 1)


def _spread(by_path: Floats) -> Floats:
    """The same from amounts by path and product."""
    return np.column_stack([by_path.sum(axis=1), by_path]).std(axis=0).round(9)


def _months_between(first: Basis, last: Basis) -> int:
    days = (
        (last.valuation_date - first.valuation_date).days
        if first.valuation_date and last.valuation_date
        else 0
    )
    return round(days * 12 / 365.25)


def _steps(
    start: Inputs, end: Inputs, expected: Expected, months: int, today: date | None
) -> Iterator[tuple[str, Inputs]]:
    """The earlier market first moves on as its own forward rates and volatilities said that it would."""
    old, new = start.any_basis, end.any_basis
    market = old.market if old.scenarios else reached(old, months).market

    def moved_on(basis: Basis) -> Basis:
        mortality = basis.mortality
        mortality = (
            mortality_reached(mortality, months)
            if isinstance(mortality, MeanReverting) and months
            else mortality
        )
        return basis.replace(
            market=market,
            mortality=mortality,
            scenarios=old.scenarios,
            valuation_date=today or basis.valuation_date,
        )

    now = Inputs(
        {variant: moved_on(basis) for variant, basis in (end.bases | start.bases).items()},
        expected.book,
        start.segmenting,
    )
    yield EQUITY, now
    book = end.book
    if start.segmenting != end.segmenting:
        book = book.assign(
            **{
                SEGMENTS: start.book[SEGMENTS]
                .reindex(book.index)
                .where(start.book["product"].reindex(book.index) == book["product"], "")
            }
        )
    same_indices = old.market.all_indices.keys() == new.market.all_indices.keys()
    if list(old.market.funds) != list(
        new.market.funds
    ):  # the later accounts cannot be held without the later funds
        market = with_volatilities(new.market.replace(rates=market.rates), market)
        now = now.with_bases(market=market, scenarios=old.scenarios if same_indices else new.scenarios)
    yield BEHAVIOUR, (now := now._replace(book=book))
    market = market.replace(rates=new.market.rates)
    yield (
        RATES,
        (now := now.with_bases(market=market, **({"scenarios": new.scenarios} if same_indices else {}))),
    )
    yield VOLATILITY, (now := now.with_bases(market=with_volatilities(market, new.market)))
    yield (
        EXPECTATIONS,
        now._replace(
            bases={variant: _behaving_as(basis, variant, start, end) for variant, basis in now.bases.items()}
        ),
    )
    yield OTHER, end


def _behaving_as(basis: Basis, variant: Variant, start: Inputs, end: Inputs) -> Basis:
    """Where the segments themselves have changed, their own behaviour goes with the other assumptions."""
    later = end.bases.get(variant) if start.segmenting == end.segmenting or not variant.segments else None
    return basis.replace(behaviour=later.behaviour) if later else basis
