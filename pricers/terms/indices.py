"""An index, and the ways of saying how much it moves."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricers.terms.spec import (
    ByTenor,
    Correlation,
    Floats,
    Number,
    Rate,
    Spec,
    Speed,
    Volatility,
    accumulate,
    decayed_time,
)

Variance = Annotated[Number, Field(ge=0, le=1.5**2)]
VarianceVolatility = Annotated[Number, Field(ge=0, le=5)]

_BY_TERM = ("volatility", "implied_volatility")
_WAYS = (*_BY_TERM, "variance", "variance_of")
VOLATILITY_KEYS = (*_WAYS, "scale")


class Heston(Spec):
    """`dv = speed (mean - v) dt + volatility sqrt(v) dZ`, from `initial`."""

    initial: Variance
    mean: Variance
    speed: Speed
    volatility: VarianceVolatility
    correlation: Correlation  # of Z with the index's shock

    def total(self, years: Floats) -> Floats:
        """The expected integral of the variance."""
        return self.mean * years + (self.initial - self.mean) * decayed_time(self.speed, years)

    def scaled(self, by: float) -> Self:
        """Of an index that moves so many times as much."""
        return self.replace(
            initial=self.initial * by**2, mean=self.mean * by**2, volatility=self.volatility * by
        )

    def shifted(self, by: float) -> Self:
        initial, mean = (max(each**0.5 + by, 0.0) ** 2 for each in (self.initial, self.mean))
        return self.replace(initial=initial, mean=mean)


class Index(Spec):
    volatility: Volatility | ByTenor[Volatility] | None = None
    """The index's own, to which random rates add in an option's price. One figure, or its averages by years."""
    implied_volatility: Volatility | ByTenor[Volatility] | None = None
    """In place of `volatility`: as the market quotes it for Black's formula. One figure, or by years."""
    variance: Heston | None = None
    """In place of `volatility`: Heston's random variance."""
    variance_of: str | None = None
    """In place of `volatility`: the index whose `variance` this one shares."""
    scale: Annotated[Number, Field(gt=0, le=5)] | None = None
    """With `variance_of`: this index's volatility over that one's; 1 by default."""
    rate_correlation: Correlation = 0.0
    """With the short rate."""
    risk_premium: Rate = 0.0
    """Growth above the short rate; zero for pricing."""
    asset_class: Literal["equity", "other"] = "equity"
    """An equity stress moves only the indices that are equity."""

    @model_validator(mode="after")
    def _moves_in_one_way(self) -> Self:
        given = [key for key in _WAYS if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"has both {given[0]} and {given[1]}; expected one, so set the other to null")
        if not given:
            raise ValueError(
                "volatility is missing; expected that, or in its place implied_volatility, variance or variance_of"
            )
        if self.scale and not self.variance_of:
            raise ValueError("scale is of another index's variance; give variance_of too, or drop it")
        if isinstance(table := getattr(self, given[0]), dict):
            tenors = np.array(sorted(table))
            falls = np.diff(self.total_variance(tenors)) < -1e-12
            if falls.any():
                raise ValueError(
                    f"{given[0]} falls so fast before {tenors[1:][falls][0]:g} years that total variance "
                    "shrinks; expected volatility^2 * years to grow"
                )
        return self

    def total_variance(self, years: Floats) -> Floats:
        """By `volatility` or `implied_volatility`: it is linear between their terms."""
        given = self.implied_volatility if self.volatility is None else self.volatility
        assert given is not None
        return accumulate({t: v**2 for t, v in given.items()} if isinstance(given, dict) else given**2, years)

    def shifted(self, by: float) -> Self:
        """One that shares another's variance moves with that."""
        for key in _BY_TERM:
            if isinstance(given := getattr(self, key), dict):
                return self.replace(**{key: {tenor: max(each + by, 0.0) for tenor, each in given.items()}})
            if given is not None:
                return self.replace(**{key: max(given + by, 0.0)})
        return self.replace(variance=self.variance.shifted(by)) if self.variance and by else self
