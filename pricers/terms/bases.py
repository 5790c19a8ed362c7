"""The amounts that guarantees are measured on, and the terms by which each grows and is reduced."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from pricers.terms.spec import LONGEST_TERM, Age, ByYear, Number, OrNone, Rate, Spec, Whole, YearsOrZero

Base = Literal["benefit_base", "high_water", "death_base", "premium_base", "bonus_base"]
BASES: tuple[Base, ...] = get_args(Base)
GROWING_BASES = BASES[:3]  # those that may roll up and ratchet

GuaranteedBase = Literal["benefit_base", "high_water", "death_base", "premium_base"]
Reduction = Literal["allowance", "pro_rata", "dollar"]
PremiumMultiple = Annotated[Number, Field(gt=0, le=20)]


class FloatingRollup(Spec):
    spread: Rate
    """Added to the short rate of the month that ends at the anniversary."""


class GrowingBase(Spec):
    rollup: Rate | ByYear[Rate] | FloatingRollup = 0.0
    """Effective a year: one rate, a list by policy year whose last entry repeats, or `{spread: x}`."""
    rollup_on: Literal["itself", "premium_base", "bonus_base"] = "itself"
    """The roll-up adds its rate times this; another base makes it simple interest."""
    rollup_years: OrNone[YearsOrZero] = None
    """The last anniversary with a roll-up."""
    cap: OrNone[PremiumMultiple] = None
    """The roll-up stops at so many times the premium base; a ratchet may pass that."""
    accrual: Literal["annual", "continuous"] = "annual"
    """Whether the roll-up is credited at anniversaries or all the time."""
    ratchet_years: YearsOrZero = 0
    """The base rises to the account every so many anniversaries; 0 is never."""
    ratchet_months: Annotated[Whole, Field(ge=0, le=12 * LONGEST_TERM)] = 0
    """In place of `ratchet_years`: every so many policy months."""
    stop_age: OrNone[Age] = None
    """The last age, at the policy year's end, at which the base rolls up or ratchets."""
    reduction: Reduction = "allowance"
    """By a withdrawal: the allowance dollar for dollar and the excess in proportion, or all of it one way."""

    @model_validator(mode="after")
    def _floating_is_annual(self) -> Self:
        if self.floats and self.accrual == "continuous":
            raise ValueError("a roll-up over the short rate is credited yearly; set accrual: annual")
        return self

    @property
    def floats(self) -> bool:
        return isinstance(self.rollup, FloatingRollup)

    @property
    def months_between_ratchets(self) -> int:
        """Zero if there are none."""
        return self.ratchet_months or 12 * self.ratchet_years

    @property
    def reads(self) -> list[Base]:
        """The other bases that its roll-up depends on."""
        simple: list[Base] = [] if self.rollup_on == "itself" else [self.rollup_on]
        return [*simple, "premium_base"] if self.cap else simple


class HighWater(GrowingBase):
    ratchet_years: YearsOrZero = 1
    """The high-water mark rises to the account every so many anniversaries; 0 is never."""


class PremiumBase(Spec):
    reduction: Reduction = "pro_rata"
    """By a withdrawal, as for the other bases."""
