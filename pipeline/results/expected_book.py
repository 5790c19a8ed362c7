"""The book that an earlier run expected, given what markets have done since.

Two runs do not say what each index did between them. So its return is the one that best explains the later accounts,
and the path to it is unknown: the book is aged along several that end there, and their spread is its uncertainty.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.planning.aged_books import aged, aged_columns, aged_ids
from pipeline.results.mixed_inputs import Inputs
from pricers.engines.montecarlo.records import AMOUNT, CHARGED, CLAIMED
from pricers.kernels.lanes import WIDTH
from pricers.market.factors import EQUITY, MONTH, Factors, cholesky
from pricers.measures.hedging.ageing import Aged
from pricers.measures.hedging.worlds import World
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis, GivenScenarios
from pricers.terms.spec import Floats

_SAMPLE = 2000  # policies from which the returns are found


class Expected(NamedTuple):
    book: pd.DataFrame  # by policy id
    counts: Floats  # by row and path
    claims: pd.DataFrame  # by product and path, as worth at the earlier date; so are the attributed fees
    fees: pd.DataFrame


def expected_book(start: Inputs, actual: pd.DataFrame, elapsed: pd.Series) -> Expected:
    """`elapsed` is in months, by earlier policy. One that is still there keeps what markets explain of its amounts."""
    books, counts = [start.book[:0]], [np.zeros((0, WIDTH))]
    claims, fees = (pd.DataFrame(0.0, start.book["product"].unique(), range(WIDTH)) for _ in range(2))
    for months, earlier in start.book.groupby(elapsed):
        if not months:
            books.append(_as_markets_left(start, earlier, earlier, earlier, actual))
            counts.append(np.repeat(earlier[["count"]].to_numpy(), WIDTH, axis=1))
            continue
        book = earlier.reset_index()
        for some in _along(start, book, months, _index_returns(start, earlier, actual, months)):
            columns, old = aged_columns(some), some.before
            later = book.iloc[some.rows].assign(policy_id=aged_ids(some, book)).set_index("policy_id")
            product, left = later["product"].iloc[0], columns["count"].any(axis=1)
            mean, low, high = (
                later.assign(**{name: of(each, axis=1) for name, each in columns.items()})[left]
                for of in (np.mean, np.min, np.max)
            )
            mean = mean.assign(duration_months=low["duration_months"].astype(np.int64))
            books.append(_as_markets_left(start, mean, low, high, actual))
            counts.append(columns["count"][left])
            claims.loc[product] += old.count @ some.fields[CLAIMED]
            fees.loc[product] += (old.count * old.fee_ratio) @ some.fields[CHARGED]
    return Expected(pd.concat(books), np.vstack(counts), claims, fees)


def _along(start: Inputs, book: pd.DataFrame, months: int, returns: Floats) -> Iterator[Aged]:
    """On Brownian bridges to these log returns above the curve, by index; each is beside its mirror image."""
    basis = start.any_basis
    factors, names = Factors.of(basis), list(basis.market.all_indices)
    root = cholesky(factors.covariance[1, EQUITY:, EQUITY:])
    normals = np.random.default_rng(0).standard_normal((len(names), WIDTH // 2, months))
    shocks = np.einsum("ij,jpm->ipm", root, normals)
    shocks -= shocks.mean(axis=2, keepdims=True)
    rates = np.tile(factors.forward_rates[:months], (WIDTH, 1))
    logs = np.concatenate([shocks, -shocks], axis=1) + returns[:, None, None] / months + rates * MONTH
    given = GivenScenarios(rates, dict(zip(names, np.expm1(logs), strict=True)))

    def on_paths(basis: Basis) -> Basis:
        engine = basis.engine.replace(sampling="plain", precision="double", paths_per_policy="all")
        unshifted = basis.market.replace(rates=basis.market.rates.replace(shift=0.0))
        return basis.acting("assumed").replace(engine=engine, scenarios=given, market=unshifted)

    world = World.of(on_paths(basis), months, range(WIDTH))
    return aged(book, world, lambda variant: on_paths(start.bases[variant]))


def _index_returns(start: Inputs, earlier: pd.DataFrame, actual: pd.DataFrame, months: int) -> Floats:
    """By least squares on the logs of accounts, in which those that the fit misses by far count for less."""
    market = start.any_basis.market
    later = actual["account_value"].reindex(earlier.index)
    sample = earlier[(later > 0) & (earlier["account_value"] > 0)]
    sample, returns = sample[:: len(sample) // _SAMPLE + 1].reset_index(), np.zeros(len(market.all_indices))
    for _ in range(4 * bool(len(sample))):
        waiting = [some for some in _along(start, sample, months, returns) if not some.start_year.any()]
        accounts = np.concatenate([some.fields[AMOUNT].mean(axis=1) for some in waiting])
        exposures = np.vstack([some.on_first_path().exposures(market) for some in waiting])
        wanted = later[sample["policy_id"]].to_numpy()[np.concatenate([some.rows for some in waiting])]
        gaps = np.log(wanted / np.where(accounts > 0, accounts, wanted))
        weights = (accounts > 0) * 1.0
        for _ in range(3):
            step = np.linalg.lstsq(exposures * weights[:, None], gaps * weights, rcond=1e-3)[0]
            misses = np.abs(gaps - exposures @ step)
            weights = (accounts > 0) / np.sqrt(np.maximum(misses / (2 * np.median(misses) + 1e-12), 1))
        returns += np.clip(step, -1, 1)
    return returns


def _as_markets_left(
    start: Inputs, mean: pd.DataFrame, low: pd.DataFrame, high: pd.DataFrame, actual: pd.DataFrame
) -> pd.DataFrame:
    """Each base is the actual one as far as some path explains that, and a ratchet explains any rise.

    The account is the actual one too, but for what a withdrawal must have taken to leave every base lower still.
    """
    actual = actual.reindex(mean.index, columns=mean.columns)
    same = actual["withdrawal_rate"].fillna(0).gt(0).eq(mean["withdrawal_rate"].fillna(0).gt(0))
    same &= actual["product"].eq(mean["product"]).fillna(False).astype(bool)
    bases = [(variant.product, basis) for variant, basis in start.bases.items()]
    found, shortfalls = mean.copy(), []
    for base in BASES:
        follows = mean["product"].isin({name for name, basis in bases if base in basis.followed_bases})
        ratchets = mean["product"].isin({name for name, basis in bases if base in basis.ratcheting_bases})
        explained = actual[base].clip(low[base], high[base].mask(ratchets, np.inf))
        found[base] = explained.where(same & actual[base].notna(), mean[base])
        shortfalls.append((found[base] / actual[base]).where(follows & same & (actual[base] > 0)))
    before_withdrawals = pd.concat(shortfalls, axis=1).min(axis=1).fillna(1).clip(lower=1)
    amounts = ["account_value", *mean.filter(regex="^fund_")]
    comparable = same & actual[amounts].isna().eq(mean[amounts].isna()).all(axis=1)
    found.loc[comparable, amounts] = actual[amounts].mul(before_withdrawals, axis=0)[comparable]
    return found
