"""Mortality assumptions. `pricers.market.lives` turns them into survival curves."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pricers.terms.spec import OLDEST_AGE, ByAge, Correlation, Number, Share, Spec, Speed, Whole

Multiplier = Annotated[Number, Field(ge=0, le=20)]
Force = Annotated[Number, Field(ge=0, le=1)]
CalendarYear = Annotated[Whole, Field(ge=1800, le=2300)]


class LifeTable(Spec):
    """Yearly death probabilities for one sex. Nobody outlives the last age."""

    name: str = ""
    """For the report."""
    first_age: int
    """Of the rates."""
    rates: Annotated[tuple[Share, ...], Field(min_length=1)]
    """Ultimate rates, for each age from `first_age`."""
    select: dict[int, tuple[Share | None, ...]] = Field(default_factory=dict)
    """By issue age, the rates from policy year 1; where there is none, the ultimate rate holds."""

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.rates) - 1


class ImprovementScale(Spec):
    """The yearly fall in death probabilities for one sex. The rates at its edges run on."""

    name: str = ""
    """For the report."""
    first_age: int
    """Of the rates."""
    first_year: CalendarYear | None = None
    """The calendar year of the first column; absent where the scale depends on age alone."""
    rates: tuple[tuple[float, ...], ...]
    """By age, then by calendar year: the fall from the year before to that year."""

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        widths = {len(row) for row in self.rates}
        if len(widths) != 1 or 0 in widths or (self.first_year is None and widths != {1}):
            raise ValueError("expected a row of rates for each age: one rate, or one a year from first_year")
        if any(abs(rate) >= 1 for row in self.rates for rate in row):
            raise ValueError("expected rates as decimals, such as 0.015")
        return self


class Improvement(Spec):
    male: ImprovementScale
    female: ImprovementScale
    base_year: CalendarYear
    """The calendar year that the table's rates describe."""


class _Mortality(Spec):
    multiplier: Multiplier | ByAge[Multiplier] = 1.0
    """Scales yearly death probabilities; a table by age is linear between its points and flat beyond."""


class NoMortality(_Mortality):
    model: Literal["none"] = "none"


class Gompertz(_Mortality):
    model: Literal["gompertz"] = "gompertz"
    modal_age: Annotated[Number, Field(gt=0, le=200)]
    """The commonest age at death."""
    dispersion: Annotated[Number, Field(ge=1, le=100)]
    """In years."""


class TableMortality(_Mortality):
    model: Literal["table"] = "table"
    male: LifeTable
    female: LifeTable
    improvement: Improvement | None = None


class MeanReverting(_Mortality):
    """A Gaussian force of mortality that reverts to a Gompertz trend."""

    model: Literal["mean_reverting"] = "mean_reverting"
    reference_age: Annotated[Number, Field(ge=0, le=OLDEST_AGE)]
    """The age that `initial` and `level` describe."""
    initial: Force
    """Today's force of mortality."""
    level: Force
    """Today's trend."""
    growth: Annotated[Number, Field(ge=0, le=0.5)]
    """Of the trend, a year."""
    speed: Speed
    """Of mean reversion."""
    volatility: Annotated[Number, Field(ge=0, le=0.2)]
    """Of the force of mortality."""
    rate_correlation: Correlation = 0.0
    """With the short rate."""


Mortality = Annotated[NoMortality | Gompertz | TableMortality | MeanReverting, Field(discriminator="model")]
