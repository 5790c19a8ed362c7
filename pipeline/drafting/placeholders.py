"""What no extract can say: terms and assumptions that let a draft run, until its reader gives the real ones."""

import re
from collections.abc import Collection
from typing import Any

from pipeline.drafting.vocabulary import RIDERS
from pipeline.inputs.tabular.cells import simplified

RATES, EQUITY = {"model": "flat", "rate": 0.04}, {"volatility": 0.18}
FUND = {"mix": {"equity": 1}}
TABLES = {"model": "table", "male": 2581, "female": 2582}
UNISEX = {"model": "gompertz", "modal_age": 88, "dispersion": 10}
LAPSE = {"rates": [0.05]}
_FEES = {"management": 0.013, "rider": 0.01}


def terms_for(code: str, filled: Collection[str]) -> tuple[dict[str, Any], str]:
    """A guarantee of the kind that its code suggests, on a base that its rows have; and what it is."""
    kind = next((kind for kind, hint in RIDERS.items() if re.search(hint, simplified(code))), "death")
    order = ("death_base", "high_water", "premium_base", "benefit_base")
    base = next((each for each in (order if kind == "death" else order[::-1]) if each in filled), None)
    fees = {name: rate for name, rate in _FEES.items() if f"{name}_fee" not in filled}
    terms: dict[str, Any] = {"maturity_age": 100} | ({"fees": fees} if fees else {})
    if base is None:
        return terms, "no guarantee, as its rows have no base"
    if kind == "withdrawal" and base == "benefit_base":
        return terms | {"withdrawal_guarantee": {"kind": "lifetime", "rate": 0.05}}, "lifetime withdrawals"
    if kind == "income":
        return terms | {"income": {"rate": 0.05, "bases": [base]}}, "an income guarantee"
    if kind == "accumulation":
        return terms | {"accumulation": {"bases": [base]}}, "a guarantee at maturity"
    return terms | {"death": {"pays": ["account", base]}}, "a death benefit"
