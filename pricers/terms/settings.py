"""How to price, and what else to work out."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pricers.terms.spec import Fee, Number, Rate, Spec, Whole, Years

MOST_PATHS = 2**22
MOST_REFINEMENTS = 6


def _in_blocks(given: object) -> object:
    if given != "all" and not (isinstance(given, int | float) and given > 1 and given % 32 == 0):
        raise ValueError("expected a multiple of 32, or all")
    return given


class Engine(Spec):
    name: Literal["auto", "analytic", "pde", "montecarlo"] = "auto"
    """`auto` takes, of the engines that are exact for a group, the cheapest at the accuracy asked for."""
    paths: Annotated[Whole, Field(ge=2, le=MOST_PATHS)] = 4096
    """Monte Carlo paths, rounded up to a multiple of 32; powers of two are the most accurate."""
    paths_per_policy: Annotated[
        Annotated[int, Field(ge=32, multiple_of=32)] | Literal["all"], BeforeValidator(_in_blocks)
    ] = "all"
    """How many of them each policy is valued on. A few suit a large book's totals, but not each policy's figures."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """Of the Monte Carlo draws."""
    sampling: Literal["auto", "monthly", "endowment", "plain"] = "auto"
    """Quasi-random monthly paths, only the dates that the payoff reads, or pseudo-random monthly paths."""
    precision: Literal["double", "single"] = "double"
    """Of monthly Monte Carlo paths. `single` is about twice as fast, and differs only by rounding."""
    refinement: Annotated[Whole, Field(ge=0, le=MOST_REFINEMENTS)] = 0
    """How many times to halve the PDE's steps before it starts to refine by itself."""
    tolerance: Annotated[Number, Field(gt=0, le=0.5)] | None = None
    """A relative error for the book's reserve, or under a product for its own; a pilot then chooses paths and grids."""
    annuity_factor: Literal["exact", "expected"] = "exact"
    """`expected` is an approximation: it freezes the annuity at its mean."""
    rates: Literal["model", "deterministic"] = "model"
    """`deterministic` is an approximation: it drops rate volatility and keeps the curve."""

    @property
    def approximations(self) -> list[str]:
        asked = {"annuity_factor": "expected", "rates": "deterministic"}
        return [f"{key}: {value}" for key, value in asked.items() if getattr(self, key) == value]


class PriceOfRisk(Spec):
    """Pricing adds `-(c1 + c2 x)` to the real-world drift of x."""

    c1: Rate = 0.0
    """The constant part."""
    c2: Annotated[Number, Field(ge=-5, le=5)] = 0.0
    """The part in proportion to the variable."""


class RiskPremia(Spec):
    """What separates the real world from the pricing measure."""

    equity: Rate | dict[str, Rate] | None = None
    """Growth above the short rate, for all indices or by index; each index's `risk_premium` by default."""
    rates: PriceOfRisk = PriceOfRisk()
    """Of the short rate."""
    mortality: PriceOfRisk = PriceOfRisk()
    """Of a mean-reverting force of mortality."""


class Expenses(Spec):
    """Paid monthly in advance, for the policies in force."""

    per_policy: Annotated[Number, Field(ge=0)] = 0.0
    """A year, in today's money."""
    inflation: Rate = 0.0
    """Effective a year, on `per_policy`."""
    share_of_account: Fee = 0.0
    """A year."""


class Hedging(Spec):
    """What is traded, and how the reserve is found on the way."""

    rebalance_months: Annotated[Whole, Field(ge=1, le=120)] = 1
    """Between trades, in which units are held."""
    greeks: Annotated[tuple[Literal["delta", "rho"], ...], Field(min_length=1)] = ("delta",)
    """What is offset: delta with each index, and rho with a zero-coupon bond."""
    bond_years: Years = 10
    """Of that bond, at each rebalancing."""
    cost: Annotated[Number, Field(ge=0, le=0.05)] = 0.0
    """A share of each amount traded."""
    method: Literal["auto", "regression"] = "auto"
    """`auto` reads the PDE's own surfaces for each policy that the PDE can price, and regresses the others."""
    training_paths: Annotated[Whole, Field(ge=512, le=2**15, multiple_of=256)] | None = None
    """Pricing paths for each policy's regression; by default from 8,192 in a small book to 2,048 in a large one."""

    @model_validator(mode="after")
    def _bond_lasts(self) -> Self:
        if "rho" in self.greeks and self.rebalance_months > 12 * self.bond_years:
            raise ValueError("the bond would mature between rebalancings; raise bond_years")
        return self
