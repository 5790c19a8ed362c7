"""What no extract can say: terms and assumptions that let a draft run, until its reader gives the real ones."""

import math
import re
from collections.abc import Mapping
from typing import Any

from pipeline.drafting.vocabulary import RIDERS

RATES, EQUITY = {"model": "flat", "rate": 0.04}, {"volatility": 0.18}
FUND = {"mix": {"equity": 1}}
TABLES = {"model": "table", "male": 2581, "female": 2582}
UNISEX = {"model": "gompertz", "modal_age": 88, "dispersion": 10}
LAPSE = {"rates": [0.05]}
_FEES = {"management": 0.013, "rider": 0.01}


def terms_for(code: str, filled: Mapping[str, float]) -> tuple[dict[str, Any], str, str]:
    """With what they are, and why. `filled` is the share of the product's rows that have each column."""
    fees = {name: rate for name, rate in _FEES.items() if filled.get(f"{name}_fee", 0) < 1}
    terms: dict[str, Any] = {"maturity_age": 100} | ({"fees": fees} if fees else {})
    words = re.findall(r"[^\W\d_]+", code.lower())
    hinted = [kind for kind, hint in RIDERS.items() if any(re.fullmatch(hint, word) for word in words)]
    kind, why = (hinted[0], "by its code") if hinted else ("death", "as its code does not say")
    order = ("death_base", "high_water", "premium_base", "benefit_base")
    base = max(order if kind == "death" else order[::-1], key=lambda each: math.ceil(2 * filled.get(each, 0)))
    if not filled.get(base):
        return terms, "no guarantee", "as its rows have no base"
    if kind == "withdrawal" and base == "benefit_base":
        return (
            terms | {"withdrawal_guarantee": {"kind": "lifetime", "rate": 0.05}},
            "lifetime withdrawals",
            why,
        )
    if kind == "income":
        return terms | {"income": {"rate": 0.05, "bases": [base]}}, "an income guarantee", why
    if kind == "accumulation":
        return terms | {"accumulation": {"bases": [base]}}, "a guarantee at maturity", why
    why = "as its rows have no benefit base" if kind == "withdrawal" else why
    return terms | {"death": {"pays": ["account", base]}}, "a death benefit", why
