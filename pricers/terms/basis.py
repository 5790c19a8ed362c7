"""Everything but the policies that a valuation depends on."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from hashlib import sha256
from typing import Any, Self

from numpy.lib.stride_tricks import sliding_window_view

from pricers.terms.bases import GROWING_BASES, Base, GrowingBase
from pricers.terms.behaviour import Behaviour, Lapse
from pricers.terms.indices import Heston
from pricers.terms.market import HullWhite, Market, Vasicek
from pricers.terms.mortality import MeanReverting, Mortality, NoMortality
from pricers.terms.product import Product
from pricers.terms.settings import Engine, RiskPremia
from pricers.terms.spec import Floats


@dataclass(frozen=True, eq=False)
class GivenScenarios:
    """Scenarios from somebody else's generator, as arrays by scenario and month."""

    rate: Floats  # continuous, earned over the month
    returns: dict[str, Floats]  # simple, by index
    ids: tuple[int | str, ...] = ()  # as the file names them, sorted
    vix: Floats | None = None  # the first random variance's 30-day volatility, at the month's end
    dates: tuple[str, ...] = ()  # of history, which is one scenario: where each month opens

    @property
    def months(self) -> int:
        return int(self.rate.shape[1])

    @cached_property
    def digest(self) -> str:
        digest = sha256(repr((self.rate.shape, sorted(self.returns))).encode())
        for values in (self.rate, *(self.returns[name] for name in sorted(self.returns))):
            digest.update(values.tobytes())
        digest.update(b"" if self.vix is None else self.vix.tobytes())
        return digest.hexdigest()

    def stretches(self, months: int) -> "GivenScenarios":
        """The first months of each scenario; or of history, every run of so many."""

        def cut(figures: Floats) -> Floats:
            return sliding_window_view(figures[0], months).copy() if self.dates else figures[:, :months]

        rate, returns = cut(self.rate), {name: cut(each) for name, each in self.returns.items()}
        return GivenScenarios(
            rate, returns, self.dates[: len(rate)] or self.ids, None if self.vix is None else cut(self.vix)
        )

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GivenScenarios) and self.digest == other.digest


@dataclass(frozen=True)
class Basis:
    """One product with its assumptions. A revaluation is a valuation on a changed basis."""

    product: Product
    market: Market
    mortality: Mortality = field(default_factory=NoMortality)
    behaviour: Behaviour = field(default_factory=Behaviour)
    engine: Engine = field(default_factory=Engine)
    valuation_date: date | None = None  # needed for mortality improvement
    scenarios: GivenScenarios | None = None  # in place of generated ones
    credit_spread: float = 0.0  # raises the discount rate, but not the account's growth
    premia: RiskPremia | None = None  # projects in the real world, for the tail reserve
    optimal_from_year: int = 0  # before this anniversary an optimal holder behaves as assumed
    discounted: bool = True  # if not, cash flows are the amounts themselves

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def acting(self, strategy: str) -> Self:
        """The basis on which every holder follows one strategy."""
        return self.replace(behaviour=self.behaviour.replace(strategy=strategy, optimal_share=0.0))

    def without_lapses(self) -> Self:
        return self.replace(behaviour=self.behaviour.replace(lapse=Lapse())).acting("assumed")

    @property
    def optimal(self) -> bool:
        """Whether any holders act optimally."""
        return self.behaviour.optimal_weight > 0

    @property
    def withdraws(self) -> bool:
        """Whether holders are assumed to withdraw, other than by a guarantee's instalments."""
        assumed, allowance = self.behaviour.withdrawals, self.product.withdrawals.allowance
        some = assumed.share_of_account or (allowance and assumed.share_of_allowance)
        return bool(some) and self.product.instalments == "none"

    @property
    def starts_by_chance(self) -> bool:
        """Whether a holder whose policy does not say when lifetime instalments start has yet to start."""
        return self.product.instalments == "lifetime" and self.behaviour.withdrawals.start is not None

    @cached_property
    def followed_bases(self) -> tuple[Base, ...]:
        return self.product.followed_bases(withdrawing=self.withdraws or self.optimal)

    @property
    def growing_bases(self) -> dict[Base, GrowingBase]:
        """Those of them that may roll up or ratchet, with their terms."""
        return {base: getattr(self.product, base) for base in GROWING_BASES if base in self.followed_bases}

    @property
    def ratcheting_bases(self) -> tuple[Base, ...]:
        return tuple(base for base, terms in self.growing_bases.items() if terms.months_between_ratchets)

    @property
    def floats(self) -> bool:
        """Whether a base rolls up over the short rate."""
        return any(terms.floats for terms in self.growing_bases.values())

    @property
    def rate_process(self) -> tuple[float, float]:
        """The short rate's speed and volatility."""
        rates = self.market.rates
        if isinstance(rates, Vasicek | HullWhite) and self.engine.rates == "model":
            return rates.speed, rates.volatility
        return 0.0, 0.0

    @property
    def random_rates(self) -> bool:
        return self.rate_process[1] > 0

    @property
    def random_variance(self) -> Heston | None:
        """Of the index that a policy without funds holds."""
        name = next(iter(self.market.all_indices))
        return self.market.heston(name) if self.scenarios is None and self.market.varies(name) else None

    @property
    def random_mortality(self) -> bool:
        return isinstance(self.mortality, MeanReverting) and self.mortality.volatility > 0
