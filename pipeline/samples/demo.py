"""Synthetic policies for the products of demo.yaml."""

import numpy as np
import pandas as pd

# The products of demo.yaml: how they sell, and the terms that shape a policy's past.
_PRODUCTS = pd.DataFrame.from_dict(
    {
        "return_of_premium": (0.25, 45, 74, 15, 0.002, 0.00, False, 0, 0.0),
        "accumulation": (0.15, 40, 72, 10, 0.008, 0.00, False, 0, 0.0),
        "rollup_income": (0.12, 45, 65, 14, 0.009, 0.04, False, 80, 0.0),
        "ratchet_income": (0.13, 45, 69, 15, 0.011, 0.04, True, 80, 0.02),
        "lifetime_withdrawal": (0.23, 50, 75, 15, 0.012, 0.05, True, 85, 0.05),
        "greater_of_death": (0.12, 45, 74, 15, 0.008, 0.05, False, 80, 0.0),
    },
    orient="index",
    columns=[
        "share",
        "youngest",
        "oldest",
        "years_sold",
        "fee",
        "rollup",
        "ratchets",
        "stop_age",
        "withdrawal",
    ],
)

_FIRST_WITHDRAWAL_YEAR = 8
_LIFETIME_AGES, _LIFETIME_RATES = (55, 65, 80), (0.04, 0.05, 0.06)  # by age at the first instalment
_MANAGEMENT_FEE = 0.013
_CASH_RETURN = 0.02
# Log returns of equity, the latest year first: a long rise with three falls.
_PAST = (0.04, 0.12, 0.14, -0.24, 0.15, 0.08, 0.17, -0.11, 0.12, 0.06, -0.04, 0.07, 0.16, 0.09, -0.02, 0.08)


def demo_policies(numbers: np.ndarray, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Each policy is sold, then carried through the same past a year at a time, so that its bases agree."""
    size = len(numbers)
    chosen = random.choice(len(_PRODUCTS), size, p=_PRODUCTS["share"])
    terms = {name: column.to_numpy()[chosen] for name, column in _PRODUCTS.items()}
    age = terms["youngest"] + np.round(random.beta(3, 2.5, size) * (terms["oldest"] - terms["youngest"]))
    duration = (12 * terms["years_sold"] * random.beta(1, 1.3, size)).astype(np.int64)
    premium = np.round(np.clip(random.lognormal(11.5, 0.75, size), 10_000, 2_000_000), -2)
    equity_share = random.choice([0.4, 0.6, 0.8, 1.0], size, p=[0.1, 0.35, 0.35, 0.2])

    for_life = (_PRODUCTS.index == "lifetime_withdrawal")[chosen]
    account, base, high_water = premium.copy(), premium.copy(), premium.copy()
    for year in range(1, len(_PAST)):
        lived = np.clip(duration / 12 - (year - 1), 0, 1)
        equity = np.take(_PAST, np.maximum(duration // 12 - year + 1, 0)) + random.normal(0, 0.05, size)
        growth = equity_share * equity + (1 - equity_share) * _CASH_RETURN - _MANAGEMENT_FEE - terms["fee"]
        account *= np.exp(lived * growth)
        withdrawal = terms["withdrawal"] * base * (lived == 1) * (year >= _FIRST_WITHDRAWAL_YEAR)
        grows = (lived == 1) & (age + year <= terms["stop_age"])
        base *= 1 + terms["rollup"] * (grows & ~(for_life & (withdrawal > 0)))
        base -= withdrawal * ~for_life
        premium *= 1 - np.minimum(withdrawal / np.maximum(account, 1), 1)
        account = np.maximum(account - withdrawal, 0)
        base = np.where(grows & terms["ratchets"], np.maximum(base, account), base)
        high_water = np.where(grows, np.maximum(high_water, account), high_water)

    drawing = for_life & (duration >= 12 * _FIRST_WITHDRAWAL_YEAR)
    locked_rate = np.interp(age + _FIRST_WITHDRAWAL_YEAR, _LIFETIME_AGES, _LIFETIME_RATES)
    return {
        "policy_id": np.strings.add("VA", np.strings.zfill(numbers.astype(str), 8)),
        "product": _PRODUCTS.index.to_numpy()[chosen],
        "issue_age": age.astype(np.int64),
        "duration_months": duration,
        "sex": random.choice(["male", "female"], size, p=[0.48, 0.52]),
        "account_value": account.round(2),
        "benefit_base": base.round(2),
        "high_water": high_water.round(2),
        "premium_base": premium.round(2),
        "equity_share": equity_share,
        "channel": random.choice(["adviser", "bank", "broker", "direct"], size, p=[0.4, 0.25, 0.25, 0.1]),
        "withdrawal_rate": np.ma.masked_array(locked_rate, ~drawing),
    }
