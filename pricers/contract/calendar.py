"""Which events fall due in each month that is left to each cohort."""

import numpy as np

from pricers.contract.features import can_empty
from pricers.contract.rules.income import closing_month
from pricers.contract.schedule import BENEFIT, MONTH_RECORD, Months
from pricers.contract.starting import Starting
from pricers.market.annuities import NO_ANNUITIES, Annuities, IncomeDates, RemainingInstalments
from pricers.market.lives import Cover
from pricers.market.real_world import mortality_drift
from pricers.terms.bases import BASES, FloatingRollup, GrowingBase
from pricers.terms.basis import Basis
from pricers.terms.behaviour import Lapse
from pricers.terms.policies import Policies
from pricers.terms.product import MONTHS_BETWEEN, Income, WithdrawalGuarantee
from pricers.terms.spec import LONGEST_TERM, Flags, Floats, Ints, by_policy_year, interpolate


def lapse_probability(lapse: Lapse, yearly: Floats) -> Floats:
    return 1 - (1 - yearly) ** (MONTHS_BETWEEN[lapse.timing] / 12)


def _product_months(basis: Basis) -> Months:
    """What depends on the policy month alone, from month 0."""
    product, behaviour = basis.product, basis.behaviour
    month = np.arange(12 * LONGEST_TERM + 1)
    year = (month + 11) // 12
    months = np.zeros(len(month), MONTH_RECORD)

    def due(timing: str) -> Flags:
        return month % MONTHS_BETWEEN[timing] == 0

    months["anniversary"] = months["eventful"] = due("annual")
    months["surrender_charge"] = product.surrender_charge(year)
    months["fee_due"] = product.fees.timing != "continuous" and due(product.fees.timing)
    months["charged"] = product.fees.timing == "continuous" or months["fee_due"]
    months["death_months"] = 12 * due("annual") if product.death.timing == "annual" else 1

    lapse, withdrawals = behaviour.lapse, behaviour.withdrawals
    optimal_from = 12 * basis.optimal_from_year if behaviour.strategy == "optimal" else np.inf
    months["optimal"] = month >= optimal_from
    months["chooses"] = months["optimal"] & due("annual")
    # A table replaces the probability; any positive one says that lapses are due.
    yearly = np.full(len(year), 0.5) if lapse.table else by_policy_year(lapse.rates, year)
    months["lapse"] = lapse_probability(lapse, yearly) * (due(lapse.timing) & (month <= optimal_from))
    charged_years = len(np.trim_zeros(np.array(product.surrender_charges), "b"))
    months["lapse_period"] = np.clip(year - charged_years, 0, 2) if charged_years else 2
    taken = due("annual") & (year >= withdrawals.from_year) & (month < optimal_from) & basis.withdraws
    months["withdrawal"] = taken * (1.0 if withdrawals.share_of_account else withdrawals.share_of_allowance)
    return months


class Calendar:
    """The months left to each cohort, laid end to end."""

    def __init__(self, basis: Basis, cohorts: Policies, some_empty: bool) -> None:
        product = basis.product
        self.basis, self.product, self.cohorts, self.cover = basis, product, cohorts, Cover.of(basis, cohorts)
        self.length = cohorts.months_left(product)
        self.last = cohorts.duration + self.length
        self.first = np.cumsum(self.length) - self.length
        self.cohort = np.repeat(np.arange(len(cohorts)), self.length)
        self.month = np.arange(len(self.cohort)) + np.repeat(cohorts.duration + 1 - self.first, self.length)
        self.months = _product_months(basis).take(self.month)
        self.instalments: RemainingInstalments | None = None
        self.income: tuple[Ints, IncomeDates] | None = None  # with its rows of `months`

        self.final = self.first + self.length - 1
        self.anniversaries = np.flatnonzero(self.months["anniversary"])
        self._mark("matures", self.final)
        self._settle_deaths()
        for base, terms in basis.growing_bases.items():
            self._roll_up(BASES.index(base), terms)
            self._ratchet(BASES.index(base), terms)
        self._renew()
        if share := basis.behaviour.withdrawals.share_of_account:
            self.months["withdrawal"][self.anniversaries] *= interpolate(share, self._age(self.anniversaries))
        if product.withdrawal_guarantee:
            self._pay_instalments(product.withdrawal_guarantee)
        if product.income:
            self._offer_income(product.income, some_empty)
        if moneyness := basis.behaviour.lapse.moneyness:
            self._value_for_moneyness(moneyness.discount)

    def priced(self, basis: Basis) -> tuple[Months, Annuities, Annuities]:
        """The months, the annuities of income and those of instalments: all that depends on the market."""
        months, income, remaining = self.months, NO_ANNUITIES, NO_ANNUITIES
        if basis is not self.basis and (self.income or self.instalments):
            months = months.view(np.uint8).copy().view(MONTH_RECORD)  # records are copied field by field
        if self.income:
            rows, dates = self.income[0], self.income[1].on(basis)
            months["income"][rows] = dates.expected(income := dates.annuities())
        if self.instalments:
            instalments = self.instalments.on(basis)
            months["remaining"][self.final] = instalments.expected(remaining := instalments.annuities())
        return months, income, remaining

    def _mark(self, event: str, rows: Ints, value: Floats | float = True) -> None:
        self.months[event][rows] = value
        self.months["eventful"][rows] = True

    def _year(self, rows: Ints | slice) -> Ints:
        return (self.month[rows] + 11) // 12

    def _age(self, rows: Ints | slice) -> Floats:
        return self.cohorts.issue_age[self.cohort[rows]] + self.month[rows] / 12

    def _up_to_age(self, rows: Ints, last_age: int | None) -> Ints:
        """Those rows whose policy year ends at that age or before."""
        if last_age is None:
            return rows
        return rows[self.cohorts.issue_age[self.cohort[rows]] + self._year(rows) <= last_age]

    def _settle_deaths(self) -> None:
        basis, cohorts, cohort, month = self.basis, self.cohorts, self.cohort, self.month
        since = month - 1
        if self.product.death.timing == "annual":
            since = np.maximum(since // 12 * 12, cohorts.last_seen[cohort])
            due = self.months["anniversary"] | self.months["matures"]
            self.months["death_months"] = (month - np.maximum(since, cohorts.duration[cohort])) * due

        survival = self.cover.survival(cohort, since, month)
        if basis.premia:
            start, end = (
                mortality_drift(basis, cohorts, cohort, m - cohorts.duration[cohort]) for m in (since, month)
            )
            survival *= np.exp(start[1] - end[1])
        settled = np.where(self.months["death_months"], survival, 1.0)
        self.dying = 1 - np.multiply.reduceat(settled, self.first)
        if self.product.death.timing == "continuous":
            survival = np.sqrt(survival)
            opening, middle, closing = (
                self.cover.holder.hazard(cohort, 2 * month - back) for back in (2, 1, 0)
            )
            self.months["hazard_slope"] = 4 * (closing - 2 * middle + opening)
        self.months["survival"] = survival

    def _roll_up(self, base: int, terms: GrowingBase) -> None:
        months, continuous = self.months, terms.accrual == "continuous"
        rows = self._up_to_age(np.arange(len(months)) if continuous else self.anniversaries, terms.stop_age)
        if terms.rollup_years is not None:
            rows = rows[self._year(rows) <= terms.rollup_years]
        stated = terms.rollup.spread if isinstance(terms.rollup, FloatingRollup) else terms.rollup
        rate = by_policy_year(np.atleast_1d(stated).tolist(), self._year(rows))
        floats = np.full(len(rows), terms.floats)
        if base == BENEFIT:
            own = self.cohorts.rollup[self.cohort[rows]]
            rate, floats = np.where(np.isnan(own), rate, own), floats & np.isnan(own)
        months["floats"][rows[floats]] |= 1 << base
        months["growth"][rows, base] = 1 + rate
        rows = rows[(rate != 0) | floats]

        if base == BENEFIT and self.product.instalments == "lifetime":
            starting, cohort = Starting.of(self.basis, self.cohorts), self.cohort[rows]
            may_withdraw = self._year(rows) >= starting.year[cohort]
            months["earns_bonus"][rows[may_withdraw & months["anniversary"][rows]]] = True
            rows = rows[~may_withdraw | (starting.undecided[cohort] & ~months["optimal"][rows])]
        if continuous:
            yearly = months["growth"][rows, base]
            monthly = yearly ** (1 / 12) if terms.rollup_on == "itself" else (11 + yearly) / 12
            months["growth"][rows, base] = monthly
        months["accrues" if continuous else "rolls_up"][rows] |= 1 << base

    def _ratchet(self, base: int, terms: GrowingBase) -> None:
        if every := terms.months_between_ratchets:
            rows = np.arange(len(self.month)) if every % 12 else self.anniversaries
            rows = self._up_to_age(rows[self.month[rows] % every == 0], terms.stop_age)
            self._mark("ratchets", rows, self.months["ratchets"][rows] | 1 << base)

    def _renew(self) -> None:
        if renewal := self.product.accumulation.renewal:
            term = self.cohorts.term[self.cohort]
            every = 12 * renewal.years if renewal.years else term
            self._mark("renews", np.flatnonzero((self.month >= term) & ((self.month - term) % every == 0)))

    def _pay_instalments(self, guarantee: WithdrawalGuarantee) -> None:
        months, cohort, every = self.months, self.cohort, MONTHS_BETWEEN[guarantee.timing]
        starting = Starting.of(self.basis, self.cohorts)
        begun = self.month > 12 * (starting.year[cohort] - 1)
        rows = np.flatnonzero(begun & (self.month % every == 0))
        self._mark("instalment", rows, every / 12)
        months["chooses"][rows] = months["optimal"][rows]
        # An optimal holder who is not yet drawing chooses when to start.
        known = starting.drawing if self.basis.behaviour.strategy == "optimal" else ~starting.undecided
        months["locked_rate"] = (starting.rate * known)[cohort] * begun
        months["offered_rate"] = guarantee.rate_at(self._age(slice(None)))
        if guarantee.kind == "lifetime":
            self.instalments = RemainingInstalments(self.basis, self.cover, self.last, every)
        if self.basis.starts_by_chance:
            waiting = starting.undecided[cohort] & begun & ~months["optimal"]
            self._offer_starts(guarantee, np.flatnonzero(waiting))

    def _offer_starts(self, guarantee: WithdrawalGuarantee, rows: Ints) -> None:
        """As each year opens; and the current one, if its first instalment date is ahead. The age is that date's."""
        month, first_date = self.month[rows], 12 * (self._year(rows) - 1) + MONTHS_BETWEEN[guarantee.timing]
        opens = (month % 12 == 1) | ((rows == self.first[self.cohort[rows]]) & (month <= first_date))
        rows, age = rows[opens], (self.cohorts.issue_age[self.cohort[rows]] + first_date / 12)[opens]
        self.months["start_chance"][rows] = interpolate(self.basis.behaviour.withdrawals.start or 0.0, age)
        self.months["start_rate"][rows] = guarantee.rate_at(age)
        self.months["may_start"][rows] = self.months["start_rate"][rows] > 0

    def _offer_income(self, income: Income, some_empty: bool) -> None:
        """Price income on the dates that allow it and on which somebody may take it."""
        rows = self.final
        if income.first_year is not None:
            closing = closing_month(self.basis, self.cohorts)
            closes = (self.first + closing - self.cohorts.duration - 1)[closing > 0]
            self.months["closes"][closes] = ~self.months["optimal"][closes]
            any_time = some_empty or can_empty(self.basis) or self.basis.behaviour.annuitisation
            rows = np.union1d(rows, self.anniversaries if any_time else closes)
            rows = rows[self.month[rows] >= 12 * income.first_year]
        rows = self._up_to_age(rows, income.last_age)
        self.income = rows, IncomeDates(self.basis, income, self.cohorts, self.cohort[rows], self.month[rows])
        self.months["annuity_row"][rows] = np.arange(len(rows))

    def _value_for_moneyness(self, interest: float) -> None:
        """As if the guarantee could be used at once, with the annuity of the latest anniversary."""
        annuity = self.cover.yearly_annuities(interest)[self.cohort, self.month // 12]
        self.months["life_annuity"] = annuity
        if income := self.product.income:
            if income.rate is None:  # then it changes only at anniversaries
                rows = np.union1d(self.first, self.anniversaries)
                latest = self.month[rows] // 12 * 12
                rates = IncomeDates(self.basis, income, self.cohorts, self.cohort[rows], latest).rate
                rate = np.repeat(rates, np.diff(rows, append=len(annuity)))
            else:
                rate = interpolate(income.rate, self._age(slice(None)))
            self.months["income_worth"] = rate * (1 + annuity)
