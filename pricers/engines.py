"""The engines behind one interface, and the choice among them."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from pricers.analytic import engine as analytic
from pricers.basis import Basis
from pricers.contracts import Contracts
from pricers.estimates import Estimates, Values
from pricers.montecarlo import engine as montecarlo
from pricers.pde import engine as pde
from pricers.pde.states import has_levels
from pricers.policies import Policies
from pricers.terms.spec import Flags, Floats, Ints


class PricingEngine(Protocol):
    def obstacle(self, basis: Basis, in_funds: bool) -> str | None:
        """The feature that keeps the engine from being exact, if there is one."""

    def cost(self, basis: Basis) -> float:
        """Roughly the microseconds that a month of one policy takes."""

    def value(self, contracts: Contracts) -> Values: ...

    def cash_flows(self, contracts: Contracts) -> Floats:
        """Present values by month and kind, summed over the policies and their counts."""


ENGINES: dict[str, PricingEngine] = {"analytic": analytic, "pde": pde, "montecarlo": montecarlo}


class CannotPrice(Exception):
    """The engine asked for is not exact for a contract."""


def obstacles(basis: Basis, in_funds: bool) -> dict[str, str | None]:
    """For each engine, cheapest first. A second dimension makes the PDE dearer than Monte Carlo."""
    order = ("analytic", "montecarlo", "pde") if has_levels(basis) else ENGINES
    return {name: ENGINES[name].obstacle(basis, in_funds) for name in order}


def choose_engine(basis: Basis, in_funds: bool = False) -> str:
    found, asked = obstacles(basis, in_funds), basis.engine.name
    able = [name for name, obstacle in found.items() if obstacle is None]
    if not able:
        raise CannotPrice(
            "no engine can price it: " + "; ".join(f"{n} cannot price {o}" for n, o in found.items())
        )
    if asked != "auto" and asked not in able:
        raise CannotPrice(
            f"the {asked} engine cannot price {found[asked]}; {' or '.join(able)} can, as can auto"
        )
    return able[0] if asked == "auto" else asked


@dataclass(frozen=True)
class Pricer:
    """Policies bound to their engine. Whatever is derived from a pricer uses the same draws and grids."""

    engine: str
    basis: Basis
    legs: dict[str, Contracts]  # by strategy

    @staticmethod
    def of(basis: Basis, policies: Policies) -> "Pricer":
        legs = {strategy: Contracts.compile(basis.acting(strategy), policies) for strategy in _weights(basis)}
        return Pricer(choose_engine(basis, bool(policies.in_funds.any())), basis, legs)

    @property
    def policies(self) -> Policies:
        return next(iter(self.legs.values())).policies

    def __getitem__(self, rows: Ints | Flags) -> "Pricer":
        return replace(self, legs={strategy: leg[rows] for strategy, leg in self.legs.items()})

    def holding(self, **amounts: Any) -> "Pricer":
        return replace(self, legs={strategy: leg.holding(**amounts) for strategy, leg in self.legs.items()})

    def on(self, basis: Basis) -> "Pricer":
        other = next(iter(self.legs.values()))
        legs = {
            strategy: self.legs.get(strategy, other).on(basis.acting(strategy))
            for strategy in _weights(basis)
        }
        return Pricer(self.engine, basis, legs)

    def unpinned(self) -> "Pricer":
        return replace(
            self, legs={strategy: replace(leg, refinement=None) for strategy, leg in self.legs.items()}
        )

    def by_strategy(self) -> dict[str, Values]:
        return {strategy: ENGINES[self.engine].value(leg) for strategy, leg in self.legs.items()}

    def blend(self, values: dict[str, Values]) -> Values:
        weighted = [weight * np.array(values[each][:5]) for each, weight in _weights(self.basis).items()]
        return Values(*np.sum(weighted, axis=0))

    def values(self) -> Values:
        return self.blend(self.by_strategy())

    def for_revaluing(self, values: dict[str, Values]) -> "Pricer":
        """Pinned to the grids that gave these values, and working out only what a reserve needs."""
        legs = {
            s: replace(leg, refinement=values[s].refinement, money_only=True) for s, leg in self.legs.items()
        }
        return replace(self, legs=legs)

    def charges(self, values: Values) -> Estimates:
        """The fees that may be set against claims."""
        return values.fees + self.basis.product.fees.management_share * values.management

    def reserve(self, values: Values | None = None) -> Estimates:
        values = values or self.values()
        return values.guarantee - self.policies.fee_ratio[:, None] * self.charges(values)

    def cash_flows(self) -> Floats:
        weights, engine = _weights(self.basis), ENGINES[self.engine]
        return np.sum(
            [weights[strategy] * engine.cash_flows(leg) for strategy, leg in self.legs.items()], axis=0
        )


def _weights(basis: Basis) -> dict[str, float]:
    """A share of optimal holders is valued both ways even if it is all of them, to show what it costs."""
    share = basis.behaviour.optimal_weight
    if basis.behaviour.strategy == "optimal" or not share:
        return {basis.behaviour.strategy: 1.0}
    return {"assumed": 1 - share, "optimal": share}
