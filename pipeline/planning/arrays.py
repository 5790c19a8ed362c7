"""From a checked book's columns to the arrays that the pricers read."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pricers.terms.basis import Basis
from pricers.terms.policies import SINGLE_LIFE, Policies

Columns = Mapping[str, np.ndarray]
Rows = np.ndarray | slice

NUMBERS = (
    *("issue_age", "duration_months", "account_value", "benefit_base", "high_water", "premium_base"),
    *(
        "equity_share",
        "term_years",
        "rider_fee",
        "rollup",
        "count",
        "attributed_fee_ratio",
        "joint_issue_age",
    ),
)


def pricing_columns(book: pd.DataFrame, funds: list[str], rows: Rows = slice(None)) -> Columns:
    """What pricing needs of some of a book's rows, as plain arrays that are quick to slice and to send."""
    columns = {name: book[name].to_numpy()[rows] for name in NUMBERS}
    columns["female"] = (book["sex"].iloc[rows] == "female").to_numpy()
    columns["joint_female"] = (book["joint_sex"].iloc[rows] == "female").to_numpy()
    columns["funds"] = book[[f"fund_{name}" for name in funds]].iloc[rows].to_numpy(dtype=float)
    return columns


def take(columns: Columns, rows: Rows) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def policies_of(columns: Columns, basis: Basis) -> Policies:
    """Whatever a policy leaves blank is its product's."""
    product, funds, age = basis.product, columns["funds"], columns["issue_age"]

    def filled(column: str, default: float | np.ndarray) -> np.ndarray:
        return np.where(np.isnan(columns[column]), default, columns[column])

    total = np.nansum(funds, axis=1, keepdims=True)
    evenly = np.full(funds.shape, 1 / max(funds.shape[1], 1))  # an empty account's top-up goes to every fund
    return Policies(
        issue_age=age,
        duration=columns["duration_months"],
        term=np.rint(12 * filled("term_years", product.term_months(age) / 12)).astype(np.int64),
        female=columns["female"],
        joint_issue_age=filled("joint_issue_age", SINGLE_LIFE).astype(np.int64),
        joint_female=columns["joint_female"],
        account=columns["account_value"],
        benefit_base=columns["benefit_base"],
        high_water=columns["high_water"],
        premium_base=columns["premium_base"],
        equity_share=columns["equity_share"],
        in_funds=np.isfinite(funds).sum(axis=1) > 0,
        fund_shares=np.divide(funds, total, out=evenly, where=total > 0),
        rider_fee=filled("rider_fee", product.fees.rider),
        rollup=columns["rollup"],
        fee_ratio=filled("attributed_fee_ratio", 1.0),
        count=columns["count"],
    )
