"""The analytic engine: closed forms and quadrature for a lognormal account."""

import numpy as np

from pricers.analytic.closed_form import Drift, integrate
from pricers.analytic.timeline import timeline
from pricers.basis import Basis
from pricers.contracts import Contracts
from pricers.estimates import Values, exact
from pricers.factors import Factors
from pricers.ledger import KINDS, summed_over
from pricers.real_world import equity_premia
from pricers.terms.product import FloatingRollup
from pricers.terms.spec import Floats


def not_lognormal(basis: Basis) -> str | None:
    """What keeps the account, or the number of policies, from having a closed form."""
    product = basis.product
    floats = isinstance(product.benefit_base.rollup, FloatingRollup) and "benefit_base" in basis.bases
    features = {
        "a scenario file (market.scenarios)": basis.scenarios is not None,
        "optimal behaviour": basis.optimal,
        f"a rider fee on {product.fees.basis} (fees.basis)": product.fees.basis != "account",
        "a withdrawal guarantee": product.instalments != "none",
        "assumed withdrawals (behaviour.withdrawals)": basis.withdraws,
        "dynamic lapses (behaviour.lapse)": basis.behaviour.lapse.follows_account,
        "a renewing guarantee (accumulation.renewal)": product.accumulation.renewal is not None,
        "a roll-up over a random short rate": floats and basis.random_rates,
    }
    return next((feature for feature, present in features.items() if present), None)


def obstacle(basis: Basis, in_funds: bool) -> str | None:
    if in_funds:
        return "an account held in funds"
    ratchets = [base for base in basis.product.ratcheting_bases if base in basis.bases]
    return not_lognormal(basis) or (f"a ratchet ({ratchets[0]}.ratchet_years)" if ratchets else None)


def drift(contracts: Contracts) -> Drift:
    fees = contracts.basis.product.fees
    rider = contracts.policies.rider_fee * (fees.timing == "continuous")
    premium = contracts.policies.equity_share * equity_premia(contracts.basis)[0]
    return Drift(float(fees.management), rider, premium - fees.management - rider)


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
    return 0.15
