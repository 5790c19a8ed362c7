"""Policies bound to an engine, which every measure revalues."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.ledger import EXERCISED
from pricers.engines.choice import ENGINES, alike, choose_engine
from pricers.engines.estimates import Estimates, Values
from pricers.market.factors import Factors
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
        legs = {
            strategy: Contracts.compile(basis.acting(strategy), policies)
            for strategy in strategy_shares(basis)
        }
        return Pricer(choose_engine(basis, policies), basis, legs)

    @staticmethod
    def each(basis: Basis, policies: Policies) -> Iterator[tuple[Ints, "Pricer"]]:
        """For policies that may need different engines: the rows of each set, and its pricer."""
        return ((rows, Pricer.of(basis, policies[rows])) for rows in alike(basis, policies))

    @property
    def contracts(self) -> Contracts:
        """Of any leg."""
        return next(iter(self.legs.values()))

    @property
    def policies(self) -> Policies:
        return self.contracts.policies

    def __getitem__(self, rows: Ints | Flags) -> "Pricer":
        return replace(self, legs={strategy: leg[rows] for strategy, leg in self.legs.items()})

    def holding(self, **amounts: Any) -> "Pricer":
        return replace(self, legs={strategy: leg.holding(**amounts) for strategy, leg in self.legs.items()})

    def on(self, basis: Basis) -> "Pricer":
        legs = {
            strategy: self.legs.get(strategy, self.contracts).on(basis.acting(strategy))
            for strategy in strategy_shares(basis)
        }
        return Pricer(self.engine, basis, legs)

    def unpinned(self) -> "Pricer":
        return replace(
            self, legs={strategy: replace(leg, refinement=None) for strategy, leg in self.legs.items()}
        )

    def by_strategy(self) -> dict[str, Values]:
        return {strategy: ENGINES[self.engine].value(leg) for strategy, leg in self.legs.items()}

    def blend(self, values: dict[str, Values]) -> Values:
        if len(values) == 1:
            return next(iter(values.values()))
        weighted = [
            weight * np.array(values[each][:5]) for each, weight in strategy_shares(self.basis).items()
        ]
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
        """Present values by month and kind."""
        weights, engine = strategy_shares(self.basis), ENGINES[self.engine]
        return np.sum(
            [weights[strategy] * engine.cash_flows(leg) for strategy, leg in self.legs.items()], axis=0
        )

    def cash_flows_and_amounts(self) -> Floats:
        """By month: the present values, then the expected amounts that they are of; each by kind.

        Where rates are random the one does not give the other, and the PDE or else Monte Carlo finds the amounts.
        """
        present, basis = self.cash_flows(), self.basis
        if basis.random_rates and self.engine == "pde":
            amounts = self.on(basis.replace(discounted=False)).cash_flows()
        elif basis.random_rates or basis.scenarios is not None:
            sampling = basis.engine.sampling.replace("endowment", "monthly")
            engine = basis.engine.replace(name="montecarlo", sampling=sampling)
            amounts = Pricer.of(basis.replace(engine=engine, discounted=False), self.policies).cash_flows()
        else:
            amounts = present.copy()
            amounts[:, :EXERCISED] /= np.exp(Factors.of(basis).log_discount[1 : len(present) + 1, None])
        return np.stack([present, amounts], axis=1)


def strategy_shares(basis: Basis) -> dict[str, float]:
    """A share of optimal holders is valued both ways even if it is all of them, to show what it costs."""
    share = basis.behaviour.optimal_weight
    if basis.behaviour.strategy == "optimal" or not share:
        return {basis.behaviour.strategy: 1.0}
    return {"assumed": 1 - share, "optimal": share}
