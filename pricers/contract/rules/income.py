"""Taking the income that a base buys."""

import numpy as np

from pricers.contract.features import Effect, feature
from pricers.contract.ledger import EXERCISED, FORFEITED, INCOME, post
from pricers.contract.rules.base_moves import greatest
from pricers.contract.rules.state import State, pay, undiscounted
from pricers.contract.schedule import Month, Terms
from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, larger, like, where
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats, Ints


def closing_month(basis: Basis, policies: Policies) -> Ints:
    """The last policy month that allows income, where that is ahead and before maturity; zero elsewhere."""
    income = basis.product.income
    if not income or income.first_year is None or income.last_age is None:
        return np.zeros_like(policies.duration)
    month = 12 * (income.last_age - policies.issue_age)
    ahead = month - policies.duration
    return month * (
        (month >= 12 * income.first_year) & (ahead > 0) & (ahead < policies.months_left(basis.product))
    )


@inlined
def income_value(terms: Terms, month: Month, state: State, price: Lanes) -> Lanes:
    """On the bases as this month's ratchets will leave them. `price` is the income rate times the annuity."""
    base = greatest(state, terms.income_bases)
    return (larger(base, state.account) if month.ratchets & terms.income_bases else base) * price


@feature(
    "annuitisation (behaviour.annuitisation)",
    lambda basis: basis.behaviour.annuitisation and basis.product.income and basis.product.income.first_year,
    "income",
    Effect.JUMPS,
)
@feature(
    "an income window that closes before maturity (income.last_age)",
    lambda basis: basis.product.income and basis.behaviour.strategy == "assumed",
    "closes",
    Effect.JUMPS,
    affects=lambda basis, policies: closing_month(basis, policies) > 0,
)
@inlined
def share_taking_income(terms: Terms, month: Month, state: State, value: Lanes) -> Lanes:
    """Everyone with an empty account, and at the last chance everyone for whom it is worth more than that."""
    share = like(value, 0.0)
    for band in range(len(terms.annuitisation)):
        share = where(
            value >= terms.annuitisation[band, 0] * state.account, terms.annuitisation[band, 1], share
        )
    if month.closes:
        share = where(value > state.account, 1.0, share)
    return where(state.account <= 0.0, 1.0, share)


@inlined
def take_income(state: State, share: Lanes, value: Lanes, discount: Lanes, ledger: Floats) -> State:
    """The contract ends for those who take it."""
    leaving = share * state.weight
    pay(value, state.account, leaving, INCOME, FORFEITED, ledger)
    post(ledger, EXERCISED, where(value > state.account, undiscounted(leaving, discount), 0.0))
    return State(state.account, state.rows, state.weight - leaving)
