"""The price of payments for life, at the date on which they start: income, and what is left of instalments."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, exp, like
from pricers.kernels.references import by_reference
from pricers.market.factors import FORCE, FORCE_SUM, RATE, RATE_SUM, Factors
from pricers.market.lives import Cover, both_lives
from pricers.market.real_world import mortality_drift
from pricers.terms.basis import Basis
from pricers.terms.mortality import Mortality, TableMortality
from pricers.terms.policies import SINGLE_LIFE, Policies
from pricers.terms.product import Income
from pricers.terms.spec import OLDEST_AGE, Flags, Floats, Ints, decayed_time, interpolate


@by_reference
class Annuities(NamedTuple):
    """In state (rate, force), row i is worth `sum(payments[i] * exp(-rate * by_rate - force * by_force))`."""

    payments: Floats  # by row and payment
    by_rate: Floats
    by_force: Floats


NO_ANNUITIES = Annuities(np.zeros((0, 0)), np.zeros(0), np.zeros(0))


@inlined
def annuity_price(annuities: Annuities, row: int, rate: Lanes, force: Lanes) -> Lanes:
    price = like(rate, 0.0)
    for k in range(annuities.payments.shape[1]):
        payment = annuities.payments[row, k]
        if payment:
            price += payment * exp(rate * -annuities.by_rate[k] - force * annuities.by_force[k])
    return price


def _row_sums(table: Floats) -> Floats:
    """Added in order, so that a row's sum does not depend on how far its batch pads it."""
    return np.cumsum(table, axis=1)[:, -1]


class _Payments:
    """A row of payments for each of a list of cohorts, priced at one policy month of each."""

    ahead: Ints  # by payment: months from then
    contingent: Flags  # by payment: whether it depends on survival
    amounts: Floats  # by row and payment: what it is expected to be, if the contract is in force then

    def __init__(self, basis: Basis, cohorts: Policies, cohort: Ints, month: Ints) -> None:
        self.basis, self.cohorts, self.cohort, self.month = basis, cohorts, cohort, month
        self.factors = Factors.of(basis)
        self.start = (month - cohorts.duration[cohort])[:, None]  # months from today

    def on(self, basis: Basis) -> Self:
        """The same payments in another market."""
        other = copy(self)
        other.basis, other.factors = basis, Factors.of(basis)
        return other

    def on_todays_curve(self) -> Floats:
        curve = self.factors.log_discount
        return _row_sums(self.amounts * np.exp(curve[self.start + self.ahead] - curve[self.start]))

    def annuities(self) -> Annuities:
        factors, months, contingent = self.factors, self.ahead, self.contingent
        ahead = factors.covariance[months]
        variance = ahead[:, RATE_SUM, RATE_SUM] + contingent * (
            ahead[:, FORCE_SUM, FORCE_SUM] + 2 * ahead[:, RATE_SUM, FORCE_SUM]
        )
        logs = factors.mean_rate_sum[self.start] - factors.mean_rate_sum[self.start + months] + variance / 2
        by_force = decayed_time(factors.force_speed, months / 12) * contingent
        if self.basis.premia:
            drift = mortality_drift(self.basis, self.cohorts, self.cohort, self.start[:, 0])[0]
            logs -= drift[:, None] * by_force
        payments = self.amounts * np.exp(logs)
        payments[payments < 1e-16 * payments.max(axis=1, keepdims=True)] = 0.0
        return Annuities(payments, decayed_time(factors.rate_speed, months / 12), by_force)

    def expected(self, annuities: Annuities) -> Floats:
        """The mean price under the pricing measure."""
        if not (self.basis.random_rates or self.basis.random_mortality):
            return _row_sums(annuities.payments)
        state, (_, by_rate, by_force) = self.factors.covariance[self.start[:, 0]], annuities
        variance = (
            state[:, RATE, RATE, None] * by_rate**2
            + state[:, RATE, FORCE, None] * (2 * by_rate * by_force)
            + state[:, FORCE, FORCE, None] * by_force**2
        )
        return _row_sums(annuities.payments * np.exp(variance / 2))


class RemainingInstalments(_Payments):
    """Lifetime instalments of 1 a year after each cohort's maturity, on their usual dates, to age 120."""

    def __init__(self, basis: Basis, cover: Cover, maturity: Ints, every: int) -> None:
        cohorts, cohort = cover.policies, np.arange(len(maturity))
        super().__init__(basis, cohorts, cohort, maturity)
        last, step = 12 * (OLDEST_AGE - cohorts.issue_age), int(np.gcd.reduce(maturity, initial=every))
        self.ahead = np.arange(step, (last - maturity).max(initial=step) + 1, step)
        self.contingent = self.ahead > 0
        paid = maturity[:, None] + self.ahead
        due = (paid % every == 0) & (paid <= last[:, None])
        self.amounts = cover.survival(cohort[:, None], maturity[:, None], paid) * due * (every / 12)


class IncomeDates(_Payments):
    """The income that one unit of base buys."""

    def __init__(self, basis: Basis, income: Income, cohorts: Policies, cohort: Ints, month: Ints) -> None:
        super().__init__(basis, cohorts, cohort, month)
        age = cohorts.issue_age[cohort] + month / 12
        second = cohorts.joint_issue_age[cohort]
        youngest = np.where(second == SINGLE_LIFE, age, np.minimum(age, second + month / 12))
        for_life = np.maximum(np.floor(OLDEST_AGE - youngest) + 1, max(income.annuity.certain_years, 1))
        count = np.full(len(age), income.annuity.years) if income.annuity.years else for_life
        years = np.arange(int(count.max(initial=1)))
        self.income, self.ahead, self.due = income, 12 * years, years < count[:, None]
        self.contingent = years >= income.annuity.certain_years

        if income.rate is not None:
            self.rate = interpolate(income.rate, age)
        else:
            discount = (1 + (income.guaranteed_interest or 0.0)) ** -years.astype(float)
            self.rate = 1 / _row_sums(self._chances(_unadjusted(basis.mortality)) * discount)
        self.amounts = self.rate[:, None] * self._chances(basis.mortality)

    def _chances(self, mortality: Mortality) -> Floats:
        cohorts, cohort, start = self.cohorts, self.cohort[:, None], self.month[:, None]
        holder, second = both_lives(mortality, cohorts, self.basis.valuation_date)
        chance = holder.survival(cohort, start, start + self.ahead)
        if second:
            widowed = (1 - chance) * second.survival(cohort, cohorts.last_seen[cohort], start + self.ahead)
            joint = cohorts.joint_issue_age[cohort] != SINGLE_LIFE
            chance = chance + self.income.annuity.survivor_share * (widowed * joint)
        return np.where(self.contingent, chance, 1.0) * self.due


def _unadjusted(mortality: Mortality) -> Mortality:
    """A guaranteed rate is part of the contract, so it must not move with improvement or a stress."""
    plain = mortality.replace(multiplier=1.0)
    return plain.replace(improvement=None) if isinstance(plain, TableMortality) else plain
