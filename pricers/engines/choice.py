"""The engines behind one interface, and the choice among them."""

from typing import Protocol

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.features import features_of
from pricers.engines.analytic import engine as analytic
from pricers.engines.estimates import Values
from pricers.engines.montecarlo import engine as montecarlo
from pricers.engines.pde import engine as pde
from pricers.engines.pde.states import has_levels
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats, Ints


class PricingEngine(Protocol):
    def obstacle(self, basis: Basis, policies: Policies) -> str | None:
        """The feature that keeps the engine from being exact, if there is one."""

    def cost(self, basis: Basis) -> float:
        """Roughly the microseconds that a month of one policy takes."""

    def value(self, contracts: Contracts) -> Values: ...

    def cash_flows(self, contracts: Contracts) -> Floats:
        """Present values by month and kind, summed over the policies and their counts."""


ENGINES: dict[str, PricingEngine] = {"analytic": analytic, "pde": pde, "montecarlo": montecarlo}


class CannotPrice(Exception):
    """The engine asked for is not exact for a contract."""


def obstacles(basis: Basis, policies: Policies) -> dict[str, str | None]:
    """For each engine, cheapest first. A second dimension makes the PDE dearer than Monte Carlo."""
    order = ("analytic", "montecarlo", "pde") if has_levels(basis) else ENGINES
    return {name: ENGINES[name].obstacle(basis, policies) for name in order}


def alike(basis: Basis, policies: Policies) -> list[Ints]:
    """The policies in sets with the same features, so that no policy's engine depends on another policy."""
    traits = [
        policies.in_funds,
        *(each.affects(basis, policies) for each in features_of(basis) if each.affects),
    ]
    kind = np.dot(1 << np.arange(len(traits)), traits)
    return [np.flatnonzero(kind == each) for each in np.unique(kind)]


def choose_engine(basis: Basis, policies: Policies) -> str:
    """One that is exact for all of them."""
    found, asked = obstacles(basis, policies), basis.engine.name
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
