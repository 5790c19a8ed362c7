"""Sampling under the endowment measure, after Mamon et al.

With a pure endowment to maturity as numeraire, discounting and survival leave the expectation. What remains
reads the account at the ratchet dates and at maturity, and the annuity's state: a few jointly Gaussian numbers,
drawn without a path. Everything before maturity has a closed form.
"""

from typing import NamedTuple

import numpy as np

from pricers.contract import rules
from pricers.contract.contracts import Contracts
from pricers.contract.ledger import CLAIMS, KINDS, PAID
from pricers.contract.rolling import rolled_up
from pricers.contract.rules import Prices, State
from pricers.contract.schedule import GROWING, PREMIUM, Holdings, Schedule
from pricers.engines.analytic import engine as analytic
from pricers.engines.montecarlo.draws import quasi_random
from pricers.engines.montecarlo.pool import Allotment, has_block, slabs
from pricers.kernels.jit import inlined, kernel
from pricers.kernels.lanes import DOUBLES, WIDTH, Lanes, aligned_zeros, exp, larger, load, spread, store
from pricers.kernels.references import by_reference
from pricers.market.annuities import annuity_price
from pricers.market.factors import EQUITY, FORCE, FORCE_SUM, MONTH, RATE, RATE_SUM, Factors, cholesky
from pricers.terms.bases import GROWING_BASES
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats, Ints, decayed_time

ACCOUNT, RATE_STATE, FORCE_STATE, RATCHETS = range(4)  # the variables drawn; one for each ratchet date


@by_reference
class _Payoffs(NamedTuple):
    """By policy first. Variables are `mean + root @ normals`; accounts are in logs."""

    dates: Ints  # how many ratchet dates come before maturity
    mean: Floats
    root: Floats
    unweighting: Floats  # by normal: the shift that takes discounting out of the measure
    base_growth: Floats  # by growing base: from today to maturity
    lifts: Floats  # by date and base: what a unit of account then is worth at maturity
    in_force: Floats
    endowment: Floats


def obstacle(basis: Basis, policies: Policies) -> str | None:
    if set(basis.product.death.pays) & set(basis.ratcheting_bases):
        return "a death benefit on a ratchet"
    if any(terms.months_between_ratchets % 12 for terms in basis.growing_bases.values()):
        return "a ratchet between anniversaries"
    if basis.random_variance:
        return "stochastic volatility (variance)"
    if basis.floats:
        return "a roll-up over the short rate"
    return analytic.obstacle(basis, policies, apart_from="ratchets")


@inlined
def _variable(payoffs: _Payoffs, p: int, variable: int, normals: Floats) -> Lanes:
    total = spread(payoffs.mean[p, variable])
    for normal in range(variable + 1):
        total += payoffs.root[p, variable, normal] * load(normals[normal])
    return total


@kernel
def _settle(
    schedule: Schedule,
    start: Holdings,
    payoffs: _Payoffs,
    some: Ints,
    allotment: Allotment,
    blocks: Floats,
    ledgers: Floats,
) -> None:
    terms = schedule.terms
    for place, p in enumerate(some):
        month = schedule.months[schedule.first[p] + schedule.length[p] - 1]
        for path in range(0, len(blocks) * WIDTH, DOUBLES):
            block, lane = divmod(path, WIDTH)
            if not has_block(allotment, place, block):
                continue
            normals = blocks[block, :, lane:]
            rows = rules.blank_rows(0.0)
            store(rows[PREMIUM], start.bases[p, PREMIUM])
            for base in range(GROWING):
                store(rows[base], start.bases[p, base] * payoffs.base_growth[p, base])
            for date in range(payoffs.dates[p]):
                account = exp(_variable(payoffs, p, RATCHETS + date, normals))
                for base in range(GROWING):
                    store(rows[base], larger(load(rows[base]), account * payoffs.lifts[p, date, base]))
            price = spread(month.income)
            if terms.random_annuity and month.income:
                rate = _variable(payoffs, p, RATE_STATE, normals)
                force = _variable(payoffs, p, FORCE_STATE, normals)
                price = annuity_price(schedule.annuities, month.annuity_row, rate, force)

            # Probabilities are not discounted: the discount factor is what takes the measure back.
            tilt = spread(0.0)
            for normal in range(RATCHETS + payoffs.dates[p]):
                tilt += payoffs.unweighting[p, normal] * (
                    load(normals[normal]) - payoffs.unweighting[p, normal] / 2
                )
            endowment, none = payoffs.endowment[p], spread(0.0)
            account = exp(_variable(payoffs, p, ACCOUNT, normals))
            state = State(account, rows, spread(payoffs.in_force[p] * endowment))
            rules.mature(
                terms, month, state, none, Prices(endowment / exp(tilt), price, none), ledgers[p, :, lane:]
            )


def _payoffs(contracts: Contracts, ending: Floats) -> _Payoffs:
    basis, schedule, start = contracts.basis, contracts.schedule, contracts.start()
    factors, last, share = Factors.of(basis), schedule.length[:, None], start.equity_share[:, None]
    months = schedule.months[schedule.places()]
    growth = rolled_up(contracts.holding(**dict.fromkeys(GROWING_BASES, np.ones(len(contracts)))))
    due = (months["ratchets"] > 0) & (np.arange(months.shape[1]) + 1 < last)
    dates = due.sum(axis=1)
    picked = np.argsort(~due, axis=1, kind="stable")[:, : dates.max()]

    def at_dates(values: Floats) -> Floats:
        return np.take_along_axis(values, picked, axis=1)

    # Each variable reads the factors at one date. Two more, the integrals at maturity, change the measure.
    when = np.hstack([last, last, last, (picked + 1) * at_dates(due), last, last])
    reads = np.zeros((*when.shape, factors.size))
    accounts = [ACCOUNT, *range(RATCHETS, when.shape[1] - 2)]
    reads[:, accounts, RATE_SUM], reads[:, accounts, EQUITY] = 1.0, share
    reads[:, [RATE_STATE, FORCE_STATE, -2, -1], [RATE, FORCE, RATE_SUM, FORCE_SUM]] = 1.0
    covariance = _joint_covariance(factors, when, reads)
    root = cholesky(covariance[:, :-1, :-1])

    # The account at an earlier date has yet to bear the fees and drift that lie between it and maturity.
    drift = analytic.drift(contracts).account[:, None] * MONTH
    logs = np.cumsum(np.log1p(-start.fee_on_account[:, None] * months["fee_due"]) + drift, axis=1)
    at_last, at_each = (np.take_along_axis(logs, each - 1, axis=1) for each in (last, when[:, accounts]))
    to_come = at_last - at_each
    mean = -covariance[:, :-2, -2:].sum(axis=2)
    mean[:, accounts] += np.log(ending[:, 1:]) - to_come + factors.mean_rate_sum[when[:, accounts]]
    mean[:, accounts] -= share**2 * factors.covariance[when[:, accounts], EQUITY, EQUITY] / 2

    lifted = (at_dates(months["ratchets"])[:, :, None] >> np.arange(GROWING)) & 1
    lifts = lifted * growth[:, -1:] / np.take_along_axis(growth, picked[:, :, None], axis=1)
    credit = basis.credit_spread * schedule.length * MONTH
    return _Payoffs(
        dates=dates,
        mean=mean.copy(),
        root=root.copy(),
        unweighting=root[:, -1].copy(),
        base_growth=growth[:, -1].copy(),
        lifts=lifts.copy(),
        in_force=ending[:, 0].copy(),
        endowment=np.exp(factors.log_discount[schedule.length] + covariance[:, -2, -1] - credit),
    )


def _joint_covariance(factors: Factors, when: Ints, reads: Floats) -> Floats:
    """By policy, of variables that each read the factors at one month."""
    state = np.einsum("pvij,pvj->pvi", factors.covariance[when], reads)  # with the factors at its own date
    gap = np.maximum(when[:, None, :] - when[:, :, None], 0) * MONTH
    forward = np.einsum("pvi,pwi->pvw", state, reads)
    for level, total, speed in (
        (RATE, RATE_SUM, factors.rate_speed),
        (FORCE, FORCE_SUM, factors.force_speed),
    ):
        carried = (
            np.expm1(-speed * gap) * reads[:, None, :, level]
            + decayed_time(speed, gap) * reads[:, None, :, total]
        )
        forward += state[:, :, None, level] * carried
    return np.where(when[:, None, :] >= when[:, :, None], forward, forward.transpose(0, 2, 1))


def claims_at_maturity(contracts: Contracts, ending: Floats) -> Floats:
    """What maturity pays above the account: by policy and kind of cash flow, the sum over each replicate."""
    basis, payoffs = contracts.basis, _payoffs(contracts, ending)
    ledgers = aligned_zeros(len(contracts), len(KINDS), WIDTH)
    allotment = Allotment.of(basis, contracts.policies.lot)
    for paths in slabs(basis):
        some, within = allotment.within(paths)
        if len(some):
            normals = quasi_random(basis.engine.seed, paths, payoffs.mean.shape[1])
            blocks = np.ascontiguousarray(normals.reshape(len(normals), -1, WIDTH).transpose(1, 0, 2))
            _settle(contracts.schedule, contracts.start(), payoffs, some, within, blocks, ledgers)
    ledgers[:, PAID] = ledgers[:, CLAIMS].sum(axis=1)
    return ledgers
