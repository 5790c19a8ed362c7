"""The engines behind one interface, and the choice among them."""

from typing import Protocol

from pricers.contract.contracts import Contracts
from pricers.engines.analytic import engine as analytic
from pricers.engines.estimates import Values
from pricers.engines.montecarlo import engine as montecarlo
from pricers.engines.pde import engine as pde
from pricers.engines.pde.states import has_levels
from pricers.terms.basis import Basis
from pricers.terms.spec import Floats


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
