"""Interest rates, equity indices and funds."""

from collections.abc import Sequence
from itertools import combinations
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricers.terms.indices import Heston, Index
from pricers.terms.spec import (
    ByTenor,
    Correlation,
    Fee,
    Flags,
    Floats,
    Number,
    Rate,
    Share,
    Spec,
    Speed,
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
        random = [name for name, index in self.all_indices.items() if index.variance]
        for name, index in self.all_indices.items():
            if index.variance_of not in (None, *random):
                expected = f"one of {', '.join(random)}" if random else "an index that has a variance"
                raise ValueError(f'{name}.variance_of is "{index.variance_of}"; expected {expected}')
        if np.linalg.eigvalsh(self.correlation_matrix(random))[0] < -1e-10:
            raise ValueError(
                "variance.correlation and rate_correlation cannot both hold, as the variance is independent "
                "of rates; lower one"
            )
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

    @property
    def fixed_funds(self) -> Flags:
        return np.array([fund.is_fixed for fund in self.funds.values()], dtype=bool)

    def heston(self, name: str) -> Heston | None:
        """The variance as it is for that index, if it has or shares one."""
        index = self.all_indices[name]
        if not index.variance_of or not (shared := self.all_indices[index.variance_of].variance):
            return index.variance
        along = shared.correlation * self._between(name, index.variance_of)
        return shared.scaled(index.scale or 1.0).replace(correlation=along)

    @property
    def random_variances(self) -> dict[str, Heston]:
        """By the index that has it. One with no volatility is only a term structure."""
        given = {name: index.variance for name, index in self.all_indices.items()}
        return {name: each for name, each in given.items() if each and each.volatility}

    def varies(self, name: str) -> bool:
        """Whether that index's volatility is random."""
        return (self.all_indices[name].variance_of or name) in self.random_variances

    def _between(self, one: str, other: str) -> float:
        given = {self.correlations.get(a, {}).get(b) for a, b in ((one, other), (other, one))} - {None}
        if len(given) != 1:
            raise ValueError(f"correlations needs one figure for {one} with {other}; found {len(given)}")
        return given.pop() or 0.0

    def correlation_matrix(self, variances: Sequence[str] = ()) -> Floats:
        """Of the indices, the variances of those that are named, and then the short rate.

        A variance goes with other indices and variances only through its own index, and not with rates.
        """
        indices, count = self.all_indices, len(self.all_indices)
        between = np.eye(count)
        for (i, one), (j, other) in combinations(enumerate(indices), 2):
            between[i, j] = between[j, i] = self._between(one, other)
        loadings = np.eye(count + len(variances) + 1, count)
        for row, name in enumerate(variances, count):
            loadings[row, list(indices).index(name)] = getattr(indices[name].variance, "correlation", 0.0)
        matrix = loadings @ between @ loadings.T
        matrix[-1, :count] = matrix[:count, -1] = [index.rate_correlation for index in indices.values()]
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def shifted(self, rates: float | dict[float, float] = 0.0, volatility: float = 0.0) -> Self:
        """The same market with its zero rates and every index's volatility moved."""
        return self.replace(
            rates=self.rates.shifted(rates) if rates else self.rates,
            equity=self.equity and self.equity.shifted(volatility),
            indices={name: index.shifted(volatility) for name, index in self.indices.items()},
        )
