"""Synthetic policies in the layout of Gan and Valdez's book, with statistics like theirs."""

import numpy as np

_VALUATION = np.datetime64("2014-06")
_RIDER_FEES = {
    **{"DBRP": 0.0025, "DBRU": 0.0035, "DBSU": 0.0035, "ABRP": 0.005, "ABRU": 0.006, "ABSU": 0.006},
    **{"IBRP": 0.006, "IBRU": 0.007, "IBSU": 0.007, "MBRP": 0.005, "MBRU": 0.006, "MBSU": 0.006},
    **{"WBRP": 0.0065, "WBRU": 0.0075, "WBSU": 0.0075},
    **{"DBAB": 0.0075, "DBIB": 0.0085, "DBMB": 0.0075, "DBWB": 0.009},
}
_FUND_FEES = (0.003, 0.005, 0.006, 0.008, 0.001, 0.0038, 0.0045, 0.0055, 0.0057, 0.0046)
_FUND_GROWTH = (0.0, 0.0, -0.06, -0.07, -0.02, 0.0, -0.03, -0.03, -0.04, -0.02)  # a year, after fees
_BASE_FEE = 0.02
_ROLLUP = _WITHDRAWAL_RATE = 0.05


def gan_valdez_policies(numbers: np.ndarray, random: np.random.Generator) -> dict[str, np.ndarray]:
    size, funds = len(numbers), len(_FUND_FEES)
    chosen = (numbers - 1) % len(_RIDER_FEES)
    product = np.array(list(_RIDER_FEES))[chosen]
    rolls_up, withdraws = np.strings.endswith(product, "RU"), np.strings.find(product, "WB") >= 0
    ratchets = ~rolls_up & ~np.strings.endswith(product, "RP")

    duration = random.triangular(5, 110, 174, size).astype(np.int64)
    issue = _VALUATION - duration.astype("timedelta64[M]")
    maturity = issue + (12 * random.integers(15, 30, size)).astype("timedelta64[M]")
    birth = _VALUATION - random.integers(12 * 35, 12 * 64, size).astype("timedelta64[M]")
    years = duration // 12

    premium = random.uniform(50_000, 500_000, size)
    held = random.random((size, funds)) < random.choice([1, 0.9, 0.5], (size, 1), p=[0.45, 0.45, 0.1])
    held[np.arange(size), random.integers(funds, size=size)] = True
    age = duration[:, None] / 12
    growth = np.exp(age * _FUND_GROWTH + np.sqrt(age) * random.normal(0, 0.04, (size, funds)))
    withdrawn = withdraws * _WITHDRAWAL_RATE * premium * years
    values = held * growth * ((premium - withdrawn) / held.sum(axis=1))[:, None]
    peak = np.maximum(premium * (1 + random.exponential(0.05, size)), values.sum(axis=1))
    base = np.where(ratchets & (years > 0), peak, premium * (1 + _ROLLUP * rolls_up) ** years)

    columns = {
        "recordID": numbers,
        "survivorShip": np.ones(size, dtype=np.int64),
        "gender": random.choice(["M", "F"], size, p=[0.6, 0.4]),
        "productType": product,
        "issueDate": _serial(issue),
        "matDate": _serial(maturity),
        "birthDate": _serial(birth),
        "currentDate": _serial(np.full(size, _VALUATION)),
        "baseFee": np.full(size, _BASE_FEE),
        "riderFee": np.array(list(_RIDER_FEES.values()))[chosen],
        "rollUpRate": _ROLLUP * rolls_up,
        "gbAmt": base.round(2),
        "gmwbBalance": (withdraws * (premium - withdrawn)).round(2),
        "wbWithdrawalRate": _WITHDRAWAL_RATE * withdraws,
        "withdrawal": withdrawn.round(2),
    }
    by_fund = {"FundValue": values.round(2), "FundNum": np.arange(funds) + 1, "FundFee": np.array(_FUND_FEES)}
    for name, cells in by_fund.items():
        for fund, column in enumerate(np.broadcast_to(cells, (size, funds)).T, start=1):
            columns[f"{name}{fund}"] = np.ascontiguousarray(column)
    return columns


def _serial(months: np.ndarray) -> np.ndarray:
    """The first of each month, as Excel counts days."""
    return (months.astype("datetime64[D]") - np.datetime64("1899-12-30")).astype(np.int64)
