"""Compile a product, its assumptions and a batch of policies to a `Schedule`, all cohorts at once."""

from collections.abc import Iterable

import numpy as np

from pricers.contract.features import can_empty
from pricers.contract.schedule import (
    BENEFIT_BASE,
    HIGH_WATER,
    LIFETIME,
    MONTH_RECORD,
    NO_INSTALMENTS,
    PREMIUM_BASE,
    TERM,
    Holdings,
    Months,
    Schedule,
    Terms,
)
from pricers.market.annuities import NO_ANNUITIES, Annuities, IncomeDates
from pricers.market.factors import Factors
from pricers.market.lives import Lives
from pricers.market.real_world import mortality_drift
from pricers.terms.basis import Basis
from pricers.terms.behaviour import DynamicLapse, Lapse
from pricers.terms.policies import SINGLE_LIFE, Policies, distinct
from pricers.terms.product import MONTHS_BETWEEN, FloatingRollup, Income
from pricers.terms.spec import LONGEST_TERM, Flags, Floats, Ints, by_policy_year, interpolate

_BITS = {"benefit_base": BENEFIT_BASE, "high_water": HIGH_WATER, "premium_base": PREMIUM_BASE}


def bits(bases: Iterable[str]) -> int:
    return sum(_BITS.get(base, 0) for base in set(bases))


def compile_schedule(basis: Basis, policies: Policies) -> Schedule:
    lives = [policies.issue_age, policies.female, policies.joint_issue_age, policies.joint_female]
    first, cohort = distinct([*lives, policies.duration, policies.term, policies.rollup])
    calendar = _Calendar(basis, policies[first])
    annuities, fee_scale = NO_ANNUITIES, np.ones(len(first))
    if income := basis.product.income:
        annuities = calendar.offer_income(income, some_empty=bool((policies.account == 0).any()))
        if basis.product.fees.basis == "income_value":
            cohorts = np.arange(len(first))
            fee_scale = IncomeDates(basis, income, calendar.cohorts, cohorts, calendar.last).on_todays_curve()
    first, length = calendar.first[cohort], calendar.length[cohort]
    return Schedule(_terms(basis), calendar.months, annuities, first, length, fee_scale[cohort])


def holdings(basis: Basis, schedule: Schedule, policies: Policies, weight: Floats | None = None) -> Holdings:
    fees = basis.product.fees
    if fees.timing == "continuous":
        on_base = policies.rider_fee / 24
        on_account = -np.expm1(-on_base)
    else:
        on_account = on_base = policies.rider_fee * MONTHS_BETWEEN[fees.timing] / 12
    columns = (
        policies.account,
        *(
            np.nan_to_num(base)
            for base in (policies.benefit_base, policies.high_water, policies.premium_base)
        ),
        policies.equity_share,
        on_account * (fees.basis in ("account", "greater_of")),
        on_base * schedule.fee_scale,
        np.ones(len(policies)) if weight is None else weight,
    )
    return Holdings(*(np.array(column, dtype=float) for column in columns))


def base_growth(basis: Basis, schedule: Schedule) -> Floats:
    """By policy and month: the factor by which the benefit base has rolled up since today, on today's curve."""
    months, ahead = schedule.by_policy(), np.arange(schedule.length.max())
    rollup = months["rollup"] + months["floats"] * Factors.of(basis).forward_rates[ahead]
    factors = months["accrual"] * np.where(months["rolls_up"], rollup, 1.0)
    return np.where(ahead < schedule.length[:, None], factors, 1.0).cumprod(axis=1)


def _lapse_probability(lapse: Lapse, yearly: Floats) -> Floats:
    return 1 - (1 - yearly) ** (MONTHS_BETWEEN[lapse.timing] / 12)


def _terms(basis: Basis) -> Terms:
    product, lapse = basis.product, basis.behaviour.lapse
    dynamic, table = lapse.dynamic or DynamicLapse(), lapse.table
    fee_base = {"account": 0, "premium_base": PREMIUM_BASE}.get(product.fees.basis, BENEFIT_BASE)
    random = basis.random_rates or basis.random_mortality
    return Terms(
        management_fee=float(-np.expm1(-product.fees.management / 24)),
        continuous_fee=product.fees.timing == "continuous",
        fee_bases=fee_base,
        continuous_deaths=product.death.timing == "continuous",
        death_pays_account="account" in product.death.pays,
        death_needs_account=product.death.ends_when_empty,
        death_bases=bits(product.death.pays),
        accumulation_bases=bits(product.accumulation.bases),
        income_bases=bits(product.income.bases if product.income else ()),
        guaranteed_bases=bits(product.guaranteed_bases),
        random_annuity=bool(product.income) and random and basis.engine.annuity_factor == "exact",
        random_mortality=basis.random_mortality,
        allowance=float(product.withdrawals.allowance),
        excess_of_account_before=product.withdrawals.excess_share_of == "account_before",
        instalments={"none": NO_INSTALMENTS, "term": TERM, "lifetime": LIFETIME}[product.instalments],
        dynamic_lapse=lapse.dynamic is not None,
        lapse_slope=float(dynamic.slope),
        lapse_threshold=float(dynamic.threshold),
        lapse_floor=float(dynamic.floor),
        lapse_cap=float(dynamic.cap),
        lapse_bands=np.array([0.0, *table.moneyness] if table else []),
        lapse_table=_lapse_probability(lapse, np.array(list(table.rows.values()) if table else [()])),
    )


def _product_months(basis: Basis) -> Months:
    """What depends on the policy month alone, from month 0."""
    product, behaviour = basis.product, basis.behaviour
    month = np.arange(12 * LONGEST_TERM + 1)
    year = (month + 11) // 12
    months = np.zeros(len(month), MONTH_RECORD)

    def due(timing: str) -> Flags:
        return month % MONTHS_BETWEEN[timing] == 0

    months["anniversary"] = due("annual")
    months["accrual"] = 1.0
    months["surrender_charge"] = product.surrender_charge(year)
    months["fee_due"] = product.fees.timing != "continuous" and due(product.fees.timing)
    months["charged"] = product.fees.timing == "continuous" or months["fee_due"]
    months["death_months"] = 12 * due("annual") if product.death.timing == "annual" else 1

    rollup = product.benefit_base.rollup
    if isinstance(rollup, FloatingRollup):
        months["floats"], rollup = True, rollup.spread
    months["rollup"] = 1 + by_policy_year(np.atleast_1d(rollup).tolist(), year)

    lapse, withdrawals = behaviour.lapse, behaviour.withdrawals
    optimal_from = 12 * basis.optimal_from_year if behaviour.strategy == "optimal" else np.inf
    months["optimal"] = month >= optimal_from
    # A table replaces the probability; any positive one says that lapses are due.
    yearly = np.full(len(year), 0.5) if lapse.table else by_policy_year(lapse.rates, year)
    months["lapse"] = _lapse_probability(lapse, yearly) * (due(lapse.timing) & (month <= optimal_from))
    charged_years = len(np.trim_zeros(np.array(product.surrender_charges), "b"))
    months["lapse_period"] = np.clip(year - charged_years, 0, 2) if charged_years else 2
    taken = due("annual") & (year >= withdrawals.from_year) & (month < optimal_from) & basis.withdraws
    months["withdrawal"] = withdrawals.share_of_allowance * taken
    return months


class _Calendar:
    """The months left to each cohort, laid end to end."""

    def __init__(self, basis: Basis, cohorts: Policies) -> None:
        self.basis, self.product, self.cohorts = basis, basis.product, cohorts
        self.length = cohorts.months_left(self.product)
        self.last = cohorts.duration + self.length
        self.first = np.cumsum(self.length) - self.length
        self.cohort = np.repeat(np.arange(len(cohorts)), self.length)
        self.month = np.arange(len(self.cohort)) + np.repeat(cohorts.duration + 1 - self.first, self.length)
        self.months = _product_months(basis).take(self.month)

        self.final = self.first + self.length - 1
        self.anniversaries = np.flatnonzero(self.months["anniversary"])
        self._mark("matures", self.final)
        self._settle_deaths()
        self._roll_up()
        self._ratchet()
        self._renew()
        self._pay_instalments()
        self.months["eventful"][self.anniversaries] = True
        if basis.optimal:
            months = self.months
            months["chooses"] = months["optimal"] & (months["anniversary"] | (months["instalment"] > 0))

    def _mark(self, event: str, rows: Ints, value: Floats | bool = True) -> None:
        self.months[event][rows] = value
        self.months["eventful"][rows] = True

    def _year(self, rows: Ints) -> Ints:
        return (self.month[rows] + 11) // 12

    def _up_to_age(self, rows: Ints, last_age: int | None) -> Ints:
        """Those rows whose policy year ends at that age or before."""
        if last_age is None:
            return rows
        return rows[self.cohorts.issue_age[self.cohort[rows]] + self._year(rows) <= last_age]

    def _settle_deaths(self) -> None:
        basis, cohorts, cohort, month = self.basis, self.cohorts, self.cohort, self.month
        since = month - 1
        if self.product.death.timing == "annual":
            since = np.maximum(since // 12 * 12, cohorts.duration[cohort])
            due = self.months["anniversary"] | self.months["matures"]
            self.months["death_months"] = (month - since) * due

        today = basis.valuation_date
        lives = Lives.of(basis.mortality, cohorts.issue_age, cohorts.female, cohorts.duration, today)
        survival = lives.survival(cohort, since, month)
        joint = cohorts.joint_issue_age != SINGLE_LIFE
        if self.product.instalments == "lifetime" and joint.any():  # the contract lasts to the second death
            ages = cohorts.joint_issue_age * joint
            second = Lives.of(basis.mortality, ages, cohorts.joint_female, cohorts.duration, today)

            def either_alive(until: Ints) -> Floats:
                one, other = (
                    each.survival(cohort, cohorts.duration[cohort], until) for each in (lives, second)
                )
                return one + other - one * other

            jointly = either_alive(month) / np.maximum(either_alive(since), 1e-300)
            survival = np.where(joint[cohort], jointly, survival)
        if basis.premia:
            start, end = (
                mortality_drift(basis, cohorts, cohort, m - cohorts.duration[cohort]) for m in (since, month)
            )
            survival *= np.exp(start[1] - end[1])
        if self.product.death.timing == "continuous":
            survival = np.sqrt(survival)
            opening, middle, closing = (lives.hazard(cohort, 2 * month - back) for back in (2, 1, 0))
            self.months["hazard_slope"] = 4 * (closing - 2 * middle + opening)
        self.months["survival"] = survival

    def _roll_up(self) -> None:
        months, base = self.months, self.product.benefit_base
        rows = np.arange(len(months)) if base.accrual == "continuous" else self.anniversaries
        rows = self._up_to_age(rows, base.stop_age)
        own = self.cohorts.rollup[self.cohort[rows]]
        replaced = ~np.isnan(own)
        months["rollup"][rows[replaced]] = 1 + own[replaced]
        months["floats"][rows[replaced]] = False
        rows = rows[(months["rollup"][rows] != 1) | months["floats"][rows]]

        guarantee = self.product.withdrawal_guarantee
        if guarantee and guarantee.kind == "lifetime":
            may_withdraw = self._year(rows) >= guarantee.first_year
            months["earns_bonus"][rows[may_withdraw & months["anniversary"][rows]]] = True
            rows = rows[~may_withdraw]
        if base.accrual == "continuous":
            months["accrual"][rows] = months["rollup"][rows] ** (1 / 12)
        else:
            months["rolls_up"][rows] = True

    def _ratchet(self) -> None:
        for base in self.product.ratcheting_bases:
            rule = getattr(self.product, base)
            rows = self._up_to_age(self.anniversaries, rule.stop_age)
            self.months["ratchets"][rows[self._year(rows) % rule.ratchet_years == 0]] |= bits([base])

    def _renew(self) -> None:
        if renewal := self.product.accumulation.renewal:
            term = self.cohorts.term[self.cohort]
            every = 12 * renewal.years if renewal.years else term
            self._mark("renews", np.flatnonzero((self.month >= term) & ((self.month - term) % every == 0)))

    def _pay_instalments(self) -> None:
        if guarantee := self.product.withdrawal_guarantee:
            every = MONTHS_BETWEEN[guarantee.timing]
            earliest = 12 * (guarantee.first_year - 1) + every
            rows = np.flatnonzero((self.month % every == 0) & (self.month >= earliest))
            issue_age = self.cohorts.issue_age[self.cohort[rows]]
            for field, month in (("instalment", earliest), ("first_instalment", self.month[rows])):
                self._mark(field, rows, interpolate(guarantee.rate, issue_age + month / 12) * every / 12)

    def offer_income(self, income: Income, some_empty: bool) -> Annuities:
        """Price income on the dates that allow it and on which somebody may take it."""
        rows = self.final
        if income.first_year is not None:
            if can_empty(self.basis) or some_empty:
                rows = np.union1d(rows, self.anniversaries)
            rows = rows[self.month[rows] >= 12 * income.first_year]
        rows = self._up_to_age(rows, income.last_age)
        dates = IncomeDates(self.basis, income, self.cohorts, self.cohort[rows], self.month[rows])
        annuities = dates.annuities()
        self.months["income"][rows] = dates.expected(annuities)
        self.months["annuity_row"][rows] = np.arange(len(rows))
        return annuities
