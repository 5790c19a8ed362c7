"""Interest rates, equity indices and funds."""

from itertools import combinations
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricers.terms.spec import (
    ByTenor,
    Correlation,
    Fee,
    Floats,
    Number,
    Rate,
    Share,
    Spec,
    Speed,
    Volatility,
    accumulate,
    decayed_time,
    interpolate,
)

RateVolatility = Annotated[Number, Field(ge=0, le=0.2)]


class _Rates(Spec):
    shift: Rate | ByTenor[Rate] = 0.0
    """Added to every zero rate; a table by years is linear between its points and flat beyond."""

    def log_discount(self, years: Floats) -> Floats:
        """The log of today's price of 1 paid after `years`."""
        return self._unshifted(years) - interpolate(self.shift, years) * years

    def shifted(self, by: float | dict[float, float]) -> Self:
        tenors = sorted({tenor for table in (self.shift, by) if isinstance(table, dict) for tenor in table})
        tenors = tenors or [1.0]
        total = interpolate(self.shift, tenors) + interpolate(by, tenors)
        return self.replace(shift=dict(zip(tenors, total.tolist(), strict=True)))

    def _unshifted(self, years: Floats) -> Floats:
        raise NotImplementedError


class Flat(_Rates):
    model: Literal["flat"] = "flat"
    rate: Rate
    """Continuously compounded."""

    def _unshifted(self, years: Floats) -> Floats:
        return -self.rate * years


class _Fitted(_Rates):
    zero_rates: ByTenor[Rate]
    """Continuous rates by years; discount factors are log-linear and the last forward rate runs on."""

    def _unshifted(self, years: Floats) -> Floats:
        return -accumulate(self.zero_rates, years)


class Curve(_Fitted):
    model: Literal["curve"] = "curve"


class HullWhite(_Fitted):
    model: Literal["hull_white"] = "hull_white"
    speed: Speed
    """Of mean reversion."""
    volatility: RateVolatility
    """Of the short rate."""


class Vasicek(_Rates):
    model: Literal["vasicek"] = "vasicek"
    initial: Rate
    """Today's short rate."""
    mean: Rate
    """The level to which it reverts."""
    speed: Speed
    """Of mean reversion."""
    volatility: RateVolatility
    """Of the short rate."""

    def _unshifted(self, years: Floats) -> Floats:
        decayed = decayed_time(self.speed, years)
        x = self.speed * years
        # The variance of the integrated rate over volatility^2; its closed form cancels for small x.
        series = years**3 * (1 / 3 - x / 4 + 7 * x**2 / 60 - x**3 / 24 + 31 * x**4 / 2520)
        closed = (years - decayed - self.speed * decayed**2 / 2) / max(self.speed, 1e-100) ** 2
        variance = self.volatility**2 * np.where(x < 0.01, series, closed)
        return -self.mean * years - (self.initial - self.mean) * decayed + variance / 2


Rates = Annotated[Flat | Curve | Vasicek | HullWhite, Field(discriminator="model")]


class Index(Spec):
    volatility: Volatility | ByTenor[Volatility]
    """One figure, or implied volatilities by years: total variance is linear between them."""
    rate_correlation: Correlation = 0.0
    """With the short rate."""
    risk_premium: Rate = 0.0
    """Growth above the short rate; zero for pricing."""
    asset_class: Literal["equity", "other"] = "equity"
    """An equity stress moves only the indices that are equity."""

    @model_validator(mode="after")
    def _variance_grows(self) -> Self:
        if isinstance(self.volatility, dict):
            tenors = np.array(sorted(self.volatility))
            falls = np.diff(self.variance(tenors)) < -1e-12
            if falls.any():
                raise ValueError(
                    f"volatility falls so fast before {tenors[1:][falls][0]:g} years that total variance "
                    "shrinks; expected volatility^2 * years to grow"
                )
        return self

    def variance(self, years: Floats) -> Floats:
        given = self.volatility
        return accumulate({t: v**2 for t, v in given.items()} if isinstance(given, dict) else given**2, years)

    def shifted(self, by: float) -> Self:
        given = self.volatility
        if isinstance(given, dict):
            return self.replace(volatility={tenor: max(value + by, 0.0) for tenor, value in given.items()})
        return self.replace(volatility=max(given + by, 0.0))


class Fund(Spec):
    mix: dict[str, Share] = Field(default_factory=dict)
    """Weights by index, restored every month; they add up to 1."""
    credited_rate: Rate | None = None
    """In place of `mix`: a fixed account, which grows at this effective rate and bears no management fee."""
    fee: Fee = 0.0
    """Continuous, on the fund."""

    @model_validator(mode="after")
    def _fully_invested(self) -> Self:
        if bool(self.mix) == self.is_fixed:
            raise ValueError("give either mix, such as mix: {equity: 1}, or credited_rate")
        if self.mix and abs(sum(self.mix.values()) - 1) > 1e-9:
            raise ValueError(f"the mix adds up to {sum(self.mix.values()):g}; expected 1")
        return self

    @property
    def is_fixed(self) -> bool:
        return self.credited_rate is not None


class Market(Spec):
    rates: Rates
    equity: Index | None = None
    """The index that a policy without funds holds."""
    indices: dict[str, Index] = Field(default_factory=dict)
    """Further indices, for funds."""
    correlations: dict[str, dict[str, Correlation]] = Field(default_factory=dict)
    """Between indices, each pair once: `{large: {small: 0.76}}`."""
    funds: dict[str, Fund] = Field(default_factory=dict)
    """A policy holds an amount in each, in the column `fund_<name>`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.equity and "equity" in self.indices:
            raise ValueError("equity is given twice; drop indices.equity")
        if not self.all_indices:
            raise ValueError("give equity, such as equity: {volatility: 0.2}, or indices and funds")
        named = {f"funds.{name}.mix": list(fund.mix) for name, fund in self.funds.items()}
        named |= {f"correlations.{name}": [name, *row] for name, row in self.correlations.items()}
        for key, names in named.items():
            if unknown := [name for name in names if name not in self.all_indices]:
                raise ValueError(f'{key} names "{unknown[0]}"; expected one of {", ".join(self.all_indices)}')
        if np.linalg.eigvalsh(self.correlation_matrix())[0] < -1e-10:
            raise ValueError("the correlations and each rate_correlation cannot all hold at once; lower some")
        return self

    @property
    def all_indices(self) -> dict[str, Index]:
        """Every index by name, `equity` first and the others in alphabetical order."""
        indices = self.indices | ({"equity": self.equity} if self.equity else {})
        return {name: indices[name] for name in sorted(indices, key=lambda name: (name != "equity", name))}

    @property
    def fund_mixes(self) -> Floats:
        """Weights by fund and index."""
        rows = [[fund.mix.get(name, 0.0) for name in self.all_indices] for fund in self.funds.values()]
        return np.reshape(rows, (len(self.funds), len(self.all_indices)))

    def correlation_matrix(self) -> Floats:
        """Of the indices and then the short rate."""
        matrix = np.eye(len(self.all_indices) + 1)
        for (i, one), (j, other) in combinations(enumerate(self.all_indices), 2):
            given = {self.correlations.get(a, {}).get(b) for a, b in ((one, other), (other, one))} - {None}
            if len(given) != 1:
                raise ValueError(f"correlations needs one figure for {one} with {other}; found {len(given)}")
            matrix[i, j] = matrix[j, i] = given.pop()
        matrix[-1, :-1] = matrix[:-1, -1] = [index.rate_correlation for index in self.all_indices.values()]
        return matrix

    def shifted(self, rates: float | dict[float, float] = 0.0, volatility: float = 0.0) -> Self:
        """The same market with its zero rates and every index's volatility moved."""
        return self.replace(
            rates=self.rates.shifted(rates) if rates else self.rates,
            equity=self.equity and self.equity.shifted(volatility),
            indices={name: index.shifted(volatility) for name, index in self.indices.items()},
        )
