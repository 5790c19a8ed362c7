"""The engines behind one interface, and the choice among them."""

from typing import Protocol

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.features import features_of
from pricers.engines.analytic import engine as analytic
from pricers.engines.estimates import Values
from pricers.engines.montecarlo import engine as montecarlo
from pricers.engines.montecarlo.pool import has_own_paths, on_all_paths
from pricers.engines.pde import engine as pde
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats, Ints


class PricingEngine(Protocol):
    def obstacle(self, basis: Basis, policies: Policies) -> str | None:
        """The feature that keeps the engine from being exact, if there is one."""

    def cost(self, basis: Basis) -> float:
        """The microseconds that a month of one policy takes, as `python -m benchmarks costs` measures them."""

    def value(self, contracts: Contracts) -> Values: ...

    def cash_flows(self, contracts: Contracts) -> Floats:
        """Present values by month and kind, summed over the policies and their counts."""


ENGINES: dict[str, PricingEngine] = {"analytic": analytic, "pde": pde, "montecarlo": montecarlo}


_AS_EXACT_AS_A_GRID = 32_768  # paths


class CannotPrice(Exception):
    """The engine asked for is not exact for a contract."""


def _cost_as_asked(name: str, basis: Basis) -> float:
    """Own paths say that the totals are what matters. Otherwise each policy is to be as exact as a grid makes it."""
    if name == "analytic":  # no number of paths matches a closed form
        return 0.0
    if name == "montecarlo" and not has_own_paths(basis):
        paths = max(basis.engine.paths, _AS_EXACT_AS_A_GRID)
        basis = on_all_paths(basis.replace(engine=basis.engine.replace(paths=paths)))
    return ENGINES[name].cost(basis)


def obstacles(basis: Basis, policies: Policies) -> dict[str, str | None]:
    """For each engine, the cheapest at the accuracy asked for first."""
    order = sorted(ENGINES, key=lambda name: _cost_as_asked(name, basis))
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
