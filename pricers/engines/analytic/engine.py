"""The analytic engine: closed forms and quadrature for a lognormal account, and Fourier inversion under Heston."""

from collections.abc import Iterator

import numpy as np

from pricers.contract.contracts import Contracts
from pricers.contract.features import features_of
from pricers.contract.ledger import KINDS, summed_over
from pricers.engines.analytic.closed_form import Drift, integrate
from pricers.engines.analytic.fourier import converges, smiles
from pricers.engines.analytic.timeline import NODES, Timeline, timeline
from pricers.engines.estimates import Values, exact
from pricers.market.factors import EQUITY, Factors
from pricers.market.real_world import equity_premia
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats, Ints


def obstacle(basis: Basis, policies: Policies, apart_from: str = "") -> str | None:
    """`apart_from` is an event that the caller deals with."""
    if policies.in_funds.any():
        return "an account held in funds"
    if basis.scenarios is not None:
        return "a scenario file (market.scenarios)"
    if (heston := basis.random_variance) and basis.random_rates:
        return "stochastic volatility (variance) together with stochastic rates"
    if heston and not converges(heston):
        return "a variance that is so often near zero, or so closely correlated, that its Fourier sum is too long"
    return next(
        (each.described(basis) for each in features_of(basis, policies) if each.due != apart_from), None
    )


def drift(contracts: Contracts) -> Drift:
    fees = contracts.basis.product.fees
    rider = contracts.policies.rider_fee * (fees.timing == "continuous")
    premium = contracts.policies.equity_share * equity_premia(contracts.basis)[0]
    management = contracts.policies.management_fee.astype(float)
    return Drift(management, rider, premium - management - rider)


def _timelines(contracts: Contracts) -> Iterator[tuple[Ints | slice, Timeline]]:
    """Under Heston each equity share has its own smiles, which are worked out only for dates with a claim."""
    basis, schedule, shares = contracts.basis, contracts.schedule, contracts.policies.equity_share
    time = timeline(Factors.of(basis), basis.credit_spread)
    if not (heston := basis.random_variance):
        yield slice(None), time
        return
    for share in np.unique(shares).tolist():
        rows = np.flatnonzero(shares == share)
        wanted = np.zeros((schedule.length[rows].max() + 1, NODES + 1), dtype=bool)
        if schedule.terms.death_bases and schedule.terms.continuous_deaths:
            wanted[1:] = time.weight[1 : len(wanted)] > 0
        elif schedule.terms.death_bases:
            wanted[1:, NODES] = True
        wanted[schedule.length[rows], NODES] = True
        years, variances = time.years[: len(wanted)], time.covariance[: len(wanted), :, EQUITY, EQUITY]
        yield rows, time._replace(smiles=smiles(heston.scaled(share), years * wanted, variances * share**2))


def expectation(contracts: Contracts, by_month: bool, settle: bool = True) -> tuple[Floats, Floats]:
    """Present values by kind, for each policy or for each month over all policies; and how each policy ends."""
    count, months = len(contracts), int(contracts.schedule.length.max())
    ledger = np.zeros((1, months, len(KINDS)) if by_month else (count, 1, len(KINDS)))
    ending = np.zeros((count, 2))
    for rows, time in _timelines(contracts):
        some = contracts[rows]
        posted, ends = np.zeros_like(ledger if by_month else ledger[rows]), ending[rows]
        view = summed_over(posted, (len(some), months))
        integrate(some.schedule, some.start(by_count=by_month), drift(some), time, settle, view, ends)
        ledger[slice(None) if by_month else rows] += posted
        ending[rows] = ends
    return ledger.reshape(-1, len(KINDS)), ending


def value(contracts: Contracts) -> Values:
    return Values.of(exact(expectation(contracts, by_month=False)[0]))


def cash_flows(contracts: Contracts) -> Floats:
    return expectation(contracts, by_month=True)[0]


def cost(basis: Basis) -> float:
    return 3.0 if basis.random_variance else 0.1
