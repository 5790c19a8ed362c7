"""The analytic engine: closed forms and quadrature for a lognormal account."""

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.features import features_of
from pricers.contract.ledger import KINDS, summed_over
from pricers.engines.analytic.closed_form import Drift, integrate
from pricers.engines.analytic.timeline import timeline
from pricers.engines.estimates import Values, exact
from pricers.market.factors import Factors
from pricers.market.real_world import equity_premia
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats


def obstacle(basis: Basis, policies: Policies, apart_from: str = "") -> str | None:
    """`apart_from` is an event that the caller deals with."""
    if policies.in_funds.any():
        return "an account held in funds"
    if basis.scenarios is not None:
        return "a scenario file (market.scenarios)"
    return next(
        (each.described(basis) for each in features_of(basis, policies) if each.due != apart_from), None
    )


def drift(contracts: Contracts) -> Drift:
    fees = contracts.basis.product.fees
    rider = contracts.policies.rider_fee * (fees.timing == "continuous")
    premium = contracts.policies.equity_share * equity_premia(contracts.basis)[0]
    management = contracts.policies.management_fee.astype(float)
    return Drift(management, rider, premium - management - rider)


def expectation(contracts: Contracts, by_month: bool, settle: bool = True) -> tuple[Floats, Floats]:
    """Present values by kind, for each policy or for each month over all policies; and how each policy ends."""
    basis, count = contracts.basis, len(contracts)
    months = int(contracts.schedule.length.max())
    ledger = np.zeros((1, months, len(KINDS)) if by_month else (count, 1, len(KINDS)))
    ending = np.zeros((count, 2))
    integrate(
        contracts.schedule,
        contracts.start(by_count=by_month),
        drift(contracts),
        timeline(Factors.of(basis), basis.credit_spread),
        settle,
        summed_over(ledger, (count, months)),
        ending,
    )
    return ledger.reshape(-1, len(KINDS)), ending


def value(contracts: Contracts) -> Values:
    return Values.of(exact(expectation(contracts, by_month=False)[0]))


def cash_flows(contracts: Contracts) -> Floats:
    return expectation(contracts, by_month=True)[0]


def cost(basis: Basis) -> float:
    return 0.1
