"""Jones and Ocejo's reset option: the right to put off income by a year at maturity."""

from typing import NamedTuple

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.ledger import ACCOUNT, IN_FORCE
from pricers.engines.choice import CannotPrice
from pricers.engines.estimates import error, value
from pricers.engines.pricer import Pricer
from pricers.market.annuities import IncomeDates
from pricers.market.factors import Factors
from pricers.measures.illustration import Year, illustrate
from pricers.terms.basis import Basis
from pricers.terms.market import Flat
from pricers.terms.policies import Policies
from pricers.terms.product import Income
from pricers.terms.spec import Floats

LOWEST_RATE, HIGHEST_RATE = -0.5, 1.0


class Deferral(NamedTuple):
    critical_rate: float | None  # effective; at it, account and income are expected to be equal a year late
    option_value: float | None
    option_value_error: float | None
    expected_account: float  # at maturity, for a policy in force then
    income_value: float
    decision: str


def deferral(basis: Basis, policy: Policies) -> Deferral:
    product, income = basis.product, basis.product.income
    if income is None or product.accumulation.bases or product.withdrawal_guarantee or policy.term[0] % 12:
        raise CannotPrice(
            "deferral needs an income guarantee that matures on an anniversary, and no other living benefit"
        )
    if not Contracts.compile(basis, policy).schedule.months["income"][-1]:
        raise CannotPrice(
            "deferral needs income to be on offer at maturity; see its rate, first_year and last_age"
        )
    basis = basis.acting("assumed").replace(engine=basis.engine.replace(name="auto"))
    later = policy.replace(term=policy.term + 12)
    # A fee on the income value stays as it was.
    now, then = (Contracts.compile(basis, each).schedule.fee_scale for each in (policy, later))
    later = later.replace(rider_fee=policy.rider_fee * (now / then))

    at_maturity = _expected_at_maturity(basis, income, later)
    account = float(at_maturity.account[0])
    income_value = _income_value(basis, income, at_maturity, int(policy.duration[0]))
    rate = None
    if set(basis.ratcheting_bases) & set(income.bases):
        decision = "There is no critical rate, because a base that ratchets is not known in advance."
    elif (rate := _critical_rate(basis, income, at_maturity)) is None:
        decision = f"There is no critical rate from {LOWEST_RATE:.0%} to {HIGHEST_RATE:.0%}."
    else:
        decision = (
            f"If the account is worth more than the income at maturity, defer when next year's rate is expected "
            f"below {rate:.2%}; if it is worth less, defer when the rate is expected above. "
            f"Today the account is expected to be worth {'more' if account > income_value else 'less'}."
        )
    worth = uncertainty = None
    try:
        worth, uncertainty = _option_value(basis, income, policy, later)
    except CannotPrice as refusal:
        decision += f" The option is not valued: {refusal}."
    return Deferral(rate, worth, uncertainty, account, income_value, decision)


def _bases(year: Year) -> dict[str, Floats]:
    return {base: np.array([amount]) for base, amount in year.bases.items()}


def _with_income(basis: Basis, income: Income) -> Basis:
    return basis.replace(product=basis.product.replace(income=income))


def _expected_at_maturity(basis: Basis, income: Income, later: Policies) -> Policies:
    """The policy as it is expected to stand at its maturity, with a year still to run."""
    staying = _with_income(basis.without_lapses(), income.replace(last_age=0))
    months, curve = int(later.term[0] - 12 - later.duration[0]), Factors.of(basis).log_discount
    flows = Pricer.of(staying, later.replace(count=np.ones(1))).cash_flows()[months - 1]
    anniversaries = np.arange(months, 0, -12)[::-1]
    year = illustrate(staying, later, np.expm1(-np.diff(curve[anniversaries], prepend=0)).tolist())[-1]
    account = flows[ACCOUNT] / flows[IN_FORCE] / np.exp(curve[months])
    return later.replace(duration=later.term - 12, account=np.array([account]), **_bases(year))


def _income_value(basis: Basis, income: Income, policy: Policies, today: int | None = None) -> float:
    """Of the policy's bases as they stand, on the curve as seen from policy month `today`."""
    seen = policy if today is None else policy.replace(duration=np.array([today]))
    price = IncomeDates(basis, income, seen, np.zeros(1, dtype=np.int64), policy.duration).on_todays_curve()
    return float(price[0] * max(getattr(policy, base)[0] for base in income.bases))


def _critical_rate(basis: Basis, income: Income, policy: Policies) -> float | None:
    from scipy.optimize import brentq

    running_on = _with_income(basis, income.replace(last_age=0))

    def account_less_income(rate: float) -> float:
        year = illustrate(running_on, policy, [rate])[0]
        then = policy.replace(duration=policy.term, **_bases(year))
        flat = basis.market.replace(rates=Flat.model_construct(rate=float(np.log1p(rate))))
        return year.account_value - _income_value(basis.replace(market=flat), income, then)

    if account_less_income(LOWEST_RATE) * account_less_income(HIGHEST_RATE) > 0:
        return None
    return float(brentq(account_less_income, LOWEST_RATE, HIGHEST_RATE, xtol=1e-10))


def _option_value(basis: Basis, income: Income, policy: Policies, later: Policies) -> tuple[float, float]:
    """The holder behaves as assumed up to maturity, and then takes the best of account, income and waiting."""
    years = int(policy.term[0]) // 12
    income = income.replace(
        first_year=income.first_year or years, last_age=income.last_age and income.last_age + 1
    )
    product = basis.product.replace(
        income=income, surrender_charges=basis.product.surrender_charges[: years - 1]
    )
    choosing = basis.acting("optimal").replace(product=product, optimal_from_year=years)
    with_right, without = (Pricer.of(choosing, each).values().contract[0] for each in (later, policy))
    worth = (with_right - without) * policy.count[0]
    return max(float(value(worth)), 0.0), float(error(worth))
