"""Expected cash flows of a lognormal or Heston account with known bases, month by month.

Each benefit is an exchange of two legs: the account, whose discounted value is independent of rates and
mortality, and a guaranteed amount, which is worth an endowment. This engine shares no code with `rules`,
so that it is an independent check on them.
"""

import math
from typing import NamedTuple

from pricers.contract.ledger import (
    ACCOUNT,
    DEATH,
    EXERCISED,
    FORFEITED,
    IN_FORCE,
    INCOME,
    MANAGEMENT,
    MATURITY,
    PAID,
    RIDER,
    SURRENDER,
)
from pricers.contract.schedule import (
    BENEFIT,
    DEATH_BASE,
    HIGH_WATER,
    PREMIUM,
    BaseSet,
    Holdings,
    Month,
    Schedule,
    Terms,
    has,
)
from pricers.engines.analytic.black import Smile, account_variance, in_the_money, put
from pricers.engines.analytic.settlement import Claim, known_annuity, random_annuity
from pricers.engines.analytic.timeline import NODES, Timeline
from pricers.kernels.jit import inlined, kernel
from pricers.market.factors import FORCE, FORCE_SUM, MONTH, RATE, RATE_SUM
from pricers.terms.spec import Floats


class Drift(NamedTuple):
    """Continuous rates a year, by policy."""

    management: Floats
    rider: Floats
    account: Floats  # growth above the short rate


_Bases = tuple[float, float, float, float]  # those that a benefit can name


class _Policy(NamedTuple):
    """At the start of a month."""

    alive: float  # the chance of being in force, on mean mortality
    account: float  # the expected discounted account of a policy in force
    drift: float  # the growth of that in a month, as a log
    share: float
    bases: _Bases


@inlined
def _greatest(bases: _Bases, among: BaseSet) -> float:
    return max(
        bases[BENEFIT] if has(among, BENEFIT) else 0.0,
        bases[HIGH_WATER] if has(among, HIGH_WATER) else 0.0,
        bases[DEATH_BASE] if has(among, DEATH_BASE) else 0.0,
        bases[PREMIUM] if has(among, PREMIUM) else 0.0,
    )


@inlined
def _grown(bases: _Bases, month: Month, which: BaseSet, passed: float, short_rate: float) -> _Bases:
    def grown(base: int) -> float:
        if not has(which, base):
            return bases[base]
        factor = month.growth[base] + short_rate * has(month.floats, base)
        return bases[base] * (factor if passed == 1.0 else factor**passed)

    return (grown(BENEFIT), grown(HIGH_WATER), grown(DEATH_BASE), bases[PREMIUM]) if which else bases


@inlined
def _luck(terms: Terms, covariance: Floats) -> float:
    """Expected survival over survival on the mean force of mortality."""
    return math.exp(covariance[FORCE_SUM, FORCE_SUM] / 2) if terms.random_mortality else 1.0


@inlined
def _endowment(terms: Terms, time: Timeline, m: int, node: int, waited: int) -> float:
    """The price of 1 at a date for those alive `waited` months before it, over their chance of being so."""
    if not terms.random_mortality:
        return time.bond[m, node]
    then = time.covariance[m - waited, node]
    return time.bond[m, node] * math.exp(
        then[FORCE_SUM, RATE_SUM] + time.rate_memory[waited] * then[FORCE_SUM, RATE]
    )


@inlined
def _smile(time: Timeline, m: int, node: int) -> Smile:
    smiles = time.smiles
    return Smile(smiles.spacing[m, node], smiles.terms[smiles.first[m, node] :][: smiles.length[m, node]])


@inlined
def _death_benefit(terms: Terms, month: Month, policy: _Policy, passed: float) -> float:
    """When that share of the month has passed."""
    covered = policy.account > 0 or not terms.death_needs_account
    return (
        _greatest(_grown(policy.bases, month, month.accrues, passed, 0.0), terms.death_bases)
        if covered
        else 0.0
    )


@inlined
def _post_deaths(terms: Terms, account: float, benefit: float, claim: float, ledger: Floats) -> None:
    paid = account + claim if terms.death_pays_account else benefit
    ledger[PAID] += paid
    ledger[DEATH] += claim
    ledger[FORFEITED] += account + claim - paid


@inlined
def _continuous_deaths(
    terms: Terms, month: Month, time: Timeline, m: int, policy: _Policy, ledger: Floats
) -> float:
    """Integrate over the time of death. Returns the account's exposure over the month, for the fees."""
    hazard, slope = -2 * math.log(max(month.survival, 1e-300)), month.hazard_slope
    density = 0.0
    for node in range(time.nodes[m]):
        t = time.fraction[m, node]
        density += (
            time.weight[m, node]
            * (hazard + slope * (t - 0.5))
            * math.exp(-t * (hazard + slope * (t - 1) / 2))
        )
    exact = (1 - month.survival**2) / density if density else 1.0  # so that the month's deaths add up

    exposure = 0.0
    for node in range(time.nodes[m]):
        t, covariance = time.fraction[m, node], time.covariance[m, node]
        weight = policy.alive * time.weight[m, node] * time.credit[m, node] * _luck(terms, covariance)
        weight *= math.exp(-t * (hazard + slope * (t - 1) / 2)) * exact
        account = policy.account * math.exp(policy.drift * t)
        benefit = _death_benefit(terms, month, policy, t) * _endowment(terms, time, m, node, 0)
        variance = account_variance(covariance, policy.share)
        by_benefit, by_account = in_the_money(account, benefit, variance, _smile(time, m, node))
        # Each leg's measure has its own expected force of mortality.
        force = hazard + slope * (t - 0.5) - covariance[FORCE, FORCE_SUM] * MONTH
        accounts = weight * account * force
        benefits = weight * benefit * (force - covariance[FORCE, RATE_SUM] * MONTH)
        _post_deaths(terms, accounts, benefits, benefits * by_benefit - accounts * by_account, ledger)
        exposure += weight * account * MONTH
    return exposure


@inlined
def _periodic_deaths(
    terms: Terms, month: Month, time: Timeline, m: int, policy: _Policy, account: float, ledger: Floats
) -> None:
    """A payment to all who were alive at the last settlement, less one to those who still are."""
    variance = account_variance(time.covariance[m, NODES], policy.share)
    benefit = _death_benefit(terms, month, policy, 1.0)
    # Without random mortality the two payments have one strike, and are taken together.
    for leg in range(2 if terms.random_mortality else 1):
        chance = -month.survival if leg else 1.0 if terms.random_mortality else 1.0 - month.survival
        waited = 0 if leg else month.death_months
        if chance:
            weight = (
                chance
                * policy.alive
                * time.credit[m, NODES]
                * _luck(terms, time.covariance[m - waited, NODES])
            )
            strike = benefit * _endowment(terms, time, m, NODES, waited)
            claim = put(account, strike, variance, _smile(time, m, NODES))
            _post_deaths(terms, weight * account, weight * strike, weight * claim, ledger)


@inlined
def _settlement(
    schedule: Schedule, month: Month, time: Timeline, m: int, policy: _Policy, endowment: float
) -> Claim:
    covariance, smile = time.covariance[m, NODES], _smile(time, m, NODES)
    terms, forward = schedule.terms, policy.account / endowment
    floor = _greatest(policy.bases, terms.accumulation_bases) if month.matures else 0.0
    base = _greatest(policy.bases, terms.income_bases)
    if terms.random_annuity and month.income and base:
        return random_annuity(
            covariance, smile, policy.share, forward, floor, base, schedule.annuities, month.annuity_row
        )
    return known_annuity(covariance, smile, policy.share, forward, floor, base * month.income)


@kernel
def integrate(
    schedule: Schedule,
    start: Holdings,
    drift: Drift,
    time: Timeline,
    settle: bool,
    ledgers: Floats,
    ending: Floats,
) -> None:
    """Post to `ledgers[policy, month]`, where month 0 is the first.

    `ending[policy]` gets the chance of reaching maturity and the discounted account there. Unless
    `settle`, the claim at maturity is left to the caller.
    """
    terms = schedule.terms
    for p in range(len(start.account)):
        alive, account, share, luck = start.weight[p], start.account[p], start.equity_share[p], 1.0
        bases = (
            start.bases[p, BENEFIT],
            start.bases[p, HIGH_WATER],
            start.bases[p, DEATH_BASE],
            start.bases[p, PREMIUM],
        )
        growth = drift.account[p] * MONTH
        fading = growth + math.log(time.credit[1, NODES])
        grown, average = math.exp(growth), math.expm1(fading) / fading if fading else 1.0
        for m in range(1, schedule.length[p] + 1):
            month, ledger = schedule.months[schedule.first[p] + m - 1], ledgers[p, m - 1]
            policy = _Policy(alive, account, growth, share, bases)
            exposure = alive * luck * account * time.credit[m - 1, NODES] * average * MONTH
            account *= grown
            if terms.continuous_deaths:
                exposure = _continuous_deaths(terms, month, time, m, policy, ledger)
                alive *= month.survival
            elif month.death_months:
                _periodic_deaths(terms, month, time, m, policy, account, ledger)
            if month.death_months:
                alive, luck = alive * month.survival, _luck(terms, time.covariance[m, NODES])
            ledger[RIDER] += exposure * drift.rider[p]
            ledger[MANAGEMENT] += exposure * drift.management[p]

            bases = _grown(bases, month, month.accrues | month.rolls_up, 1.0, time.short_rate[m])
            worth = luck * time.credit[m, NODES]
            if month.fee_due:
                ledger[RIDER] += alive * worth * account * start.fee_on_account[p]
                account *= 1 - start.fee_on_account[p]
            if account > 0:
                charge = month.surrender_charge * terms.charged_share
                ledger[PAID] += alive * month.lapse * worth * account * (1 - charge)
                ledger[SURRENDER] += alive * month.lapse * worth * account * charge
                alive *= 1 - month.lapse

            if month.matures or (month.income and account == 0):
                ending[p, 0], ending[p, 1] = alive * luck, account
                ledger[PAID] += alive * worth * account
                if settle:
                    policy = _Policy(alive, account, growth, share, bases)
                    endowment = _endowment(terms, time, m, NODES, 0)
                    claim = _settlement(schedule, month, time, m, policy, endowment)
                    ledger[PAID] += alive * worth * endowment * (claim.income + claim.maturity)
                    ledger[INCOME] += alive * worth * endowment * claim.income
                    ledger[MATURITY] += alive * worth * endowment * claim.maturity
                    ledger[EXERCISED] += alive * luck * claim.exercised
                break
            ledger[IN_FORCE] += alive * luck
            ledger[ACCOUNT] += alive * worth * account
