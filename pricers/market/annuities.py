"""The price of the income that one unit of base buys, at each date on which it may be taken."""

from typing import NamedTuple

import numpy as np

from pricers.kernels.jit import inlined
from pricers.kernels.lanes import Lanes, exp, like
from pricers.market.factors import FORCE, FORCE_SUM, RATE, RATE_SUM, Factors
from pricers.market.lives import Lives
from pricers.market.real_world import mortality_drift
from pricers.terms.basis import Basis
from pricers.terms.mortality import Mortality, TableMortality
from pricers.terms.policies import SINGLE_LIFE, Policies
from pricers.terms.product import Income
from pricers.terms.spec import OLDEST_AGE, Floats, Ints, decayed_time, interpolate


class Annuities(NamedTuple):
    """In state (rate, force), row i is worth `sum(payments[i] * exp(-rate * by_rate - force * by_force))`."""

    payments: Floats  # by row and year of payment; rows end in zeros
    by_rate: Floats
    by_force: Floats


NO_ANNUITIES = Annuities(np.zeros((0, 0)), np.zeros(0), np.zeros(0))


@inlined
def annuity_price(annuities: Annuities, row: int, rate: Lanes, force: Lanes) -> Lanes:
    price = like(rate, 0.0)
    for year in range(annuities.payments.shape[1]):
        payment = annuities.payments[row, year]
        if payment == 0.0:
            break
        price += payment * exp(rate * -annuities.by_rate[year] - force * annuities.by_force[year])
    return price


def _row_sums(table: Floats) -> Floats:
    """Added in order, so that a row's sum does not depend on how far its batch pads it."""
    return np.cumsum(table, axis=1)[:, -1]


class IncomeDates:
    """The income on offer to each of a list of cohorts, each at one policy month."""

    def __init__(self, basis: Basis, income: Income, cohorts: Policies, cohort: Ints, month: Ints) -> None:
        self.basis, self.income, self.cohorts, self.cohort, self.month = basis, income, cohorts, cohort, month
        self.factors = Factors.of(basis)
        self.start = (month - cohorts.duration[cohort])[:, None]  # months from today

        age = cohorts.issue_age[cohort] + month / 12
        second = cohorts.joint_issue_age[cohort]
        youngest = np.where(second == SINGLE_LIFE, age, np.minimum(age, second + month / 12))
        for_life = np.maximum(np.floor(OLDEST_AGE - youngest) + 1, max(income.annuity.certain_years, 1))
        count = np.full(len(age), income.annuity.years) if income.annuity.years else for_life
        self.years = np.arange(int(count.max(initial=1)))
        self.due = self.years < count[:, None]
        self.contingent = self.years >= income.annuity.certain_years

        chances = self._chances(basis.mortality)
        if income.rate is not None:
            rate = interpolate(income.rate, age)
        else:
            guaranteed = self._chances(_unadjusted(basis.mortality))
            rate = 1 / _row_sums(
                guaranteed * (1 + (income.guaranteed_interest or 0.0)) ** -self.years.astype(float)
            )
        self.amounts = rate[:, None] * chances

    def _chances(self, mortality: Mortality) -> Floats:
        """What each payment is expected to be, if the holder is alive at the start."""
        cohorts, cohort, start = self.cohorts, self.cohort[:, None], self.month[:, None]
        today, paid = self.basis.valuation_date, start + 12 * self.years
        holder = Lives.of(mortality, cohorts.issue_age, cohorts.female, cohorts.duration, today)
        chance = holder.survival(cohort, start, paid)
        if (joint := cohorts.joint_issue_age != SINGLE_LIFE).any():
            second = Lives.of(
                mortality, cohorts.joint_issue_age * joint, cohorts.joint_female, cohorts.duration, today
            )
            widowed = (1 - chance) * second.survival(cohort, cohorts.duration[cohort], paid) * joint[cohort]
            chance = chance + self.income.annuity.survivor_share * widowed
        return np.where(self.contingent, chance, 1.0) * self.due

    def on_todays_curve(self) -> Floats:
        curve = self.factors.log_discount
        return _row_sums(self.amounts * np.exp(curve[self.start + 12 * self.years] - curve[self.start]))

    def annuities(self) -> Annuities:
        factors, months, contingent = self.factors, 12 * self.years, self.contingent
        ahead = factors.covariance[months]
        variance = ahead[:, RATE_SUM, RATE_SUM] + contingent * (
            ahead[:, FORCE_SUM, FORCE_SUM] + 2 * ahead[:, RATE_SUM, FORCE_SUM]
        )
        logs = factors.mean_rate_sum[self.start] - factors.mean_rate_sum[self.start + months] + variance / 2
        by_force = decayed_time(factors.force_speed, self.years) * contingent
        if self.basis.premia:
            logs -= (
                mortality_drift(self.basis, self.cohorts, self.cohort, self.start[:, 0])[0][:, None]
                * by_force
            )
        payments = self.amounts * np.exp(logs)
        payments[payments < 1e-16 * payments[:, :1]] = 0.0
        return Annuities(payments, decayed_time(factors.rate_speed, self.years), by_force)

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


def _unadjusted(mortality: Mortality) -> Mortality:
    """A guaranteed rate is part of the contract, so it must not move with improvement or a stress."""
    plain = mortality.replace(multiplier=1.0)
    return plain.replace(improvement=None) if isinstance(plain, TableMortality) else plain
