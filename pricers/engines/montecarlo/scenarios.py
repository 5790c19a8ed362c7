"""Monthly scenarios: noise, and the market that it is added to. Kernels join the two, a block at a time."""

from typing import NamedTuple

import numpy as np

from pricers.engines.montecarlo.noise import STILL, VARIANCE, Noise, horizon, noise_of
from pricers.engines.montecarlo.pool import slabs
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import Lanes, aligned_zeros, exp, fetch_early, lanes_of, like, load, store
from pricers.kernels.references import by_reference
from pricers.market.factors import EQUITY, FORCE, FORCE_SUM, MONTH, RATE, RATE_SUM, Factors
from pricers.market.real_world import equity_premia, rate_drift
from pricers.terms.basis import Basis, GivenScenarios
from pricers.terms.spec import Floats

# The fields of a block's table; INTEREST is the share by which the discount factor changes, and SPREAD half
# the variance of equity's log return. The funds' prices follow.
GROWTH, INTEREST, DISCOUNT, SHORT_RATE, SHOCK, SPREAD, SURVIVAL, RATE_STATE, FORCE_STATE, FUNDS = range(10)
_AHEAD = 4  # months; a slab is too large for the processor's cache, and fetching past its end does no harm


@by_reference
class Trend(NamedTuple):
    """What is the same on every path, by month from the first."""

    earned: Floats  # the short rate's integral over the month
    interest: Floats
    rate_state: Floats
    volatility: Floats  # and by index
    drift: Floats  # the same shape: of the log return above the short rate
    variance: Floats  # of equity's log return, unless that is random
    fund_mixes: Floats  # by fund and index, after the fund's fee
    fund_returns: Floats  # by fund: in a month in which no index moves
    discounted: bool
    from_file: bool  # which does not say what happened within a month
    state_from_file: bool  # its short rate stands for the state of the rate model, if there is one

    @staticmethod
    def of(basis: Basis, months: int) -> "Trend":
        market, factors, from_file = basis.market, Factors.of(basis), basis.scenarios is not None
        volatility, mean = factors.volatilities[:months, EQUITY:].copy(), factors.mean_rate_sum[: months + 1]
        varies = np.array([market.varies(name) and not from_file for name in market.all_indices])
        volatility[:, varies] = 0.0  # the noise then holds their whole returns, as it does for a file
        variance = volatility[:, 0] ** 2 * MONTH
        if from_file:  # only a shift of the curve moves it
            years = np.arange(months + 1) * MONTH
            unshifted = market.rates.replace(shift=0.0).log_discount(years)
            earned = np.diff(unshifted - factors.log_discount[: months + 1])
            state = (earned - np.diff(mean)) / MONTH * basis.random_rates
            drift, volatility = np.zeros_like(volatility), np.ones_like(volatility)
        else:
            level, total = rate_drift(basis, months)
            earned, state = np.diff(mean + total), level[1:].copy()
            drift = (equity_premia(basis) - volatility**2 / 2) * MONTH
            volatility[:, varies] = 1.0
        interest = np.expm1(-(earned + basis.credit_spread * MONTH) * basis.discounted)
        funds = market.funds.values()
        kept = np.exp([-fund.fee * MONTH for fund in funds])
        still = np.array([(1 + (fund.credited_rate or 0.0)) ** MONTH for fund in funds]) * kept - 1
        mixes = market.fund_mixes * kept[:, None]
        flags = basis.discounted, from_file, from_file and basis.random_rates
        return Trend(earned, interest, state, volatility, drift, variance, mixes, still, *flags)

    def log_returns(self, noise: Noise) -> tuple[Floats, Floats]:
        """By month and path: of a deposit, and by index first, of each index above that."""
        months, indices = self.drift.shape
        shocks = np.array([noise.of(EQUITY + index)[:months] for index in range(indices)])
        above = self.drift.T[:, :, None] + self.volatility.T[:, :, None] * shocks
        return self.earned[:, None] + noise.of(RATE_SUM)[:months], above


def generated(basis: Basis, months: int, count: int) -> GivenScenarios:
    """The first of the paths that a policy with so many months left is valued on, as a file would hold them."""
    trend, span, parts = Trend.of(basis, months), int(horizon(basis, np.array(months))), []
    for paths in slabs(basis):
        earned, above = trend.log_returns(noise_of(basis, span, paths, keep=False))
        parts.append(np.concatenate([[earned / MONTH], np.expm1(earned + above)]).transpose(0, 2, 1))
    rate, *returns = np.concatenate(parts, axis=1)[:, :count]
    return GivenScenarios(
        rate, dict(zip(basis.market.all_indices, returns, strict=True)), tuple(range(1, count + 1))
    )


def blank_table(trend: Trend, noise: Noise) -> Floats:
    """By field, month from today, and lane."""
    shape = (FUNDS + len(trend.fund_returns), len(trend.earned) + 1, lanes_of(noise.values.dtype))
    table = aligned_zeros(*shape, dtype=noise.values.dtype.type)
    table[:, 0] = table[SURVIVAL] = 1.0
    return table


@inlined
def _drawn(noise: Noise, now: tuple[Floats, Floats], variable: int) -> Lanes:
    row, (drawn, varied) = noise.rows[variable], now
    if row == STILL:
        return like(load(drawn[0]), 0.0)
    return load(drawn[row] if row < len(drawn) else varied[row - len(drawn)])


@subroutine
def lay_out(trend: Trend, noise: Noise, block: int, lane: int, table: Floats) -> None:
    """Fill in the table for the paths of a block from this lane on."""
    for m in range(len(trend.earned)):
        now = noise.values[block, m, :, lane:], noise.varied[block, m, :, lane:]
        for rows in (noise.values, noise.varied):
            for row in range(rows.shape[2]):
                fetch_early(rows[block, m + _AHEAD, row, lane:])
        surprise = _drawn(noise, now, RATE_SUM)
        earned, interest = surprise + trend.earned[m], like(surprise, trend.interest[m])
        if trend.discounted and noise.rows[RATE_SUM] != STILL:
            interest += (1.0 + trend.interest[m]) * (exp(0.0 - surprise) - 1.0)
        store(table[INTEREST, m + 1], interest)
        store(table[DISCOUNT, m + 1], load(table[DISCOUNT, m]) + load(table[DISCOUNT, m]) * interest)
        store(table[SHORT_RATE, m + 1], earned * (1 / MONTH))
        state = surprise * (1 / MONTH) if trend.state_from_file else _drawn(noise, now, RATE)
        store(table[RATE_STATE, m + 1], state + trend.rate_state[m])
        if noise.rows[FORCE] != STILL:
            store(table[SURVIVAL, m + 1], exp(0.0 - _drawn(noise, now, FORCE_SUM)))
            store(table[FORCE_STATE, m + 1], _drawn(noise, now, FORCE))

        funds = table[FUNDS:]
        for fund in range(len(funds)):
            store(funds[fund, m + 1], trend.fund_returns[fund])
        for index in range(trend.drift.shape[1] if len(funds) else 1):
            above = trend.drift[m, index] + trend.volatility[m, index] * _drawn(noise, now, EQUITY + index)
            growth = exp(earned + above)
            if index == 0:
                store(table[GROWTH, m + 1], growth)
                spread = (trend.variance[m] + _drawn(noise, now, VARIANCE)) * 0.5
                store(table[SHOCK, m + 1], above + spread)
                store(table[SPREAD, m + 1], spread)
            for fund in range(len(funds)):
                share = trend.fund_mixes[fund, index]
                if share:
                    store(funds[fund, m + 1], load(funds[fund, m + 1]) + share * (growth - 1.0))
        for fund in range(len(funds)):  # from the month's return to the price
            store(funds[fund, m + 1], load(funds[fund, m]) + load(funds[fund, m]) * load(funds[fund, m + 1]))
