"""Compile a product, its assumptions and a batch of policies to a `Schedule`, all cohorts at once."""

import numpy as np

from pricers.contract.calendar import Calendar, lapse_probability
from pricers.contract.schedule import (
    LIFETIME,
    NO_INSTALMENTS,
    TERM,
    Holdings,
    RiderFee,
    Schedule,
    Terms,
    base_set,
)
from pricers.market.annuities import IncomeDates
from pricers.terms.bases import BASES, GROWING_BASES
from pricers.terms.basis import Basis
from pricers.terms.behaviour import DynamicLapse
from pricers.terms.policies import Policies, distinct
from pricers.terms.product import MONTHS_BETWEEN, Fees
from pricers.terms.spec import Floats, Ints


def calendar_of(basis: Basis, policies: Policies) -> tuple[Calendar, Ints]:
    """Of their cohorts, and each policy's place among those."""
    keys = [policies.issue_age, policies.female, policies.joint_issue_age, policies.joint_female]
    keys += [policies.duration, policies.unseen, policies.term, policies.rollup]
    if basis.product.withdrawal_guarantee:
        keys += [policies.withdrawal_rate, policies.start_year]
    first, cohort = distinct(keys)
    return Calendar(basis, policies[first], some_empty=bool((policies.account == 0).any())), cohort


def compile_schedule(basis: Basis, calendar: Calendar, cohort: Ints) -> Schedule:
    """The calendar may be of a basis with another market."""
    fee_scale = np.ones(len(calendar.cohorts))
    if (income := basis.product.income) and basis.product.fees.basis == "income_value":
        cohorts = np.arange(len(fee_scale))
        fee_scale = IncomeDates(basis, income, calendar.cohorts, cohorts, calendar.last).on_todays_curve()
    by_policy = (each[cohort] for each in (calendar.first, calendar.length, fee_scale, calendar.dying))
    return Schedule(_terms(basis), *calendar.priced(basis), cohort, *by_policy)


def holdings(basis: Basis, schedule: Schedule, policies: Policies, weight: Floats | None = None) -> Holdings:
    fees = basis.product.fees
    on_account, on_base = _each_charge(fees, policies.rider_fee)
    columns = (
        policies.account,
        np.nan_to_num(np.column_stack([getattr(policies, base) for base in BASES])),
        policies.equity_share,
        -np.expm1(-policies.management_fee / 24),
        on_account * (fees.basis in ("account", "greater_of")),
        on_base * schedule.fee_scale,
        np.ones(len(policies)) if weight is None else weight,
    )
    return Holdings(*(np.array(column, dtype=float, order="C") for column in columns))


def _each_charge(fees: Fees, yearly: Floats) -> tuple[Floats, Floats]:
    """As a share of the account, and of a base. A continuous fee is charged twice a month."""
    if fees.timing == "continuous":
        return -np.expm1(-yearly / 24), yearly / 24
    share = yearly * MONTHS_BETWEEN[fees.timing] / 12
    return share, share


def _terms(basis: Basis) -> Terms:
    product, behaviour, death = basis.product, basis.behaviour, basis.product.death
    guarantee, lapse, kind = product.withdrawal_guarantee, behaviour.lapse, product.instalments
    dynamic, table = lapse.dynamic or DynamicLapse(), lapse.table
    growing = {base: getattr(product, base) for base in GROWING_BASES}
    reductions = {base: getattr(product, base).reduction for base in (*GROWING_BASES, "premium_base")}
    reduced = set(basis.followed_bases)
    if kind == "term":
        # The benefit base is the balance still guaranteed, and the premium sets the instalment.
        reductions["benefit_base"], reduced = "dollar", reduced - {"premium_base"}
    on_account, on_base = map(float, _each_charge(product.fees, np.array(death.fee.rate)))
    by_present_value = bool(lapse.moneyness and (product.income or kind == "lifetime"))
    is_random = basis.random_rates or basis.random_mortality
    return Terms(
        rollup_on=tuple(
            BASES.index(base if each.rollup_on == "itself" else each.rollup_on)
            for base, each in growing.items()
        ),
        caps=tuple(float(each.cap or 0) for each in growing.values()),
        reduced_bases=base_set(reduced),
        pro_rata_bases=base_set(base for base in reductions if reductions[base] == "pro_rata"),
        dollar_bases=base_set(base for base in reductions if reductions[base] == "dollar"),
        spared_bases=base_set(["bonus_base", *["benefit_base"] * (kind == "lifetime")]),
        guaranteed_bases=base_set(product.guaranteed_bases),
        continuous_fee=product.fees.timing == "continuous",
        fee_bases=base_set([product.fees.base]),
        death_fee=RiderFee(on_account * (death.fee.basis == "account"), on_base),
        death_fee_bases=base_set([death.fee.basis]),
        continuous_deaths=death.timing == "continuous",
        random_mortality=basis.random_mortality,
        death_pays_account="account" in death.pays,
        death_bases=base_set(death.pays),
        death_extras=bool(death.ends_when_empty or death.earnings.share or "account" not in death.pays),
        death_needs_account=death.ends_when_empty,
        earnings_share=float(death.earnings.share),
        earnings_cap=float(death.earnings.cap or 0),
        accumulation_bases=base_set(product.accumulation.bases),
        income_bases=base_set(product.income.bases if product.income else ()),
        random_annuity=is_random and basis.engine.annuity_factor == "exact",
        annuitisation=np.array(sorted((behaviour.annuitisation or {}).items()), dtype=float).reshape(-1, 2),
        allowance=float(product.withdrawals.allowance),
        excess_of_account_before=product.withdrawals.excess_share_of == "account_before",
        withdraws_account=bool(behaviour.withdrawals.share_of_account),
        instalments={"none": NO_INSTALMENTS, "term": TERM, "lifetime": LIFETIME}[kind],
        share_of_instalment=float(behaviour.withdrawals.share_of_instalment if kind == "lifetime" else 1),
        share_when_empty=float(guarantee.share_when_empty if guarantee else 1),
        charged_share=1.0 - product.surrender.free_share,
        charges_on_premium=product.charges_on_premium,
        dynamic_lapse=lapse.dynamic is not None,
        lapse_slope=float(dynamic.slope),
        lapse_threshold=float(dynamic.threshold),
        lapse_floor=float(dynamic.floor),
        lapse_cap=float(dynamic.cap),
        lapse_extras=bool(table or by_present_value or lapse.while_withdrawing != 1),
        lapse_bands=np.array([0.0, *table.moneyness] if table else []),
        lapse_table=lapse_probability(lapse, np.array(list(table.rows.values()) if table else [()])),
        present_value_moneyness=by_present_value,
        while_withdrawing=float(lapse.while_withdrawing),
    )
