"""Deaths and lapses."""

from pricers.contract.features import Effect, feature
from pricers.contract.ledger import DEATH, FORFEITED, PAID, SURRENDER, post
from pricers.contract.rules.base_moves import greatest
from pricers.contract.rules.state import LUCK, State, pay
from pricers.contract.rules.withdrawals import current_rate, locked_rate
from pricers.contract.schedule import BENEFIT, LIFETIME, PREMIUM, Month, Terms
from pricers.kernels.jit import inlined, subroutine
from pricers.kernels.lanes import Lanes, keep_apart, larger, like, load, rarely, smaller, where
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
def _dying(month: Month, state: State) -> Lanes:
    return state.weight * ((1.0 - month.survival) - month.survival * load(state.rows[LUCK]))


@inlined
def settle_deaths(terms: Terms, month: Month, state: State, ledger: Floats) -> State:
    if rarely(terms.death_extras):
        dying = _dying(month, state)
        pay(_death_benefit(terms, state), state.account, dying, DEATH, FORFEITED, ledger)
        return State(state.account, state.rows, state.weight - dying)
    payment, dying = larger(greatest(state, terms.death_bases), state.account), _dying(month, state)
    post(ledger, PAID, dying * payment)
    post(ledger, DEATH, dying * (payment - state.account))
    return State(state.account, state.rows, state.weight - dying)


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
    slope = month.lapse * terms.lapse_slope
    damped = (month.lapse + slope * terms.lapse_threshold) - slope * moneyness
    return smaller(larger(damped, month.lapse * terms.lapse_floor), min(month.lapse * terms.lapse_cap, 1.0))


@subroutine
def _from_table(terms: Terms, period: int, moneyness: Lanes) -> Lanes:
    keep_apart()
    probability = like(moneyness, terms.lapse_table[period, 0])
    for band in range(1, len(terms.lapse_bands)):
        probability = where(
            moneyness >= terms.lapse_bands[band], terms.lapse_table[period, band], probability
        )
    return probability


@feature(
    "dynamic lapses (behaviour.lapse.table)", lambda basis: basis.behaviour.lapse.table, "lapse", Effect.JUMPS
)
@inlined
def _lapse_probability(terms: Terms, month: Month, state: State) -> Lanes:
    """Where it depends on more than the base over the account."""
    probability = like(state.account, month.lapse)
    moneyness = _guarantees_worth(terms, month, state) / state.account
    if terms.dynamic_lapse:
        probability = _damped(terms, month, moneyness)
    if len(terms.lapse_bands):
        probability = _from_table(terms, month.lapse_period, moneyness)
    if terms.while_withdrawing == 1.0:
        return probability
    return where(
        locked_rate(month, state) > 0.0, smaller(probability * terms.while_withdrawing, 1.0), probability
    )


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
def _lapse(terms: Terms, month: Month, state: State, probability: Lanes, ledger: Floats) -> State:
    """Nobody lapses an empty account."""
    lapsing = state.weight * where(state.account > 0.0, probability, 0.0)
    if rarely(month.surrender_charge):
        charge = surrender_charge(terms, month, state)
        post(ledger, SURRENDER, lapsing * charge)
        post(ledger, PAID, lapsing * (state.account - charge))
    else:
        post(ledger, PAID, lapsing * state.account)
    return State(state.account, state.rows, state.weight - lapsing)


@inlined
def settle_lapses(terms: Terms, month: Month, state: State, ledger: Floats) -> State:
    if rarely(terms.lapse_extras):
        return _lapse(terms, month, state, _lapse_probability(terms, month, state), ledger)
    if terms.dynamic_lapse:
        moneyness = greatest(state, terms.guaranteed_bases) / state.account
        return _lapse(terms, month, state, _damped(terms, month, moneyness), ledger)
    return _lapse(terms, month, state, like(state.account, month.lapse), ledger)
