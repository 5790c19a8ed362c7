"""Deaths and lapses."""

from pricers.contract.features import Effect, feature
from pricers.contract.ledger import (
    DEATH,
    FORFEITED,
    PAID,
    SURRENDER,
    post,
)
from pricers.contract.rules.base_moves import greatest
from pricers.contract.rules.state import State, World, pay
from pricers.contract.rules.withdrawals import current_rate, locked_rate
from pricers.contract.schedule import (
    BENEFIT,
    LIFETIME,
    PREMIUM,
    Month,
    Terms,
)
from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, larger, like, load, rarely, smaller, where
from pricers.terms.spec import Floats


@feature(
    "an earnings enhancement (death.earnings)",
    lambda basis: basis.product.death.earnings.share,
    "death_months",
)
@inlined
def _death_benefit(terms: Terms, state: State) -> Lanes:
    account, benefit, premium = state.account, greatest(state, terms.death_bases), load(state.rows[PREMIUM])
    if terms.death_needs_account:
        benefit = where(account > 0.0, benefit, 0.0)
    if terms.death_pays_account:
        benefit = larger(benefit, account)
    gain = larger(account - premium, 0.0)
    return benefit + terms.earnings_share * (
        smaller(gain, terms.earnings_cap * premium) if terms.earnings_cap else gain
    )


@inlined
def settle_deaths(terms: Terms, state: State, world: World, ledger: Floats) -> State:
    surviving = state.in_force * world.survival
    worth = (state.in_force - surviving) * world.discount
    if rarely(terms.death_extras):
        pay(_death_benefit(terms, state), state.account, worth, DEATH, FORFEITED, ledger)
    else:
        payment = larger(greatest(state, terms.death_bases), state.account)
        post(ledger, PAID, worth * payment)
        post(ledger, DEATH, worth * (payment - state.account))
    return State(state.account, state.rows, surviving)


@inlined
def _guarantees_worth(terms: Terms, month: Month, state: State) -> Lanes:
    """What a holder who thinks of lapsing sets against the account."""
    if not terms.present_value_moneyness:
        return greatest(state, terms.guaranteed_bases)
    worth = greatest(state, terms.income_bases) * month.income_worth
    if terms.instalments == LIFETIME:
        worth = larger(worth, load(state.rows[BENEFIT]) * current_rate(month, state) * month.life_annuity)
    return worth


@feature(
    "dynamic lapses (behaviour.lapse)",
    lambda basis: basis.behaviour.lapse.dynamic and basis.behaviour.lapse.happens,
    "lapse",
)
@inlined
def _damped(terms: Terms, month: Month, moneyness: Lanes) -> Lanes:
    damping = (1.0 + terms.lapse_slope * terms.lapse_threshold) - terms.lapse_slope * moneyness
    return month.lapse * smaller(larger(damping, terms.lapse_floor), min(terms.lapse_cap, 1.0 / month.lapse))


@feature(
    "dynamic lapses (behaviour.lapse.table)", lambda basis: basis.behaviour.lapse.table, "lapse", Effect.JUMPS
)
@inlined
def lapse_probability(terms: Terms, month: Month, state: State) -> Lanes:
    """Nobody lapses an empty account."""
    probability = like(state.account, month.lapse)
    if rarely(terms.lapse_extras):
        moneyness = _guarantees_worth(terms, month, state) / state.account
        if terms.dynamic_lapse:
            probability = _damped(terms, month, moneyness)
        for band in range(len(terms.lapse_bands)):
            in_band = terms.lapse_table[month.lapse_period, band]
            probability = where(moneyness >= terms.lapse_bands[band], in_band, probability)
        fewer = smaller(probability * terms.while_withdrawing, 1.0)
        probability = where(locked_rate(month, state) > 0.0, fewer, probability)
    elif terms.dynamic_lapse:
        probability = _damped(terms, month, greatest(state, terms.guaranteed_bases) / state.account)
    return where(state.account > 0.0, probability, 0.0)


@feature(
    "a surrender charge on the premium (surrender.basis)",
    lambda basis: basis.product.charges_on_premium and basis.behaviour.lapse.happens,
    "lapse",
)
@inlined
def surrender_charge(terms: Terms, month: Month, state: State) -> Lanes:
    """Of a lapse; it takes at most the account."""
    share = month.surrender_charge * terms.charged_share
    if rarely(terms.charges_on_premium):
        return smaller(share * load(state.rows[PREMIUM]), state.account)
    return share * state.account


@inlined
def settle_lapses(terms: Terms, month: Month, state: State, world: World, ledger: Floats) -> State:
    lapsing = state.in_force * lapse_probability(terms, month, state)
    worth, payment = lapsing * world.discount, state.account
    if month.surrender_charge:
        charge = surrender_charge(terms, month, state)
        post(ledger, SURRENDER, worth * charge)
        payment = state.account - charge
    post(ledger, PAID, worth * payment)
    return State(state.account, state.rows, state.in_force - lapsing)
