"""What a contract promises and what it charges."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricers.terms.bases import (
    BASES,
    GROWING_BASES,
    Base,
    GrowingBase,
    GuaranteedBase,
    HighWater,
    PremiumBase,
    PremiumMultiple,
)
from pricers.terms.spec import (
    LONGEST_TERM,
    Age,
    ByAge,
    Fee,
    Floats,
    Ints,
    OrNone,
    Rate,
    Share,
    Spec,
    Years,
    YearsOrZero,
    by_policy_year,
    in_steps,
    interpolate,
)

MONTHS_BETWEEN = {"monthly": 1, "quarterly": 3, "annual": 12, "anniversary": 12}


class Fees(Spec):
    management: Fee = 0.0
    """Continuous, on the account; not the guarantee's income."""
    management_share: Share = 0.0
    """The part of the management fee that the insurer keeps and sets against claims."""
    rider: Fee = 0.0
    """The guarantee's fee a year."""
    basis: Literal["account", GuaranteedBase, "income_value", "greater_of"] = "account"
    """What the rider fee is charged on; `greater_of` is the greater of account and benefit base."""
    timing: Literal["continuous", "monthly", "quarterly", "annual"] = "continuous"
    """When the rider fee is taken, in arrears."""

    @property
    def base(self) -> str:
        """The base that the rider fee follows, or `account`."""
        return "benefit_base" if self.basis in ("income_value", "greater_of") else self.basis


class DeathFee(Spec):
    rate: Fee = 0.0
    """A year."""
    basis: Literal["account", Base] = "account"
    """What it is charged on."""


class Earnings(Spec):
    share: Share = 0.0
    """Of the account's gain over the premium base."""
    cap: OrNone[PremiumMultiple] = None
    """The gain counts up to so many times the premium base."""


class Death(Spec):
    pays: tuple[Literal["account", GuaranteedBase], ...] = ("account",)
    """Death pays the greatest of these; an empty list pays nothing."""
    timing: Literal["monthly", "continuous", "annual"] = "monthly"
    """When deaths are settled."""
    ends_when_empty: bool = False
    """Whether death cover ends once the account is empty."""
    fee: DeathFee = DeathFee()
    """A second rider fee, taken just after the first."""
    earnings: Earnings = Earnings()
    """An earnings enhancement, paid on top."""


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
    bases: tuple[GuaranteedBase, ...] = ()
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
    bases: Annotated[tuple[GuaranteedBase, ...], Field(min_length=1)] = ("benefit_base",)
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
    steps: bool = False
    """Whether a rate by age holds from its age to the next, and is not linear between them."""
    share_when_empty: Share = 1.0
    """Scales the instalments that fall due on an empty account."""

    @model_validator(mode="after")
    def _table_is_for_life(self) -> Self:
        if self.kind == "term" and isinstance(self.rate, dict):
            raise ValueError("a rate by age needs kind: lifetime; a term guarantee has one rate")
        return self

    def rate_at(self, age: Floats) -> Floats:
        return (in_steps if self.steps else interpolate)(self.rate, age)


class Surrender(Spec):
    basis: Literal["account", "premium_base"] = "account"
    """What a lapse's surrender charge is a share of. It takes at most the account."""
    free_share: Share = 0.0
    """The share of that which bears no charge."""


class Product(Spec):
    term_years: Years | None = None
    """Years from issue to maturity."""
    maturity_age: Age | None = None
    """In place of `term_years`."""
    fees: Fees = Fees()
    """What the account is charged."""
    benefit_base: GrowingBase = GrowingBase()
    """How the benefit base grows."""
    high_water: HighWater = HighWater()
    """How the high-water mark grows."""
    death_base: GrowingBase = GrowingBase()
    """How the death base grows; it lets a death benefit roll up beside a withdrawal guarantee."""
    premium_base: PremiumBase = PremiumBase()
    """How the premium base is reduced."""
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
    surrender: Surrender = Surrender()
    """How those charges apply to a lapse."""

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
        """The bases that a valuation must follow: those of the benefits, the charges and any withdrawals."""
        read = {*self.guaranteed_bases, self.fees.base}
        if self.death.fee.rate:
            read.add(self.death.fee.basis)
        if withdrawing and self.withdrawals.allowance:
            read.add("benefit_base")
        if self.instalments == "term" or self.death.earnings.share or self.charges_on_premium:
            read.add("premium_base")
        read |= {other for base in GROWING_BASES if base in read for other in getattr(self, base).reads}
        return tuple(base for base in BASES if base in read)

    @property
    def charges_on_premium(self) -> bool:
        return self.surrender.basis == "premium_base" and any(self.surrender_charges)

    @property
    def instalments(self) -> Literal["term", "lifetime", "none"]:
        return self.withdrawal_guarantee.kind if self.withdrawal_guarantee else "none"

    def governing_age(self, issue_age: Floats, joint_issue_age: Floats) -> Floats:
        """Under a lifetime guarantee every age is the younger life's. A single life's second age is NaN."""
        return np.fmin(issue_age, joint_issue_age) if self.instalments == "lifetime" else issue_age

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

    def surrender_value(self, policy_year: Ints, account: Floats, premium: Floats) -> Floats:
        charge = self.surrender_charge(policy_year) * (1 - self.surrender.free_share)
        return np.maximum(account - charge * (premium if self.charges_on_premium else account), 0)
