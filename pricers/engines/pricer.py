"""Policies bound to an engine, which every measure revalues."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.engines.choice import ENGINES, choose_engine
from pricers.engines.estimates import Estimates, Values
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Flags, Floats, Ints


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
