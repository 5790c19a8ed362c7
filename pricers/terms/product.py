"""What a contract promises and what it charges."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricers.terms.spec import (
    LONGEST_TERM,
    Age,
    ByAge,
    ByYear,
    Fee,
    Floats,
    Ints,
    OrNone,
    Rate,
    Share,
    Spec,
    Whole,
    Years,
    by_policy_year,
)

Base = Literal["benefit_base", "high_water", "premium_base"]
BASES: tuple[Base, ...] = ("benefit_base", "high_water", "premium_base")
MONTHS_BETWEEN = {"monthly": 1, "quarterly": 3, "annual": 12, "anniversary": 12}

YearsOrZero = Annotated[Whole, Field(ge=0, le=LONGEST_TERM)]


class Fees(Spec):
    management: Fee = 0.0
    """Continuous, on the account; not the guarantee's income."""
    management_share: Share = 0.0
    """The part of the management fee that the insurer keeps and sets against claims."""
    rider: Fee = 0.0
    """The guarantee's fee a year."""
    basis: Literal["account", "benefit_base", "income_value", "premium_base", "greater_of"] = "account"
    """What the rider fee is charged on; `greater_of` is the greater of account and benefit base."""
    timing: Literal["continuous", "monthly", "quarterly", "annual"] = "continuous"
    """When the rider fee is taken, in arrears."""


class FloatingRollup(Spec):
    spread: Rate
    """Added to the short rate of the month that ends at the anniversary."""


class BenefitBase(Spec):
    rollup: Rate | ByYear[Rate] | FloatingRollup = 0.0
    """Effective a year: one rate, a list by policy year whose last entry repeats, or `{spread: x}`."""
    accrual: Literal["annual", "continuous"] = "annual"
    """Whether the roll-up is credited at anniversaries or all the time."""
    ratchet_years: YearsOrZero = 0
    """The base rises to the account every so many anniversaries; 0 is never."""
    stop_age: OrNone[Age] = None
    """The last age at which the base rolls up or ratchets."""

    @model_validator(mode="after")
    def _floating_is_annual(self) -> Self:
        if isinstance(self.rollup, FloatingRollup) and self.accrual == "continuous":
            raise ValueError("a roll-up over the short rate is credited yearly; set accrual: annual")
        return self


class HighWater(Spec):
    ratchet_years: YearsOrZero = 1
    """The high-water mark rises to the account every so many anniversaries; 0 is never."""
    stop_age: OrNone[Age] = None
    """The last age at which it ratchets."""


class Death(Spec):
    pays: tuple[Literal["account", "benefit_base", "high_water", "premium_base"], ...] = ("account",)
    """Death pays the greatest of these; an empty list pays nothing."""
    timing: Literal["monthly", "continuous", "annual"] = "monthly"
    """When deaths are settled."""
    ends_when_empty: bool = False
    """Whether death cover ends once the account is empty."""


class Renewal(Spec):
    """At the end of each term the account is topped up, the bases rise to it, and a new term starts."""

    years: OrNone[Years] = None
    """The length of each new term; the original term by default."""
    until_age: OrNone[Age] = None
    """The contract settles for the last time at this age."""
    horizon_years: OrNone[Years] = None
    """Or at the last anniversary within so many years of the valuation, whichever is first."""

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.until_age is None and self.horizon_years is None:
            raise ValueError("say when renewals end: give until_age or horizon_years")
        return self


class Accumulation(Spec):
    bases: tuple[Base, ...] = ()
    """Maturity pays at least the greatest of these."""
    renewal: Renewal | None = None
    """Makes the guarantee renew."""

    @model_validator(mode="after")
    def _renews_something(self) -> Self:
        if self.renewal and not self.bases:
            raise ValueError("a renewal needs bases to top the account up to, such as bases: [benefit_base]")
        return self


class Annuity(Spec):
    years: OrNone[Years] = None
    """The number of yearly payments, in advance; to age 120 by default."""
    certain_years: YearsOrZero = 0
    """How many of them are paid whether or not the holder lives."""
    survivor_share: Share = 1.0
    """The share that goes on to a policy's second life after the holder's death."""


class Income(Spec):
    rate: Fee | ByAge[Fee] | None = None
    """Yearly income for each unit of base, or a table of that by age."""
    guaranteed_interest: Rate | None = None
    """In place of `rate`: one over the annuity at this effective rate, on unadjusted mortality."""
    bases: Annotated[tuple[Base, ...], Field(min_length=1)] = ("benefit_base",)
    """Income is bought with the greatest of these."""
    annuity: Annuity = Annuity()
    """What the income is."""
    first_year: OrNone[Years] = None
    """The first anniversary at which income may be taken; maturity by default."""
    last_age: OrNone[Age] = None
    """The last age at which income may be taken."""

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        if (self.rate is None) == (self.guaranteed_interest is None):
            raise ValueError("give either rate or guaranteed_interest")
        return self


class Withdrawals(Spec):
    allowance: Share = 0.0
    """The share of the benefit base that may be taken each year without penalty."""
    excess_share_of: Literal["account_after_allowance", "account_before"] = "account_after_allowance"
    """An excess cuts the bases by its share of this."""


class WithdrawalGuarantee(Spec):
    kind: Literal["term", "lifetime"]
    """`term` pays back the benefit base; `lifetime` pays while the holder lives."""
    rate: Share | ByAge[Share]
    """A year's instalments over the premium (term) or the base (lifetime; may be by age at the first)."""
    timing: Literal["annual", "quarterly", "monthly"] = "annual"
    """When instalments are paid, in arrears."""
    first_year: Years = 1
    """The first policy year with instalments."""

    @model_validator(mode="after")
    def _table_is_for_life(self) -> Self:
        if self.kind == "term" and isinstance(self.rate, dict):
            raise ValueError("a rate by age needs kind: lifetime; a term guarantee has one rate")
        return self


class Product(Spec):
    term_years: Years | None = None
    """Years from issue to maturity."""
    maturity_age: Age | None = None
    """In place of `term_years`."""
    fees: Fees = Fees()
    """What the account is charged."""
    benefit_base: BenefitBase = BenefitBase()
    """How the benefit base grows."""
    high_water: HighWater = HighWater()
    """How the high-water mark grows."""
    death: Death = Death()
    """The death benefit (GMDB)."""
    accumulation: Accumulation = Accumulation()
    """The accumulation guarantee (GMAB)."""
    income: Income | None = None
    """The income guarantee (GMIB)."""
    withdrawals: Withdrawals = Withdrawals()
    """What may be taken out without penalty."""
    withdrawal_guarantee: WithdrawalGuarantee | None = None
    """The withdrawal guarantee (GMWB or GLWB)."""
    surrender_charges: tuple[Share, ...] = ()
    """By policy year; zero after the list ends."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.term_years is None) == (self.maturity_age is None):
            raise ValueError("give either term_years or maturity_age (set the other to null)")
        if self.fees.basis == "income_value" and self.income is None:
            raise ValueError("fees.basis: income_value needs an income section")
        if self.withdrawal_guarantee and self.withdrawals.allowance:
            raise ValueError(
                "a withdrawal guarantee's instalment is its allowance; drop withdrawals.allowance"
            )
        return self

    @property
    def guaranteed_bases(self) -> tuple[Base, ...]:
        """The bases that some benefit reads."""
        read = {*self.death.pays, *self.accumulation.bases, *(self.income.bases if self.income else ())}
        if self.withdrawal_guarantee:
            read.add("benefit_base")
        return tuple(base for base in BASES if base in read)

    def followed_bases(self, withdrawing: bool = True) -> tuple[Base, ...]:
        """The bases that a valuation must follow: those of the benefits, the fee and any withdrawals."""
        read = set(self.guaranteed_bases)
        if self.fees.basis != "account":
            read.add("premium_base" if self.fees.basis == "premium_base" else "benefit_base")
        if withdrawing and self.withdrawals.allowance:
            read.add("benefit_base")
        if self.instalments == "term":
            read.add("premium_base")
        return tuple(base for base in BASES if base in read)

    @property
    def ratcheting_bases(self) -> tuple[Base, ...]:
        years = {"benefit_base": self.benefit_base.ratchet_years, "high_water": self.high_water.ratchet_years}
        return tuple(base for base in self.followed_bases() if years.get(base))

    @property
    def instalments(self) -> Literal["term", "lifetime", "none"]:
        return self.withdrawal_guarantee.kind if self.withdrawal_guarantee else "none"

    def term_months(self, issue_age: Ints) -> Ints:
        """Months from issue to maturity, or to the first renewal."""
        if self.maturity_age is not None:
            return 12 * (self.maturity_age - issue_age)
        return np.full_like(issue_age, 12 * (self.term_years or 0))

    def last_month(self, issue_age: Ints, duration: Ints, term: Ints) -> Ints:
        """The policy month of the last settlement, renewals included."""
        renewal = self.accumulation.renewal
        if renewal is None:
            return term
        last = np.full_like(term, 12 * LONGEST_TERM)
        if renewal.until_age is not None:
            last = np.minimum(last, 12 * (renewal.until_age - issue_age))
        if renewal.horizon_years is not None:
            last = np.minimum(last, 12 * (duration // 12 + renewal.horizon_years))
        return np.maximum(last, term)

    def surrender_charge(self, policy_year: Ints) -> Floats:
        return by_policy_year((*self.surrender_charges, 0.0), policy_year)
